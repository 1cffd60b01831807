import itertools
import math

import numpy as np
import pytest
from scipy.special import ndtr

from owclink import blocks, mobility, modem, studies
from owclink.errors import InputError
from owclink.modem.ber.tails import slicer_errors
from owclink.runtime import Flowgraph
from owclink.scenario import load_scenario
from owclink.studies import theory
from owclink.studies.execution.importance import weigh

COARSE = {"room.patch_m": 1, "room.rays": 64}
OFFICE = load_scenario("office", COARSE | {"receiver.csi": "ideal", "adc": "none"})


def at(ebn0_db):
    return {"noise.ebn0_db": ebn0_db, "noise.reference": "receive"}


def by_theory(scenario):
    return theory.theory(theory.survey(scenario), theory.own_theory(scenario))[0]


@pytest.mark.parametrize("sigma", [0.3, 0.03, 0.004, 0.001])
def test_the_integral_is_the_sum_over_all_patterns_of_echoes(sigma):
    levels, costs = np.array([0, 0.5, 0.8]), np.array([[0.0, 1, 2], [1, 0, 1], [2, 1, 0]])
    response, swings = np.array([0.05, 0.97, -0.11, 0.04, 0.01]), levels - levels.mean()
    swelling, wanted = sigma**2 * np.array([0.05, 0.4, 0.2, 0, 0.1]), 0.0
    for pattern in map(list, itertools.product(range(3), repeat=5)):
        mean = levels.mean() + response @ swings[pattern]
        z = (np.array([0.25, 0.65]) - mean) / math.sqrt(sigma**2 + swelling @ swings[pattern])
        chances = [ndtr(z[0]), ndtr(z[1]) - ndtr(z[0]), ndtr(-z[1])]
        if pattern[1] == 0:
            chances[1] = ndtr(-z[0]) - ndtr(-z[1])
        wanted += costs[pattern[1]] @ chances / 3**5
    parts = response[None, None], swelling[None, None], np.array([sigma**2]), levels.mean()[None]
    assert slicer_errors(*parts, 1, levels, costs[None]) == pytest.approx(wanted, 1e-6, 1e-290)


@pytest.mark.parametrize(
    "settings",
    [
        {"modulation.order": 15},  # the signal's own shot noise counts here
        at(25) | {"receiver.detector": "zf"},
        at(45) | {"receiver.taps": 1, "symbol_rate_hz": 3e7},
        at(18),  # on-off keying, where the bias of MMSE counts most
    ],
    ids=str,
)
def test_exact_and_importance_agree_with_counts_on_the_office(settings):
    scenario = OFFICE.changed(settings)
    exact, weighted = by_theory(scenario), weigh(scenario, 20_000)[0]
    counts = studies.run(scenario, 200_000).counts
    assert counts.bit_errors > 1000
    # Neighbours' errors are correlated, which may double the variance.
    assert abs(counts.bit_errors - exact * counts.bits) < 4 * (2 * counts.squared_errors) ** 0.5
    assert abs(weighted.ber - exact) < weighted.ber_high - weighted.ber_low


@pytest.mark.parametrize(
    "settings", [at(46), at(46) | {"receiver.detector": "ml"}, {"leds.watts_per_amp": 0.7}], ids=str
)
def test_theory_and_importance_agree_on_rare_errors(settings):
    scenario = OFFICE.changed(settings)
    ber, weighted = by_theory(scenario), weigh(scenario, 20_000)[0]
    assert 0 < ber < 1e-4
    assert abs(weighted.ber - ber) < weighted.ber_high - weighted.ber_low < 0.2 * ber


def test_strong_echoes_get_no_bound():
    scenario = OFFICE.changed(at(55) | {"receiver.detector": "ml", "receiver.taps": 1})
    with pytest.raises(InputError, match=r"method importance.*format_version = 1"):
        by_theory(scenario)
    with pytest.warns(UserWarning, match="too strong"):
        assert math.isnan(studies.design(scenario, "labels").union_bound)


def test_a_design_is_judged_behind_the_filter():
    scenario = OFFICE.changed(at(42) | {"receiver.detector": "ml"})
    result = studies.design(scenario, "least-error", bits=3)
    assert result.union_bound < result.union_bound_before == pytest.approx(by_theory(scenario))


@pytest.mark.parametrize("multipath", [True, False])
def test_a_survey_of_places_is_that_of_each(multipath):
    scenario = OFFICE.changed({"noise.sigma_a": 1e-6, "channel.multipath": multipath})
    places = [[0.3, 0.2, 1.44], [-1.5, 1, 1.44], [2, -2, 1.44]]
    each = [by_theory(scenario.changed({"user.position_m": place})) for place in places]
    found = theory.survey_at(scenario, np.array(places))
    assert theory.theory(found, "exact") == pytest.approx(each, rel=1e-6)


def test_the_channel_study_gives_the_sum_of_the_links_taps():
    [channel] = theory.survey(OFFICE).link.stages["channel"]
    np.testing.assert_allclose(channel.taps_at(0)[0].sum(axis=2), studies.channel(OFFICE).gain)


@pytest.mark.parametrize("csi", ["ideal", "pilots"])
@pytest.mark.parametrize("scheme", ["ssk", "gssk", "rc"])
def test_zero_forcing_behind_the_filter_keeps_a_sum_that_never_changes(scheme, csi):
    settings = {"modulation.scheme": scheme, "receiver.detector": "zf", "receiver.csi": csi}
    settings["modulation.order"] = 2
    assert studies.run(OFFICE.changed(settings), 5000).counts.bit_errors == 0


def moving_echoes(sigma, seed):
    signals, scene = modem.flim(4, 1), OFFICE.scene
    path = mobility.Handheld(mobility.Standing([0, 0, 1.44]), seed=1)
    graph, bits, errors = Flowgraph(seed), blocks.BitSource(), blocks.BerCounter()
    graph.chain(
        bits,
        blocks.Mapper(signals, rate_hz=1e6),
        blocks.MultipathChannel(scene.leds, scene.photodiodes, path),
        blocks.Awgn(sigma=sigma),
        blocks.MlDetector(signals),
        blocks.Demapper(signals),
        errors,
    )
    graph.connect(bits, errors.reference)
    return graph, errors


def test_a_graph_sweep_sees_that_echoes_move():
    with pytest.raises(InputError, match="MultipathChannel changes with time"):
        studies.sweep_graph(moving_echoes, [1e-6], symbols=10_000, workers=1)


def test_a_map_of_the_office_is_exact_with_its_echoes():
    scenario = OFFICE.changed({"noise.sigma_a": 1e-6})
    result = studies.floor_map(scenario, "ber", method="exact", step_m=2.5, workers=1)
    there = scenario.changed({"user.position_m": result.grid.points_m[0].tolist()})
    assert result.values[0, 0] == pytest.approx(by_theory(there), rel=1e-6)


@pytest.mark.parametrize(("ebn0_db", "taps"), [(46, 5), (55, 1)])
def test_the_interval_of_importance_sampling_allows_for_rare_echoes(ebn0_db, taps):
    scenario = OFFICE.changed(at(ebn0_db) | {"receiver.taps": taps})
    [point] = studies.sweep(scenario, method="importance", symbols=8192, workers=1).points
    assert point.ber_low < point.theory < point.ber_high
    assert bool(point.warnings) == (taps == 1)
