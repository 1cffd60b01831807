"""Importance sampling either holds the true BER in its interval, or warns."""

import csv
import json
from itertools import product

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.stats import norm

from owclink import modem, studies
from owclink.cli import main
from owclink.modem.ber.confusions import largest_stake
from owclink.modem.ber.importance import Bias

SIGMA = 0.06


def weighed(scenario, symbols, **options):
    return studies.sweep(scenario, method="importance", symbols=symbols, workers=1, **options)


def trap(leds):
    """The last LED looks nearly like all the others together. Only two vectors can show it."""
    gain = np.eye(leds)
    gain[:-1, -1], gain[-1, -1] = 1, 0.7
    return gain


def trapped(paper, leds, **settings):
    link = {"channel.gain": trap(leds), "noise.sigma_a": SIGMA, "modulation.order": 1}
    return paper.changed(link | {"receiver.detector": "ml"} | settings)


def direct_sum(leds):
    return 2.0 ** (1 - leds) * norm.sf(0.28 / SIGMA) + (leds - 1) / leds * norm.sf(0.4 / SIGMA)


@pytest.mark.parametrize("leds", [12, 20])
def test_a_confusion_that_the_run_missed_is_warned_of(paper, leds, tmp_path):
    result = weighed(trapped(paper, leds), 200)
    [point] = result.points
    assert point.counts.ber_high < direct_sum(leds) < point.ber_high
    assert point.ber_high == pytest.approx(3.69 / 200 * norm.sf(0.28 / SIGMA), rel=0.01)
    assert f"as high as {point.ber_high:.2e}" in point.warnings[0]
    if leds == 12:
        result.save(tmp_path)
        [stored] = json.loads((tmp_path / "result.json").read_text())["points"]
        [row] = csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines())
        assert stored["warnings"] == [row["warnings"]] == list(point.warnings)


def test_the_command_prints_the_warning(tmp_path):
    link = [f"channel.gain={trap(10).tolist()}", f"noise.sigma_a={SIGMA}", "modulation.order=1"]
    arguments = ["sweep", "--method=importance", "--symbols=50", "--vary=receiver.detector=ml"]
    arguments += [f"--out={tmp_path}", "--workers=1", *(f"--set={setting}" for setting in link)]
    assert (
        "Warning from Importance sampling: 50 symbols may"
        in CliRunner().invoke(main, arguments).stdout
    )


def test_a_run_that_met_it_is_right_and_does_not_warn(paper):
    [point] = weighed(trapped(paper, 7), 8000).points
    assert not point.warnings and point.ber_high == point.counts.ber_high
    assert abs(point.ber / direct_sum(7) - 1) < 4 / np.sqrt(0.9 * 8000 / 2**6)


def test_a_rare_pair_too_close_to_be_biased_is_warned_of(paper):
    """Its noise is left alone, so the run may send it many times and see no error."""
    gain = trap(7)
    gain[-1, -1] = 1.99 * SIGMA / 0.4
    runs = (trapped(paper, 7, seed=seed, **{"channel.gain": gain}) for seed in range(6))
    points = [weighed(scenario, 1000).points[0] for scenario in runs]
    assert any(point.ber < 1e-6 and point.warnings for point in points)
    assert all(point.ber_high > norm.sf(1.99) / 2**6 for point in points)


def test_the_worst_crosstalk_of_an_equaliser_is_warned_of(paper):
    """The channel loses one pattern of the LEDs, so the few vectors most like it are misread."""
    lost = np.resize([0.25, -0.25], 16)
    gain = np.eye(16) - np.outer(lost, lost) + 1 / 16
    link = {"channel.gain": gain, "receiver.detector": "mmse", "noise.sigma_a": 0.015}
    [point] = weighed(trapped(paper, 16, **link), 300).points
    assert point.warnings and point.counts.ber_high < point.theory < point.ber_high


@pytest.mark.parametrize("detector", ["mmse", "zf", "ml"])
@pytest.mark.parametrize(("scheme", "order"), [("flim", 3), ("flim", 4), ("smx", 4), ("gsm2", 8)])
def test_the_papers_links_get_no_warning(paper, scheme, order, detector):
    link = {"modulation.scheme": scheme, "modulation.order": order, "receiver.detector": detector}
    points = weighed(paper.changed(link), 8192, values=[205, 220, 232]).points
    assert [point.warnings for point in points] == [()] * 3


def test_the_noise_is_aimed_at_a_detector_that_allows_for_distortion(paper):
    """A bent LED dominates the covariance, so ML decides as zero forcing does, or better."""
    bent = paper.changed({"leds.curve": "cree_xm_l", "noise.ebn0_db": 228})
    [ml], [zf] = (
        weighed(bent.changed({"receiver.detector": d}), 8192).points for d in ("ml", "zf")
    )
    assert ml.counts.symbol_errors > 0.8 * 8192 and not ml.warnings
    assert 0 < ml.ber_low < zf.ber_high < 1e-6


@pytest.mark.parametrize("seed", range(12))
def test_the_largest_stake_is_that_of_a_plain_sum_over_pairs(seed):
    rng = np.random.default_rng(seed)
    signals = [modem.flim(3, 3), modem.flim(3, 2), modem.gsm2(3, 2)][seed % 3]
    gain, variances = np.eye(3) + rng.random((3, 3)), rng.uniform(0.5, 1, 3) * 0.004**2
    points = signals.vectors() @ gain.T / np.sqrt(variances)
    margins = np.linalg.norm(points - points[:, None], axis=2) / 2
    plain = max(
        (1.0 if margins[i, j] < 2 else norm.sf(margins[i, j])) * (i ^ j).bit_count() / signals.bits
        for i, j in product(range(len(points)), repeat=2)
        if margins[i, j] < margins[margins > 0].min() + 2
    )
    bias, emitted = Bias(gain, signals, variances, "ml", None), np.tile(signals.levels_a, (3, 1))
    noise = np.stack([variances, np.zeros(3)])
    assert largest_stake(bias, gain, emitted, noise, plain / 100) == pytest.approx(plain, 1e-6, 0)
