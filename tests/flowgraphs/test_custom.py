"""A user's block at each place of the link."""

import math
from fractions import Fraction

import numpy as np
import pytest

from owclink import Block, Group, Sink, blocks, studies
from owclink.errors import InputError
from owclink.flowgraphs import STAGES, build_link
from owclink.scenario import load_scenario

IDEAL = {"noise.ebn0_db": 212}
PILOTS = IDEAL | {"receiver.csi": "pilots", "frame.symbols": 2000}
ADAPTIVE = PILOTS | {"adaptation.enabled": True, "adaptation.latency_s": 1e-4}
links = pytest.mark.parametrize("link", [IDEAL, PILOTS, ADAPTIVE], ids=["ideal", "pilots", "adapt"])


def scenario(link=IDEAL, **custom):
    return load_scenario("paper", link | {"custom": custom})


def run(link=IDEAL, **custom):
    return studies.run(scenario(link, **custom), 6000)


class Copy(Block):
    def work(self, chunk):
        return chunk.copy()


class Invert(Block):
    def work(self, bits):
        return bits ^ 1


class LeastSquares(blocks.Detector):
    scale: float = 1.0

    def decide(self, samples, state):
        return self.scale * (samples - state.offset) @ np.linalg.pinv(state.gain).T


@links
def test_blocks_that_change_nothing_change_no_count_anywhere(link):
    places = [(side, stage) for stage in STAGES for side in ("before", "after")][1:-1]
    if link is ADAPTIVE:
        places = [p for p in places if p not in (("after", "detector"), ("before", "demapper"))]
    copies = {f"{side}-{stage}": {"block": Copy, side: stage} for side, stage in places}
    plain = run(link).counts
    assert plain.bit_errors > 0
    assert run(link, **copies).counts == plain


def test_a_block_of_a_built_in_kind_takes_no_random_numbers_from_it():
    quiet = {"block": "Awgn", "before": "noise", "sigma": 0}
    assert run(quiet=quiet).counts == run().counts


@links
def test_a_scrambler_lies_inside_the_count(link):
    scrambler = {"block": Invert, "after": "source"}
    assert run(link, a=scrambler).counts.ber > 0.8
    assert run(link, a=scrambler, b={"block": Invert, "before": "counter"}).counts.ber < 0.1


class Repeat(Block):
    group_items, rate_ratio, input_lanes = 1, 3, 8

    def work(self, bits):
        return np.repeat(bits, 3, axis=0)


class Vote(Block):
    group_items, rate_ratio = 3, Fraction(1, 3)

    def work(self, bits):
        return (bits.reshape(-1, 3, 8).sum(axis=1) > 1).astype(np.uint8)


def test_a_repetition_code_gives_the_majority_of_independent_errors():
    link = {"channel.gain": np.eye(8), "modulation.order": 1, "noise.sigma_a": 0.25}
    link |= {"receiver.detector": "zf"}
    code = {"e": {"block": Repeat, "replaces": "encoder"}, "d": {"block": Vote, "after": "decoder"}}
    counts = run(link, **code).counts
    levels = scenario(link).signals.levels_a
    p = math.erfc((levels[1] - levels[0]) / 2 / 0.25 / math.sqrt(2)) / 2
    expected = (3 * p**2 - 2 * p**3) * counts.bits
    assert counts.bits == 8 * 2000
    assert abs(counts.bit_errors - expected) < 4 * math.sqrt(expected)
    with pytest.raises(InputError, match="d: Vote changes the number of items"):
        run(ADAPTIVE, **code)


class Blackout(Block):
    def work(self, light):
        items = self.first_item + np.arange(len(light))
        return light * ((items < 3900) | (items >= 5900))[:, None]


@pytest.mark.parametrize("symbols", [2000, 2001, 2002])
@pytest.mark.parametrize("delay", [0, 50, 51])
def test_a_decoder_behind_pilots_may_change_the_number_of_items(symbols, delay):
    link = {"channel.gain": np.eye(4), "noise.sigma_a": 1e-3, "receiver.csi": "pilots"}
    link |= {"frame.symbols": symbols, "channel.delay_symbols": delay}
    code = {"e": {"block": Repeat, "replaces": "encoder"}, "d": {"block": Vote, "after": "decoder"}}
    payload = scenario(link).frame_layout.payload
    clear = studies.run(scenario(link, **code), 6 * payload).counts
    assert (clear.symbols, clear.bit_errors, clear.frames) == (2 * payload, 0, 6)

    dark = scenario(link, **code, b={"block": Blackout, "after": "led"})
    result = studies.run(dark, 6 * payload)
    assert abs(result.events["BerCounter.lost_bits"] - 8 * payload / 3) < 8
    # Half of a lost frame is wrong, and at most the dark end of the frame before it.
    assert result.counts.bit_errors < 8 * (payload / 2 + 110) / 3
    assert result.counts.symbols == 2 * payload
    assert studies.run(dark, 6 * payload, chunk=77).counts == result.counts


