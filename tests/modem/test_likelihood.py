import numpy as np
import pytest

from owclink import modem
from owclink.errors import InputError
from owclink.modem.detection import ml
from tests.modem.paper import centre_gain, noise_variance, transmit


@pytest.fixture(params=["as it chooses", "shortlist", "tree alone"])
def each_route(request, monkeypatch):
    if request.param != "as it chooses":
        monkeypatch.setattr(ml, "MAX_EXHAUSTED", 0)
    if request.param == "tree alone":
        monkeypatch.setattr(ml, "MAX_BRANCHES", 0)


def brute_force(samples, gain, signals, variance):
    points = signals.vectors() @ gain.T
    costs = (((y - points) ** 2 / variance).sum(axis=1) for y in samples)
    return signals.vectors()[[cost.argmin() for cost in costs]]


@pytest.mark.parametrize(
    ("spacing_m", "ebn0_db"), [(0.1, 120), (0.1, 170), (0.1, 204), (0.1, 215), (0.02, 230)]
)
def test_equals_brute_force_on_the_papers_channel(each_route, spacing_m, ebn0_db):
    gain, signals = centre_gain(spacing_m), modem.flim()
    variance = noise_variance(signals, ebn0_db)
    _, samples = transmit(signals, gain, variance, 3000)
    found = signals.levels_a[modem.ml_detect(samples, gain, signals, variance)]
    assert (found == brute_force(samples, gain, signals, variance)).all()


@pytest.mark.parametrize("name", modem.SCHEMES)
def test_equals_brute_force_for_any_shape_and_unequal_noise(each_route, name):
    rng = np.random.default_rng(3)
    for _ in range(12):
        signals = modem.scheme(name, rng.integers(2, 6), rng.integers(2, 6))
        gain = rng.random((rng.integers(1, 7), signals.leds))
        variances = 10 ** (rng.uniform(-5, -1) + rng.uniform(-1, 1, len(gain)))
        _, samples = transmit(signals, gain, variances, 60)
        found = signals.levels_a[modem.ml_detect(samples, gain, signals, variances)]
        assert (found == brute_force(samples, gain, signals, variances)).all()


def test_equals_brute_force_with_eight_leds():
    gain, signals = 1 + 0.1 * np.random.default_rng(0).random((8, 8)), modem.flim(8)
    for variance in 1e-6, 1e-4:
        _, samples = transmit(signals, gain, variance, 40)
        found = signals.levels_a[modem.ml_detect(samples, gain, signals, variance)]
        assert (found == brute_force(samples, gain, signals, variance)).all()


def test_a_noiseless_photodiode_is_obeyed(each_route):
    gain, signals = np.random.default_rng(0).random((4, 4)), modem.flim()
    bits, samples = transmit(signals, gain, np.array([1, 0, 1, 1]), 300)
    indices = modem.ml_detect(samples, gain, signals, [1, 0, 1, 1])
    assert (signals.to_bits(indices)[0] == bits).all()


@pytest.mark.parametrize("name", ["flim", "gsm2"])
@pytest.mark.parametrize("variance", [0, 1e-3])
@pytest.mark.parametrize("gain", [np.zeros((4, 4)), np.ones((4, 4)), np.diag([1.0, 0, 1, 0])])
def test_among_equally_likely_vectors_it_gives_one(each_route, name, variance, gain):
    signals = modem.scheme(name)
    _, samples = transmit(signals, gain, variance, 100)
    indices = modem.ml_detect(samples, gain, signals, variance)
    assert signals.to_bits(indices)[1] == 0
    expected = brute_force(samples, gain, signals, 1.0)
    np.testing.assert_allclose(signals.levels_a[indices] @ gain.T, expected @ gain.T)


def test_unseen_leds_cost_no_time():
    gain, signals = np.diag([1.0, 0] * 16), modem.flim(32)
    bits, samples = transmit(signals, gain, 1e-5, 200)
    found = signals.levels_a[modem.ml_detect(samples, gain, signals, 1e-5)]
    assert (found[:, ::2] == signals.to_currents(bits)[:, ::2]).all()


def test_a_slow_search_warns_and_a_hopeless_one_stops(caplog):
    gain = np.random.default_rng(0).random((1, 20))
    modem.ml_detect(np.ones((10, 1)), gain[:, :10], modem.flim(10), 1e-3)
    assert "Maximum likelihood is slow" in caplog.text
    with pytest.raises(InputError, match="use the mmse detector"):
        modem.ml_detect([[5.0]], gain, modem.flim(20), 1e-3)


def test_a_nan_is_refused():
    with pytest.raises(InputError, match="NaN"):
        modem.ml_detect([[0, np.nan]], np.eye(2), modem.flim(2), 1)
