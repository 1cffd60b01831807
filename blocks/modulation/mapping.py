"""From bits to LED currents and back, for any signal set. One item is one channel use."""

import numpy as np

from owclink._support import checks
from owclink._support.arrays import Bytes, Floats
from owclink.blocks.state import CHANNEL, ChannelState, LinkBlock, first_state_of
from owclink.modem import SignalSet
from owclink.modem.detection.linear import check_signals
from owclink.runtime import Block, Stream


class Mapper(Block):
    """Turns bits, one a lane with the most significant first, into one current an LED.

    Its first item carries the channel state, which later blocks keep true.

    >>> from owclink import modem
    >>> from owclink.runtime import run_block
    >>> run_block(Mapper(modem.flim(leds=2)), np.uint8([[0, 1, 1, 0]])).data
    array([[0.5, 0.8]])
    """

    signals: SignalSet
    """The signal set, the same at both ends."""
    rate_hz: float | None = None
    """Symbols a second; by default the rate of the input."""

    input_dtype = np.uint8
    live_settings = ()

    def check(self) -> None:
        check_signals(self.signals)
        if self.rate_hz is not None:
            checks.positive("rate_hz", self.rate_hz)
        self.input_lanes = self.signals.bits

    def setup(self, bits: Stream) -> Stream:
        return bits.like(dtype=np.float64, lanes=self.signals.leds)

    def work(self, bits: Bytes) -> Floats:
        if self.first_item == 0:
            self.add_tag(CHANNEL, first_state_of(self.signals, self))
        return self.signals.to_currents(bits, self.new_chunk(len(bits)))


class Slicer(LinkBlock):
    """Turns soft currents into the level indices of the nearest valid vector.

    Each LED is cut at the midpoints of the levels. ``outside`` counts the items for which that
    gave no vector of the set.
    """

    signals: SignalSet
    """The signal set, the same at both ends."""

    outside = 0

    def check(self) -> None:
        check_signals(self.signals)
        self.input_lanes = self.signals.leds

    def setup(self, soft: Stream) -> Stream:
        return soft.like(dtype=np.uint8)

    def follow(self, state: ChannelState) -> None:
        return None

    def work(self, soft: Floats) -> Bytes:
        indices, outside = self.signals.nearest(soft, self.new_chunk(len(soft)))
        self.outside += outside
        return indices


class Demapper(LinkBlock):
    """Turns level indices into bits, one a lane.

    Indices that name no vector of the set count in ``outside``, and get the bits of the nearest.
    """

    signals: SignalSet
    """The signal set, the same at both ends."""

    input_dtype = np.uint8
    outside = 0

    def check(self) -> None:
        check_signals(self.signals)
        self.input_lanes = self.signals.leds

    def setup(self, indices: Stream) -> Stream:
        return indices.like(lanes=self.signals.bits)

    def follow(self, state: ChannelState) -> None:
        return None

    def work(self, indices: Bytes) -> Bytes:
        bits, outside = self.signals.to_bits(indices, self.new_chunk(len(indices)))
        self.outside += outside
        return bits
