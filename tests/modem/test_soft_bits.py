"""Soft bits against sums over every vector, in double precision."""

import numpy as np
import pytest
from scipy.special import logsumexp

from owclink import modem
from owclink.errors import InputError

FILTERS = {"mmse": modem.mmse_filter, "zf": modem.zf_filter}
TABLE = modem.from_vectors([[0, 0.5], [0.8, 0.8], [0.5, 0], [0, 0.7]])


def received(signals, lanes=None, *, shared=False):
    rng = np.random.default_rng(signals.bits)
    lanes = lanes or signals.leds + 1
    gain = np.eye(lanes, signals.leds) + 0.4 * rng.random((lanes, signals.leds))
    root = np.diag(rng.uniform(0.5, 1, lanes)) + 0.3 * shared * rng.random((lanes, lanes))
    root *= np.diff(signals.levels_a).min() / 2
    sent = signals.to_currents(rng.integers(2, size=(150, signals.bits)))
    return sent @ gain.T + rng.normal(size=(150, lanes)) @ root.T, gain, root @ root.T


def marginalised(points, centres, covariance):
    gaps = points[:, None] - centres
    scores = -0.5 * np.einsum("ila,ab,ilb->il", gaps, np.linalg.inv(covariance), gaps)
    bits = len(centres).bit_length() - 1
    labels = np.arange(len(centres)) >> np.arange(bits)[::-1, None] & 1
    llrs = [logsumexp(scores[:, b == 0], 1) - logsumexp(scores[:, b == 1], 1) for b in labels]
    return np.transpose(llrs).clip(-50, 50)


def close(found, expected):
    assert np.mean(np.abs(expected) < 50) > 0.1
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=5e-5)


@pytest.mark.parametrize("lanes", [2, 5])
@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize(
    "signals", [*map(modem.scheme, modem.SCHEMES), modem.flim(3, 2), TABLE], ids=repr
)
def test_ml_sums_over_every_vector(signals, shared, lanes):
    samples, gain, noise = received(signals, lanes, shared=shared)
    found = modem.soft_bits(samples, gain, signals, noise if shared else noise.diagonal())
    close(found, marginalised(samples, signals.vectors() @ gain.T, noise))


@pytest.mark.parametrize("detector", FILTERS)
@pytest.mark.parametrize(
    ("signals", "together"),
    [
        (modem.flim(4, 3), 1),
        (modem.flim(2, 31, off_a=0.1), 1),
        (modem.smx(3, 4), 1),
        (modem.gssk2(4), 1),
        (modem.flim(4, 2), 2),
        (modem.gsm2(4), 4),
        (TABLE, 2),
    ],
    ids=repr,
)
def test_behind_an_equaliser_each_output_has_its_bias_and_its_variance(signals, together, detector):
    samples, gain, noise = received(signals)
    linear = FILTERS[detector](gain, signals, noise.diagonal())
    response, vectors = linear @ gain, signals.vectors()
    groups = np.arange(signals.leds).reshape(-1, together)
    bits, expected = signals.bits // len(groups), []
    for index, own in enumerate(groups):
        others = response[own] * ~np.isin(np.arange(signals.leds), own)
        crosstalk = vectors @ others.T
        covariance = linear[own] @ noise @ linear[own].T + np.cov(crosstalk.T, bias=True)
        currents = vectors[np.arange(2**bits) << signals.bits - bits * (index + 1)][:, own]
        centres = currents @ response[np.ix_(own, own)].T + crosstalk.mean(axis=0)
        expected.append(marginalised(samples @ linear[own].T, centres, covariance))
    close(modem.soft_bits(samples, gain, signals, noise.diagonal(), detector), np.hstack(expected))


@pytest.mark.parametrize("detector", ["mmse", "zf", "ml"])
@pytest.mark.parametrize("signals", [modem.flim(4, 3), modem.flim(4, 2), modem.ssk(4)], ids=repr)
def test_no_noise_gives_sure_bits_even_on_a_channel_that_is_nearly_singular(signals, detector):
    bits = np.random.default_rng(1).integers(2, size=(50, signals.bits))
    gain = 1e-6 * (1 + 1e-7 * np.eye(4))
    llrs = modem.soft_bits(signals.to_currents(bits) @ gain.T, gain, signals, 0, detector)
    assert np.array_equal(llrs, 50 - 100 * bits)


@pytest.mark.parametrize("detector", ["mmse", "zf", "ml"])
def test_an_led_that_nobody_sees_gives_no_evidence(detector):
    llrs = modem.soft_bits([[0.5, 0.0]], np.diag([1.0, 0.0]), modem.flim(2, 3), 1e-4, detector)
    assert llrs[0].tolist() == pytest.approx([50, -50, 0, 0], abs=1e-6)


def test_a_soft_bit_does_not_depend_on_where_the_samples_are_cut():
    signals = modem.flim(2, 7)
    samples, gain, noise = received(signals)
    parts = [modem.soft_bits(part, gain, signals, noise) for part in np.split(samples, [1, 38])]
    assert np.array_equal(np.vstack(parts), modem.soft_bits(samples, gain, signals, noise))


def test_too_many_vectors_are_refused_with_a_detector_that_works():
    signals = modem.flim(16, 3)
    with pytest.raises(InputError, match=r"2\*\*32 vectors.*use the mmse detector"):
        modem.soft_bits(np.zeros((1, 16)), np.eye(16), signals, 1e-3)
    assert modem.soft_bits(np.zeros((1, 16)), np.eye(16), signals, 1e-3, "mmse").min() > 0
