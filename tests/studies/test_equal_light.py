"""Comparisons at the same mean optical power, and against SNR."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.stats import norm

from owclink import blocks, modem, studies
from owclink.cli import main
from owclink.errors import InputError
from owclink.flowgraphs import build_link
from owclink.scenario import load_scenario

EXAMPLE = Path(__file__).parents[2] / "flowgraphs" / "examples" / "equal_light.py"


def test_ook_and_pam_are_the_schemes_of_other_names():
    assert np.array_equal(modem.ook(3).vectors(), modem.gssk2(3).vectors())
    assert np.array_equal(modem.pam(2, 8).vectors(), modem.smx(2, 8).vectors())
    assert (modem.scheme("ook", 1, order=7).name, modem.scheme("pam").name) == ("ook", "pam")


@pytest.mark.parametrize("csi", ["ideal", "pilots"])
@pytest.mark.parametrize(("scheme", "order"), [("ook", 1), ("pam", 4), ("smx", 2), ("rc", 8)])
def test_pam_from_zero_has_its_textbook_error_rate_against_snr(scheme, order, csi):
    levels = max(order, 2)
    snr = (2.5 * (levels - 1)) ** 2  # half a step is the mean over M - 1
    link = {"channel.gain": [[0.3]], "leds.current_a": [0, 0.8], "receiver.detector": "zf"}
    link |= {"modulation.scheme": scheme, "receiver.csi": csi, "frame.pilots": 4096}
    link |= {"noise.snr_db": 10 * np.log10(snr), "noise.reference": "receive"}
    scenario = load_scenario("paper").changed(link | {"modulation.order": order})
    expected = 2 * (levels - 1) / levels / np.log2(levels) * norm.sf(2.5)
    counts = studies.run(scenario, 100_000).counts
    assert abs(counts.bit_errors - expected * counts.bits) < 4 * (expected * counts.bits) ** 0.5
    if csi == "ideal":
        assert studies.sweep(scenario, method="exact").points[0].ber == pytest.approx(expected)


@pytest.mark.parametrize(
    "led",
    [{"watts_per_amp": 3}, {"curve": "cree_xm_l"}, {"curve": "cree_xm_l", "predistort": True}],
)
@pytest.mark.parametrize("current_a", [(0, 1), (0.5, 0.8)])
@pytest.mark.parametrize(("scheme", "order"), [("flim", 3), ("smx", 4), ("sm", 4), ("ook", 1)])
def test_every_scheme_sends_the_mean_power_that_is_asked_for(scheme, order, current_a, led):
    leds = led | {"current_a": current_a, "mean_power_w": 0.4}
    changes = {"leds": leds, "modulation": {"scheme": scheme, "order": order}}
    link, light = build_link(load_scenario("paper").changed(changes)), blocks.ArraySink()
    link.tap("led", light)
    report = link.graph.run(items=20_000)
    total_w = light.data.sum(axis=1)
    assert abs(total_w.mean() - 0.4) < 4 * total_w.std() / 20_000**0.5
    assert report.warnings == ()


def test_the_example_has_the_levels_that_one_derives_by_hand():
    example = runpy.run_path(EXAMPLE)
    scenario = load_scenario("paper", example["room"] | example["fair"])
    rc, smx, sm = (scenario.changed(curve).signals for curve in example["curves"].values())
    assert rc.bits == smx.bits == sm.bits == 4
    assert rc.levels_a == pytest.approx(2 * 0.5 * np.arange(16) / 15 / 4)
    assert smx.levels_a == pytest.approx([0, 2 * 0.5 / 4])
    assert sm.levels_a == pytest.approx(2 * 0.5 * np.arange(5) / 5)


@pytest.mark.parametrize(
    ("preset", "settings", "complaint"),
    [
        ("paper", {"leds.mean_power_w": 2}, "flim sends from .* to 1.95 W"),
        ("office", {"leds.mean_power_w": 2}, "needs one scheme"),
        ("paper", {"noise.snr_db": 20, "noise.sigma_a": 1}, "snr_db or sigma_a, not both"),
    ],
)
def test_what_cannot_be_held_is_refused(preset, settings, complaint):
    with pytest.raises(InputError, match=complaint):
        load_scenario(preset, settings)


@pytest.mark.slow
def test_a_sweep_against_snr_gives_all_curves_the_same_noise_for_their_light(tmp_path):
    arguments = ["sweep", "--snr", "215,220", "--scheme", "ook,pam:4", "--method", "exact"]
    done = CliRunner().invoke(
        main, [*arguments, "--json", "--out", str(tmp_path), "--workers", "1"]
    )
    for point in json.loads(done.stdout)["points"]:
        signals = modem.scheme(point["curve"][:3])
        variance = signals.power / signals.bits / 10 ** (point["ebn0_tx_db"] / 10)
        assert signals.mean.sum() ** 2 / variance == pytest.approx(10 ** (point["value"] / 10))
