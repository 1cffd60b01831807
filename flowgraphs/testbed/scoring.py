"""Keeps the score of a link whose samples can be lost.

A frame counts once the next one has come on time: only that shows that none of it was dropped.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from owclink._support.arrays import Bytes, Floats
from owclink.blocks.counting.counting import BerCounter
from owclink.blocks.frames.framing import FRAME, FrameStart
from owclink.blocks.general.bits import BitSource
from owclink.blocks.state import CHANNEL, ChannelState
from owclink.modem import ErrorCounts
from owclink.runtime import RandomStream, Sink, Stream, Tag


class PayloadBits(BitSource):
    """The bits of a scenario's link. The counter has a second such source for its reference.

    With no queue from transmitter to counter, a testbed may hold or drop any amount.
    """

    seed: int = 0
    items: float = np.inf

    def setup(self, wanted: Stream) -> Stream:
        self.random = RandomStream(self.seed, "BitSource")
        return super().setup(wanted)

    def work(self, items: int) -> Bytes:
        return super().work(items)[: int(min(items, self.items - self.first_item))]


class FrameCounter(BerCounter):
    """``confirmed`` has the counts of the intact frames before number ``frames``."""

    frames: float = np.inf

    confirmed = ErrorCounts()
    _is_closed = _has_gaps = False

    def on_tag(self, tag: Tag) -> None:
        super().on_tag(tag)
        if isinstance(tag.value, FrameStart) and not self._is_closed:
            self.confirmed = self.intact
            self._has_gaps = self._has_gaps or bool(tag.value.slip_items or self.lost.bits)
            self._is_closed = tag.value.number >= self.frames

    def warnings(self) -> Iterable[str]:
        """A ``BerCounter`` would say that lost bits count as wrong, and here they do not."""
        if self._has_gaps:
            yield "Some frames were lost or cut by drops; the BER leaves those out."


class FrameLog(Sink):
    """Watches a PilotReceiver for the slips, and the mean channel state, of the same frames."""

    frames: float = np.inf
    state_key: str = CHANNEL
    """Of the tags that hold the state to average."""

    def check(self) -> None:
        self.latest: FrameStart | None = None
        self.found = self.intact = 0
        self.slips: list[tuple[int, int]] = []
        """The number of the first frame after each, and the symbols gained."""
        self._state: ChannelState | None = None
        self._sums: list[Any] = [0.0, 0.0, 0.0]

    @property
    def is_closed(self) -> bool:
        return self.latest is not None and self.latest.number >= self.frames

    @property
    def mean_state(self) -> ChannelState | None:
        if not (self.intact and self._state):
            return None
        return ChannelState(*(total / self.intact for total in self._sums))

    def on_tag(self, tag: Tag) -> None:
        if tag.key == self.state_key:
            self._state = tag.value
        elif tag.key == FRAME and isinstance(tag.value, FrameStart) and not self.is_closed:
            self.latest, state = tag.value, self._state
            self.found += 1
            if tag.value.slip_items:
                self.slips.append((tag.value.number, tag.value.slip_items))
            self.intact += tag.value.in_step
            if tag.value.in_step and state:
                parts = state.gain, state.offset, state.noise_variance
                self._sums = [total + part for total, part in zip(self._sums, parts, strict=True)]

    def work(self, samples: Floats) -> None:
        pass
