"""What a walk keeps of its receiver is what the receiver had."""

import numpy as np
import pytest

from owclink import Block, studies
from owclink.blocks.modulation import detection
from owclink.scenario import load_scenario
from owclink.studies.pages import moments

SLOW = {"symbol_rate_hz": 1e6, "report.step_s": 0.01, "channel.step_s": 0.002}
PILOTS = {"receiver.csi": "pilots", "frame.symbols": 2000, "noise.ebn0_db": 222}
ECHOES = {"leds.bandwidth_hz": 1e6, "receiver.taps": 3}
KINDS = {
    "ideal": {},
    "zero forcing": {"receiver.detector": "zf"},
    "ideal with taps": ECHOES,
    "pilots": PILOTS,
    "pilots with taps": PILOTS | ECHOES,
    "late frames": PILOTS | {"channel.delay_symbols": 3210},
    "some LEDs": PILOTS | {"modulation.leds": [0, 2], "modulation.order": 15},
    "adaptive": PILOTS | {"adaptation.enabled": True, "noise.ebn0_db": 230},
}


def paper(changes):
    return load_scenario("paper", SLOW | changes)


def fields(result):
    return [vars(moment) for moment in result.moments]


class Burst(Block):
    """Multiplies some of the samples."""

    first: int = 0
    end: int = 0
    factor: float = 1.0

    def work(self, samples):
        items = self.first_item + np.arange(len(samples))[:, None]
        return np.where((self.first <= items) & (items < self.end), self.factor, 1) * samples


def burst(first, end, factor=0.6):
    table = {"block": Burst, "after": "adc", "first": first, "end": end, "factor": factor}
    return {"custom.burst": table, "noise.ebn0_db": 235}