@links
def test_a_detector_counts_as_the_built_in_one_that_it_equals(link):
    mine = {"block": LeastSquares, "replaces": "detector"}
    result = run(link, mine=mine)
    assert result.counts == run(link | {"receiver.detector": "zf"}).counts
    assert "MMSE" not in result.description
    assert "mine (LeastSquares) in place of detector" in result.description
    assert run(link, mine=mine | {"scale": 0.0}).counts.ber > 0.3


@links
def test_built_in_blocks_rebuild_their_stages_from_what_the_link_fills_in(link):
    names = {"counter": "BerCounter", "mapper": "AdaptiveMapper" if link is ADAPTIVE else "Mapper"}
    names |= {} if link is IDEAL else {"framer": "Framer", "sync": "PilotReceiver"}
    custom = {stage: {"block": name, "replaces": stage} for stage, name in names.items()}
    own, plain = (studies.walk(scenario(link, **c), 0.001) for c in (custom, {}))
    assert own.counts == plain.counts


def test_blocks_at_one_place_run_in_the_order_given():
    double = {"block": "Gain", "after": "mapper", "gain": 2}
    shift = {"block": "Gain", "after": "mapper", "offset": 1}
    peek = {"block": "Probe", "before": "dac"}
    top = scenario().signals.levels_a[-1]
    assert run(a=double, b=shift, peek=peek).custom["peek"].peak.max() == 2 * top + 1
    assert run(b=shift, a=double, peek=peek).custom["peek"].peak.max() == 2 * (top + 1)
    assert scenario(a=double, b=shift).fingerprint() != scenario(b=shift, a=double).fingerprint()


class Compare(Sink):
    inputs = ("in", "sent")
    mixed_inputs = True
    signals: object = None
    wrong = 0

    def work(self, indices, sent):
        self.wrong += int((self.signals.levels_a[indices] != sent).any(axis=1).sum())


def test_a_sink_hangs_on_a_branch_and_may_ask_for_what_was_sent():
    result = run(genie={"block": Compare, "after": "detector"})
    assert result.counts == run().counts
    assert result.custom["genie"].wrong == result.counts.symbol_errors > 0


def test_an_untold_block_leaves_the_ebn0_unknown_and_is_warned_of():
    with pytest.warns(UserWarning, match="custom.n replaces the noise and leaves the channel"):
        silent = run({}, n={"block": Copy, "replaces": "noise"})
    assert silent.counts.bit_errors == 0
    assert silent.to_dict()["ebn0_tx_db"] is silent.to_dict()["ebn0_rx_db"] is None
    dimmed = run(c={"block": Copy, "after": "channel"})
    assert dimmed.ebn0_tx_db == pytest.approx(212) and math.isnan(dimmed.ebn0_rx_db)
    told = run(c={"block": "Gain", "after": "channel", "gain": 0.1})
    assert told.ebn0_rx_db == pytest.approx(run().ebn0_rx_db - 20)


class Forget(Copy):
    def on_tag(self, tag):
        return None


def test_a_dropped_state_is_never_silent():
    with pytest.raises(InputError, match="no channel state has reached"):
        run(f={"block": Forget, "after": "adc"})
    with pytest.warns(UserWarning, match="dropped the channel state"):
        run({"noise.sigma_a": 1e-9}, f={"block": Forget, "after": "led"})
    assert run(PILOTS, f={"block": Forget, "after": "adc"}).counts == run(PILOTS).counts


class Linear(Group):
    signals: object = None

    def wire(self, graph):
        graph.chain(self, blocks.MmseEqualiser(self.signals), blocks.Slicer(self.signals), self)


class Quiet(Group):
    def wire(self, graph):
        self.probe = blocks.Probe()
        graph.chain(self, blocks.Awgn(sigma=0), self.probe, self)


def test_a_group_is_a_custom_block():
    result = run(d={"block": Linear, "replaces": "detector"}, q={"block": Quiet, "after": "led"})
    assert result.counts == run().counts
    assert result.custom["q"].probe.items == 6000


@pytest.mark.parametrize(
    ("link", "table", "message"),
    [
        (IDEAL, {"block": Copy, "before": "source"}, "no stream runs before the source"),
        (IDEAL, {"block": Copy, "replaces": "source"}, "has an input"),
        (IDEAL, {"block": "BitSource", "after": "led"}, "has no input"),
        (IDEAL, {"block": Copy, "replaces": "counter"}, "one BerCounter"),
        (IDEAL, {"block": "ArraySink", "replaces": "adc"}, "has no output"),
        (IDEAL, {"block": "Framer", "replaces": "framer"}, 'receiver.csi = "pilots"'),
        (IDEAL, {"block": "Head", "after": "adc"}, "set custom.x.items"),
        (IDEAL, {"block": "Delay", "after": "adc", "items": -1}, "custom.x: items"),
        (ADAPTIVE, {"block": "ZfEqualiser", "replaces": "detector"}, "blocks.Detector"),
        (ADAPTIVE, {"block": Copy, "after": "detector"}, "no level indices"),
        (ADAPTIVE, {"block": "Mapper", "replaces": "mapper"}, "AdaptiveMapper"),
    ],
)
def test_a_block_that_cannot_work_there_is_refused(link, table, message):
    with pytest.raises(InputError, match=message):
        _ = build_link(scenario(link, x=table)).graph
