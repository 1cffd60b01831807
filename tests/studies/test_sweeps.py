import csv
import json
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from owclink import studies
from owclink.errors import InputError, PeerError
from owclink.scenario import load_scenario
from owclink.studies.execution import checkpoints
from owclink.studies.execution.parcels import Parcel

TWO = {"flim": {}, "smx": {"modulation.scheme": "smx", "modulation.order": 4}}


def q(z):
    return math.erfc(z / math.sqrt(2)) / 2


def one_led(**settings):
    """On-off keying with levels 0 and 0.8 through a gain of 1."""
    base = {"channel.gain": [[1.0]], "modulation.order": 1, "receiver.detector": "zf"}
    return load_scenario("paper", base | {k.replace("__", "."): v for k, v in settings.items()})


def within_noise(point, expected):
    """Twice the interval's own reach is about four standard errors."""
    return 2 * point.ber_low - point.ber <= expected <= 2 * point.ber_high - point.ber


@pytest.mark.parametrize("method", ["montecarlo", "exact", "bound", "importance"])
def test_each_method_gives_the_closed_form(method):
    scenario = one_led(receiver__detector="ml" if method == "bound" else "zf")
    points = studies.sweep(scenario, [0.2, 0.125], key="noise.sigma_a", method=method).points
    for point, sigma in zip(points, [0.2, 0.125], strict=True):
        assert point.theory == pytest.approx(q(0.4 / sigma))
        assert point.ebn0_tx_db == pytest.approx(10 * math.log10(0.32 / sigma**2))
        assert within_noise(point, q(0.4 / sigma)) if point.counts else point.ber == point.theory


def test_points_stop_on_errors_or_at_the_cap(paper):
    easy, hard = studies.sweep(paper, [205, 240], symbols=300_001, workers=1).points
    assert easy.counts.bit_errors >= 1000 and easy.counts.symbols < 20_000
    assert (hard.counts.symbols, hard.counts.bit_errors) == (300_001, 0)
    assert hard.ber_high == pytest.approx(3.69 / 300_001, rel=0.01)


@pytest.mark.parametrize("method", ["montecarlo", "importance"])
def test_counts_depend_on_neither_the_executor_nor_other_points(paper, method):
    options = {"curves": TWO, "method": method, "symbols": 2_000_000, "stop_after_errors": 20_000}
    options |= {"symbols": 40_000} if method == "importance" else {}
    alone = studies.sweep(paper, [215, 221], workers=1, **options).points
    with ThreadPoolExecutor(3) as threads:
        shared = studies.sweep(paper, np.array([221.0, 215.0]), executor=threads, **options).points
    assert {(p.curve, p.value): p.counts for p in alone} == {
        (p.curve, p.value): p.counts for p in shared
    }


def test_batches_and_points_draw_fresh_noise():
    scenario = one_led(noise__sigma_a=0.3)
    options = {"symbols": 1 << 20, "stop_after_errors": None, "workers": 1}
    errors = [
        point.counts.bit_errors
        for point in studies.sweep(scenario, [1, 2, 3], key="user.speed_m_s", **options).points
    ]
    assert len(set(errors)) == 3
    one, two = (
        studies.sweep(scenario, symbols=n << 14, stop_after_errors=10**9).points[0].counts
        for n in (1, 2)
    )
    assert two.symbols == 2 * one.symbols and two.bit_errors != 2 * one.bit_errors


def stop_at(share):
    def progress(done):
        if done >= share:
            raise KeyboardInterrupt

    return progress


@pytest.mark.parametrize("method", ["montecarlo", "importance"])
def test_an_interrupted_sweep_resumes_to_the_same_counts(paper, tmp_path, method):
    options = {"method": method, "symbols": 200_000, "stop_after_errors": 50_000, "workers": 1}
    whole = studies.sweep(paper, [215, 219], **options)
    options["checkpoint"] = tmp_path / "kept.json"
    part = studies.sweep(paper, [215, 219], progress=stop_at(0.52), **options)
    assert part.interrupted and part.points[-1].counts.symbols < whole.points[-1].counts.symbols
    seen = []
    resumed = studies.sweep(paper, [215, 219], progress=seen.append, **options)
    assert resumed.to_dict() == whole.to_dict() and min(seen) > 0.52