@pytest.mark.parametrize("kind", KINDS)
def test_the_levels_are_those_that_the_slicer_got(kind, monkeypatch):
    sliced, equalised = [], detection._Linear._equalised

    def listened_to(block, samples):
        soft = equalised(block, samples)
        if block.name and samples.any():  # of the link's own, and not of the zeros of a gap
            sliced.extend(soft.copy())
        return soft

    monkeypatch.setattr(detection._Linear, "_equalised", listened_to)
    monkeypatch.setattr(detection._Equaliser, "work", listened_to)
    monkeypatch.setenv("OWCLINK_FUSE", "0")  # a fused chain never calls work
    scenario = paper(KINDS[kind])
    result, frame = studies.walk(scenario, 0.04, quiet=True), scenario.frame_layout
    rate_hz = 1e6 * (frame.payload / frame.symbols if frame else 1)
    assert [moment.row for moment in result.moments] == [0, 1, 2, 3]
    for moment in result.moments:
        assert len(moment.time_s) > 100 and set(moment.time_s // 0.01) == {moment.row}
        items = np.rint(moment.time_s * rate_hz).astype(int)
        expected = np.concatenate([sliced[item] for item in items]).astype(np.float32)
        np.testing.assert_array_equal(moment.soft_a[~np.isnan(moment.soft_a)], expected)
    if kind == "adaptive":
        assert len({order for moment in result.moments for order in moment.orders}) > 1


@pytest.mark.parametrize("kind", ["ideal", "late frames", "pilots with taps", "some LEDs"])
def test_where_every_symbol_is_kept_the_wrong_ones_are_those_that_were_counted(kind):
    noisy = {"report.step_s": 0.002, "noise.ebn0_db": 160 if kind == "some LEDs" else 212}
    result = studies.walk(paper(KINDS[kind] | noisy), 0.02, quiet=True)
    assert result.in_outage.all()
    wrong = np.concatenate([moment.wrong.any(axis=1) for moment in result.moments])
    assert (len(wrong), wrong.sum()) == (result.counts.symbols, result.counts.symbol_errors)


@pytest.mark.parametrize("kind", ["ideal", "ideal with taps", "pilots", "pilots with taps"])
def test_the_gain_is_that_before_any_filter(kind):
    scenario = paper(KINDS[kind] | {"noise.ebn0_db": 235, "photodiodes.responsivity_a_per_w": 0.5})
    # Of a pulse that is held for a period, a pole at the symbol rate passes this share on average.
    share = 1 - (1 - np.exp(-2 * np.pi)) / (2 * np.pi) if "taps" in kind else 1
    for moment in studies.walk(scenario, 0.04, quiet=True).moments:
        poses = scenario.trajectory(walking=True).poses(moment.gain_time_s)
        true = 0.5 * share * scenario.scene.gain(poses.position_m, poses.rotation)
        np.testing.assert_allclose(moment.gains, true, rtol=2e-3)


@pytest.mark.parametrize("kind", ["ideal with taps", "adaptive", "late frames"])
def test_moments_change_no_count_and_depend_on_no_chunk_size(kind):
    scenario = paper(KINDS[kind] | {"report.step_s": 0.0031})
    usual, bare = (studies.walk(scenario, 0.07, quiet=True, moments=on) for on in (True, False))
    assert not bare.moments and len(usual.moments) == 23
    np.testing.assert_equal(vars(usual.trace), vars(bare.trace))
    assert usual.to_dict() | {"stream_seconds": 0} == bare.to_dict() | {"stream_seconds": 0}
    chunked = studies.walk(scenario, 0.07, chunk=331, quiet=True)
    np.testing.assert_equal(fields(chunked), fields(usual))


@pytest.mark.slow
def test_moments_are_the_same_in_three_processes():
    scenario = paper(KINDS["adaptive"])
    whole, split = (studies.walk(scenario, 0.2, split=on, quiet=True) for on in (False, True))
    assert len(whole.moments) == 20
    np.testing.assert_equal(fields(split), fields(whole))


def test_an_outage_shows_a_short_burst_late_in_its_stretch():
    result = studies.walk(paper(burst(28_700, 28_800)), 0.04, quiet=True)
    assert result.in_outage.tolist() == [False, False, True, False]
    moment = result.moments[2]
    wrong_s = moment.time_s[moment.wrong.any(axis=1)]
    assert len(wrong_s) > 10 and wrong_s.min() >= 0.0287 and wrong_s.max() < 0.0288
    assert moment.worst_s in wrong_s


def test_frames_that_were_never_found_have_no_symbols_and_later_ones_keep_their_place():
    result = studies.walk(paper(PILOTS | burst(10_000, 24_000, 0)), 0.04, quiet=True)
    lost, partly, after = result.moments[1:]
    assert result.in_outage.tolist() == [False, True, True, False]
    assert not len(lost.time_s) and not len(lost.gains)
    assert 0.024 <= partly.time_s[0] < 0.02401 and not after.wrong.any()


def test_a_detector_with_no_soft_currents_is_stood_in_for_by_mmse():
    ml, mmse = (
        studies.walk(paper({"receiver.detector": name, "noise.ebn0_db": 235}), 0.01)
        for name in ("ml", "mmse")
    )
    np.testing.assert_equal(fields(ml), fields(mmse))
    assert moments.equaliser_kind(ml.scenario) == ("mmse", False)
    assert moments.equaliser_kind(mmse.scenario) == ("mmse", True)


def test_a_long_walk_keeps_few_moments_and_a_lone_outage_beside_a_long_one(monkeypatch):
    monkeypatch.setattr(moments, "MOST_MOMENTS", 20)
    lone = burst(351_000, 351_020)["custom.burst"]
    changes = burst(20_000, 120_000) | {"custom.lone": lone, "noise.ebn0_db": 300}
    result = studies.walk(paper(changes | {"report.step_s": 0.001}), 0.4, quiet=True)
    rows = np.array([moment.row for moment in result.moments])
    assert result.in_outage.sum() == 101 and 351 in rows
    assert 5 <= result.in_outage[rows].sum() <= 10
    assert rows[~result.in_outage[rows]].tolist() == [0, *range(120, 400, 20)]


def test_symbols_do_not_pile_up_while_no_frame_is_found(monkeypatch):
    waiting, on_picks = [], moments.MomentKeeper._on_picks

    def watched(keeper):
        on_picks(keeper)
        waiting.append(sum(len(piece.values) for piece in keeper._sent.picks.pieces))

    monkeypatch.setattr(moments.MomentKeeper, "_on_picks", watched)
    studies.walk(paper(PILOTS | burst(2000, 10**9, 0)), 1, chunk=10_000, quiet=True)
    # The counter waits ten stretches for a frame, and sixteen are judged at a time.
    assert 0 < max(waiting) < 30 * moments.OUTAGE_SYMBOLS
