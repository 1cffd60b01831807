import numpy as np
import pytest

from owclink import modem
from owclink._support.covariance import root_of
from owclink.errors import InputError
from owclink.modem.detection.estimation import Estimator
from owclink.modem.detection.multitap import wiener_filter
from owclink.modem.detection.tracking_kernels import apply_filter, design_filter


def convolved(taps, values):
    out = np.zeros((len(values), len(taps)))
    for lag in range(taps.shape[2]):
        out[lag:] += values[: len(values) - lag] @ taps[:, :, lag].T
    return out


def link(signals, items, seed=0):
    rng = np.random.default_rng(seed)
    response = (np.eye(4, 3)[..., None] + 0.3 * rng.random((4, 3, 4))) * [0.3, 1, 0.5, 0.2]
    variances = rng.uniform(1e-3, 4e-3, 4)
    sent = signals.to_currents(rng.integers(2, size=(items, signals.bits)))
    noise = rng.normal(size=(items, 4)) * np.sqrt(variances)
    return response, variances, sent, convolved(response, sent) + noise


def measured_error(taps, sent, samples):
    soft = convolved(taps.weights, samples) + taps.bias
    return np.mean((soft[50:] - sent[50 - taps.delay : len(sent) - taps.delay]) ** 2)


@pytest.mark.parametrize("signals", [modem.flim(3), modem.sm(3)])
def test_the_wiener_filter_has_the_error_it_states(signals):
    response, variances, sent, samples = link(signals, 40_000)
    best = wiener_filter(response, signals, variances, taps=6)
    # 1 % is one standard error
    assert measured_error(best, sent, samples) == pytest.approx(best.mean_squared_error, rel=0.04)


@pytest.mark.parametrize("seed", range(6))
def test_the_kernel_finds_the_wiener_filter_of_the_singular_value_decomposition(seed):
    rng, signals = np.random.default_rng(seed), (modem.flim(3), modem.sm(3))[seed % 2]
    lanes, count, length = rng.integers(1, 6, 3)
    response, variances = rng.random((lanes, 3, count)), 10 ** rng.uniform(-6, -2, lanes)
    weights, error = np.empty((3, lanes, length)), np.empty((3, 3))
    best = wiener_filter(response, signals, variances, taps=length)
    roots = root_of(signals._covariance), np.diag(variances**0.5)
    design_filter(response, 0, *roots, best.delay, 1, weights, error)
    np.testing.assert_allclose(weights, best.weights, atol=1e-9)
    assert error.trace() / 3 == pytest.approx(best.mean_squared_error)


def test_the_wiener_filter_is_the_textbook_one():
    # One LED, y = s + s[-1] / 2 + noise, two taps.
    signals = modem.flim(1, 1)
    covariance = 0.16 * np.array([[1.25, 0.5], [0.5, 1.25]]) + 0.01 * np.eye(2)
    cross = 0.16 * np.array([[1, 0], [0.5, 1], [0, 0.5]])
    solutions = np.linalg.solve(covariance, cross.T).T
    errors = 0.16 - (solutions * cross).sum(axis=1)
    best = wiener_filter([[[1, 0.5]]], signals, 0.01, taps=2)
    assert best.delay == errors.argmin()
    assert best.mean_squared_error == pytest.approx(errors.min())
    np.testing.assert_allclose(best.weights[0, 0], solutions[best.delay])


def test_pilots_find_the_echoes_and_no_others():
    response, variances, sent, samples = link(modem.flim(3), 1000)
    # The receiver starts at the strongest tap, which is the second.
    estimate = Estimator(sent[10:-1])(np.asfortranarray(samples[11:]))
    assert (estimate.main_tap, estimate.taps.shape) == (1, response.shape)
    deviation = np.sqrt(variances / len(sent) / sent.var())[:, None, None]
    assert np.abs((estimate.taps - response) / deviation).max() < 4
    assert estimate.noise_variance == pytest.approx(variances, rel=4 * (2 / len(sent)) ** 0.5)


def test_noise_seldom_passes_for_an_echo_or_a_correlation():
    rng, currents = np.random.default_rng(5), modem.Frame(modem.flim()).pilot_currents
    estimator, fooled = Estimator(currents), 0
    for _ in range(300):
        estimate = estimator(np.asfortranarray(currents + rng.normal(0, 0.01, currents.shape)))
        fooled += estimate.taps.shape[2] > 1 or np.count_nonzero(estimate.noise_root) > 4
    assert fooled <= 300 * 16 * np.exp(-7)  # the bound for 15 taps and one correlation


@pytest.mark.parametrize("taps", [1, 2, 4, 7])
def test_the_kernel_convolves(taps):
    rng = np.random.default_rng(taps)
    samples = np.asfortranarray(rng.normal(size=(1200, 3)))
    weights, bias = rng.normal(size=(2, 3, taps)), rng.normal(size=2)
    out = np.empty((1201 - taps, 2), order="F")
    apply_filter(samples, weights, bias, out)
    np.testing.assert_allclose(out, convolved(weights, samples)[taps - 1 :] + bias, atol=1e-12)


def test_limits():
    with pytest.raises(InputError, match="taps must be at most"):
        wiener_filter(np.ones((1, 1, 2)), modem.flim(1), 0.1, taps=1000)
    with pytest.raises(InputError, match="use at most 16 taps"):
        wiener_filter(np.ones((64, 1, 2)), modem.flim(1), 0.1, taps=17)
    with pytest.raises(InputError, match="length"):
        wiener_filter(np.ones((1, 1, 10**5)), modem.flim(1), 0.1, taps=2)