def test_a_checkpoint_of_anything_else_is_refused(paper, tmp_path):
    path, gain = tmp_path / "kept.json", tmp_path / "gain.npy"
    np.save(gain, np.eye(4))
    scenario = paper.changed({"channel.gain": str(gain)})
    studies.sweep(scenario, [10], symbols=100, checkpoint=path)
    for other, options, cause in [
        (scenario.changed({"seed": 2}), {}, "the scenario has changed"),
        (scenario, {"values": [11]}, "the list of points has changed"),
        (scenario, {"symbols": 101}, "the limit on symbols"),
        (scenario, {"method": "exact"}, "the method has changed"),
    ]:
        with pytest.raises(InputError, match=cause):
            studies.sweep(other, **{"values": [10], "symbols": 100} | options, checkpoint=path)
    good = path.read_text()
    for text, cause in [
        (good[:-30], "damaged"),
        (good.replace('"bits": 800', '"bits": 801'), "damaged"),
        ("[]", "damaged"),
        (good.replace('"version": 1', '"version": 2'), "has version 2"),
    ]:
        path.write_text(text)
        with pytest.raises(InputError, match=cause):
            studies.sweep(scenario, [10], symbols=100, checkpoint=path)
    path.write_text(good)
    parcel = Parcel.of(scenario.changed({"seed": 3}))
    np.save(gain, 2 * np.eye(4))
    with pytest.raises(InputError, match="the scenario has changed"):
        studies.sweep(scenario, [10], symbols=100, checkpoint=path)
    with pytest.raises(PeerError, match="not the same on a worker"):
        parcel.open()


@pytest.mark.parametrize(
    ("settings", "method", "cause"),
    [
        ({"receiver.csi": "pilots"}, "exact", "knows the channel; use the method montecarlo"),
        ({"receiver.csi": "pilots"}, "importance", "knows the channel"),
        ({"adc.range_a": [0, 2e-5]}, "exact", "never clips"),
        ({"adc.range_a": [-1e-5, 1e-4], "adc.bits": 16}, "importance", "step is far below"),
        ({"dac.range_a": [0, 1], "dac.bits": 6}, "exact", "linear transmitter"),
        ({"leds.curve": "cree_xm_l"}, "exact", "use the method importance"),
        ({"receiver.detector": "ml"}, "exact", "union bound"),
        ({"modulation.scheme": "gsm2"}, "exact", "labels LEDs jointly"),
        ({}, "bound", "holds for the ml detector"),
        ({"noise.sigma_a": 0}, "importance", "needs noise"),
    ],
)
def test_a_method_that_does_not_apply_is_refused(paper, settings, method, cause):
    scenario = paper.changed(settings)
    with pytest.raises(InputError, match=cause):
        studies.sweep(scenario, method=method)
    if method == "exact" and "receiver.detector" not in settings:
        [point] = studies.sweep(scenario, symbols=1000).points
        assert point.theory_method is None and point.counts.symbols >= 1000


def test_theory_follows_the_real_front_end():
    settings = {"adc": None, "receiver.csi": "ideal", "adaptation.enabled": False}
    settings |= {"room.bounces": 0, "leds.watts_per_amp": 0.25, "photodiodes.offset_a": 1e-6}
    [point] = studies.sweep(load_scenario("office", settings), stop_after_errors=5000).points
    assert 1e-5 < point.theory < 0.2 and within_noise(point, point.theory)


def test_a_sweep_over_walks_sums_the_walks_of_each_seed(paper):
    [point] = studies.sweep(paper, [215], walks=2, seconds=0.04, workers=1).points
    each = [studies.walk(paper.changed({"seed": s, "noise.ebn0_db": 215}), 0.04) for s in (1, 2)]
    assert point.counts == each[0].counts + each[1].counts
    assert point.outage_share == pytest.approx(np.mean([walk.outage_share for walk in each]))


