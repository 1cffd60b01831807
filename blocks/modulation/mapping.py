"""From bits to LED currents and back, for any signal set. One item is one channel use."""

from collections.abc import Iterable

import numpy as np

from owclink._support import checks
from owclink._support.arrays import Bytes, Floats
from owclink._support.calls import Call
from owclink.blocks.state import CHANNEL, ChannelState, LinkBlock, Modulator, first_state_of
from owclink.modem import SignalSet
from owclink.modem.detection.linear import check_signals
from owclink.modem.signals.chunks import BYTE, FLOAT, incoming
from owclink.runtime import Stream
from owclink.runtime.tiled import TiledBlock


class Mapper(Modulator, TiledBlock):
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
    _has_begun = False

    def check(self) -> None:
        check_signals(self.signals)
        if self.rate_hz is not None:
            checks.positive("rate_hz", self.rate_hz)
        self.input_lanes = self.signals.bits

    def setup(self, bits: Stream) -> Stream:
        return bits.like(dtype=np.float64, lanes=self.signals.leds)

    def _calls(self, bits: Bytes, out: Floats) -> Iterable[Call]:
        if not self._has_begun:
            self._has_begun = True
            self.add_tag(CHANNEL, first_state_of(self.signals, self))
        return self.signals._mapping(incoming("bits", bits, self.signals.bits, BYTE), out)


class _Decider(LinkBlock, TiledBlock):
    outside = 0

    def follow(self, state: ChannelState) -> None:
        return None

    def _count(self, outside: int) -> None:
        self.outside += outside


class Slicer(_Decider):
    """Turns soft currents into the level indices of the nearest valid vector.

    Each LED is cut at the midpoints of the levels. ``outside`` counts the items for which that
    gave no vector of the set.
    """

    signals: SignalSet
    """The signal set, the same at both ends."""

    def check(self) -> None:
        check_signals(self.signals)
        self.input_lanes = self.signals.leds

    def setup(self, soft: Stream) -> Stream:
        return soft.like(dtype=np.uint8)

    def _calls(self, soft: Floats, out: Bytes) -> Iterable[Call]:
        soft = incoming("soft currents", soft, self.signals.leds, FLOAT)
        return self.signals._slicing(soft, out, self._count)


class Demapper(_Decider):
    """Turns level indices into bits, one a lane.

    Indices that name no vector of the set count in ``outside``, and get the bits of the nearest.
    """

    signals: SignalSet
    """The signal set, the same at both ends."""

    input_dtype = np.uint8

    def check(self) -> None:
        check_signals(self.signals)
        self.input_lanes = self.signals.leds

    def setup(self, indices: Stream) -> Stream:
        return indices.like(lanes=self.signals.bits)

    def _calls(self, indices: Bytes, out: Bytes) -> Iterable[Call]:
        indices = incoming("level indices", indices, self.signals.leds, BYTE)
        return self.signals._demapping(indices, out, self._count)
