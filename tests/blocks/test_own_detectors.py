"""A user's Detector, wherever a built-in one can stand."""

import numpy as np
import pytest

from owclink import Flowgraph, blocks, modem, run_block
from owclink.blocks import CHANNEL, ChannelState
from owclink.errors import BlockError, InputError
from owclink.runtime import Tag

GAIN = np.array([[1, 0.3, 0.1], [0.2, 1, 0.3], [0.1, 0.4, 1]])
SIGNALS = modem.flim(leds=3, order=3)


class Inverse(blocks.Detector):
    def prepare(self, state):
        self.inverse = np.linalg.pinv(state.gain)

    def decide(self, samples, state):
        return (samples - state.offset) @ self.inverse.T


class Indices(Inverse):
    def decide(self, samples, state):
        return np.abs(super().decide(samples, state)[..., None] - self.signals.levels_a).argmin(2)


def counts(knowledge, detector):
    bits, errors, graph = blocks.BitSource(), blocks.BerCounter(), Flowgraph(seed=4)
    channel = blocks.MatrixChannel(GAIN), blocks.Gain(1.0, 0.3), blocks.Awgn(sigma=0.03)
    if knowledge == "adaptive":
        frame = modem.Frame(modem.ModeSet(3, (1, 3)), symbols=2000)
        mapper, receiver = (
            blocks.AdaptiveMapper(frame),
            blocks.PilotReceiver(frame, modem.Adaptation(0.1)),
        )
        back = receiver, blocks.AdaptiveDetector(frame, detector)
        graph.chain(bits, mapper, blocks.Framer(frame, rate_hz=1e6), *channel, *back, errors)
        graph.connect(mapper.sent, errors.reference)
        graph.connect_messages(receiver, mapper, latency_s=1e-3)
    else:
        frame = modem.Frame(SIGNALS, symbols=2000)
        if knowledge == "pilots":
            channel = blocks.Framer(frame), *channel, blocks.PilotReceiver(frame)
        own = callable(detector)
        back = [detector(SIGNALS)] if own else [blocks.ZfEqualiser(SIGNALS), blocks.Slicer(SIGNALS)]
        graph.chain(bits, blocks.Mapper(SIGNALS), *channel, *back, blocks.Demapper(SIGNALS), errors)
        graph.connect(bits, errors.reference)
    graph.run(items=20_000)
    return errors.result


@pytest.mark.parametrize("knowledge", ["ideal", "pilots", "adaptive"])
def test_a_detector_that_inverts_the_channel_counts_as_zero_forcing_does(knowledge):
    expected = counts(knowledge, "zf")
    assert expected.bit_errors > 100
    assert counts(knowledge, Inverse) == counts(knowledge, Indices) == expected


@pytest.mark.parametrize(
    ("returned", "message"),
    [(np.zeros((5, 2)), r"shape \(5, 2\)"), (np.full((5, 3), 4), "4 levels"), (None, "object")],
)
def test_a_wrong_decision_is_named(returned, message):
    class Wrong(blocks.Detector):
        def decide(self, samples, state):
            return returned

    tags = [Tag(0, CHANNEL, ChannelState.identity(3))]
    with pytest.raises(BlockError, match=f"Wrong.*{message}"):
        run_block(Wrong(SIGNALS), np.zeros((5, 3)), tags=tags)


def test_an_adaptive_link_needs_a_class_and_not_one_detector():
    with pytest.raises(InputError, match="give the class Inverse"):
        blocks.AdaptiveDetector(modem.Frame(modem.ModeSet(3)), Inverse(SIGNALS))