def test_an_ensemble_holds_the_walk_of_each_seed(paper, tmp_path):
    scenario = paper.changed({"symbol_rate_hz": 1e5, "noise.ebn0_db": 216})
    result = studies.ensemble(scenario, 3, seconds=1, curves=TWO, workers=1)
    each = [studies.walk(scenario.changed({"seed": seed}), 1) for seed in (1, 2, 3)]
    assert [walk.counts for walk in result.walks[:3]] == [walk.counts for walk in each]
    goodput, rates = result.summary["flim"]["goodput_bps"], [walk.goodput_bps for walk in each]
    assert goodput["mean"] == pytest.approx(np.mean(rates)) and len(set(rates)) == 3
    half = 4.303 * np.std(rates, ddof=1) / 3**0.5
    assert goodput["mean_high"] - goodput["mean"] == pytest.approx(half, rel=1e-3)
    result.save(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == set(result.FILES)


def test_saved_files_keep_a_name_as_text(paper, tmp_path):
    result = studies.sweep(paper, [210, 240], curves={r"=1+$\bad{$": {}}, symbols=1000)
    result.save(tmp_path)
    with (tmp_path / "sweep.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert rows[0]["curve"] == r"'=1+$\bad{$"
    assert int(rows[0]["bit_errors"]) == result.points[0].counts.bit_errors
    assert json.loads((tmp_path / "result.json").read_text()) == result.to_dict()
    with pytest.raises(InputError, match="already"):
        result.save(tmp_path)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"values": []}, "empty"),
        ({"values": 219}, "must be a list"),
        ({"values": range(10**12)}, "at most 10,000 points"),
        ({"values": [math.nan]}, "ebn0_db"),
        ({"values": [1], "key": "noise.ebno_db"}, "did you mean"),
        ({"curves": {"odd": {"modulation.order": 0}}}, "odd: modulation.order"),
        ({"values": [1], "curves": {"a": {"noise.ebn0_db": 2}}}, "which the sweep varies"),
        ({"walks": 1, "method": "exact"}, "stands still"),
        ({"executor": "tcp://127.0.0.1:1"}, "must be a concurrent.futures.Executor"),
    ],
)
def test_bad_arguments(paper, options, cause):
    with pytest.raises(InputError, match=cause):
        studies.sweep(paper, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "ebn0_db", "symbols"),
    [("montecarlo", 200, 1000), ("montecarlo", 219, 16_000), ("importance", 226.6, 500)],
)
def test_the_interval_covers_the_exact_ber(paper, method, ebn0_db, symbols):
    scenario = paper.changed({"noise.ebn0_db": ebn0_db})
    options = {"key": "seed", "method": method, "symbols": symbols, "workers": 1}
    points = studies.sweep(scenario, range(600), **options).points
    covered = np.mean([point.ber_low <= point.theory <= point.ber_high for point in points])
    assert abs(covered - 0.95) < 3.3 * math.sqrt(0.95 * 0.05 / 600)
    ratios = np.array([point.ber / point.theory for point in points])
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / math.sqrt(600)


@pytest.mark.parametrize(("settings", "warns"), [({}, False), ({"leds.bandwidth_hz": 1e9}, True)])
def test_counts_of_release_1_on_a_corrected_link_are_named(paper, tmp_path, settings, warns):
    path, options = tmp_path / "checkpoint.json", {"symbols": 2000, "workers": 1}
    studies.sweep(paper.changed(settings), [219], checkpoint=path, **options)
    stored = json.loads(path.read_text())
    del stored["points"][0]["heard"]  # which is how that release wrote it
    path.write_text(json.dumps(stored | {"checksum": checkpoints._digest(stored["points"])}))
    [point] = studies.sweep(paper.changed(settings), [219], checkpoint=path, **options).points
    assert any("counts of owclink 1.0.0" in text for text in point.warnings) == warns
