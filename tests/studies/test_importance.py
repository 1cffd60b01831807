import math

import numpy as np
import pytest

from owclink import blocks, modem, studies
from owclink.blocks.counting.importance import BiasedNoise, WeightedCounter
from owclink.runtime import Flowgraph

GAIN = np.eye(4) + 0.5 + 0.1 * np.random.default_rng(0).random((4, 4))


def point_of(scenario, method, errors=2000, **options):
    options |= {"method": method, "stop_after_errors": errors, "workers": 1}
    return studies.sweep(scenario, **options).points[0]


def deviation(point):
    return (point.ber_high - point.ber_low) / 3.92


@pytest.mark.parametrize("detector", ["mmse", "zf"])
@pytest.mark.parametrize("ebn0_db", [200, 219, 223, 226.7])
def test_it_agrees_with_the_exact_method(paper, detector, ebn0_db):
    scenario = paper.changed({"receiver.detector": detector, "noise.ebn0_db": ebn0_db})
    point = point_of(scenario, "importance")
    assert abs(point.ber - point.theory) < 4 * deviation(point) < 0.1 * point.theory
    assert point.counts.symbols < 50_000 and (ebn0_db < 226 or point.ber < 1e-12)


@pytest.mark.parametrize(("scheme", "order"), [(name, 4) for name in modem.SCHEMES] + [("flim", 3)])
def test_it_meets_the_union_bound_where_that_is_tight(paper, scheme, order):
    settings = {"modulation.scheme": scheme, "modulation.order": order, "receiver.detector": "ml"}
    scenario = paper.changed(settings)
    gain, vectors = studies.channel(scenario).gain, scenario.signals.vectors()
    points = vectors @ gain.T
    gaps = np.linalg.norm(points - points[:, None], axis=2)
    scenario = scenario.changed({"noise.sigma_a": gaps[gaps > 0].min() / 2 / 6.8})
    point = point_of(scenario, "importance", 1000)
    assert 1e-14 < point.theory < 1e-10
    assert abs(point.ber - point.theory) < 4 * deviation(point) < 0.15 * point.theory


def near_1e_4(scenario):
    """The scenario at a noise level that gives a BER between 5e-5 and 5e-4."""
    low, high = 0.0, 260.0
    while True:
        trial = scenario.changed({"noise.ebn0_db": (low + high) / 2})
        ber = point_of(trial, "importance", symbols=2000).ber
        if 5e-5 < ber < 5e-4:
            return trial
        low, high = (trial.noise.ebn0_db, high) if ber > 1e-4 else (low, trial.noise.ebn0_db)


@pytest.mark.slow
@pytest.mark.parametrize("detector", ["mmse", "zf", "ml"])
@pytest.mark.parametrize(("scheme", "order"), [(name, 2) for name in modem.SCHEMES] + [("flim", 3)])
def test_it_agrees_with_plain_counting(paper, scheme, order, detector):
    settings = {"modulation.scheme": scheme, "modulation.order": order}
    scenario = near_1e_4(paper.changed(settings | {"receiver.detector": detector}))
    plain, weighted = (point_of(scenario, method) for method in ("montecarlo", "importance"))
    spread = math.hypot(deviation(plain), deviation(weighted))
    assert abs(plain.ber - weighted.ber) < 4 * spread < 0.25 * plain.ber


@pytest.mark.parametrize(
    "settings",
    [
        {"leds.curve": "cree_xm_l", "noise.sigma_a": 0.028},
        {"noise.ebn0_db": None, "noise.ambient_current_a": 0, "leds.watts_per_amp": 4e-9},
        {"channel.gain": np.vstack([GAIN, GAIN[::-1] ** 2]), "noise.sigma_a": 0.07},
        {"channel.gain": GAIN[:2], "modulation.scheme": "ssk", "noise.sigma_a": 0.01},
    ],
    ids=["bent LED", "shot noise", "tall", "wide"],
)
@pytest.mark.parametrize("detector", ["mmse", "ml"])
def test_it_needs_neither_a_linear_led_nor_steady_noise(paper, settings, detector):
    cold = {"channel.gain": GAIN, "noise.temperature_k": 0, "receiver.detector": detector}
    scenario = paper.changed(cold | settings)
    plain, weighted = (point_of(scenario, method) for method in ("montecarlo", "importance"))
    spread = math.hypot(deviation(plain), deviation(weighted))
    assert abs(plain.ber - weighted.ber) < 4 * spread < 0.2 * plain.ber


def test_a_set_with_no_table_matches_the_closed_form(paper):
    """With an identity gain and 16 LEDs, each errs alone, at one of two gaps of 0.15 A."""
    tail = math.erfc(7 / math.sqrt(2)) / 2
    for detector in ("zf", "ml"):
        settings = {"channel.gain": np.eye(16), "noise.sigma_a": 0.075 / 7}
        point = point_of(
            paper.changed(settings | {"receiver.detector": detector}), "importance", symbols=1000
        )
        assert abs(point.ber - tail / 2) < 4 * deviation(point) < 0.2 * tail / 2


def test_a_ber_too_small_to_hold_is_a_bound(paper):
    point = point_of(paper.changed({"noise.ebn0_db": 260}), "importance")
    assert (point.ber, point.ber_high) == (0, 1e-100) and point.counts.symbols < 10_000


def test_the_sums_do_not_depend_on_the_chunk():
    def weighted(chunk):
        signals, graph = modem.gsm2(), Flowgraph(3)
        bits, mapper, counter = blocks.BitSource(), blocks.Mapper(signals), WeightedCounter()
        noise = BiasedNoise(signals, 0.01, detector="ml")
        receiver = blocks.MlDetector(signals), blocks.Demapper(signals)
        graph.chain(bits, mapper, blocks.MatrixChannel(GAIN), noise, *receiver, counter)
        graph.connect(bits, counter.reference)
        graph.connect(mapper, noise.port("sent"))
        graph.connect(noise.port("weights"), counter.port("weights"))
        graph.run(items=500, chunk=chunk)
        return counter.result

    assert weighted(1) == weighted(97) == weighted(None) and weighted(None).symbol_errors > 400
