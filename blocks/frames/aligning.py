"""Keeps a block that takes groups of items in step with the transmitter, whatever is lost."""

from dataclasses import replace

from owclink._support import checks
from owclink._support.arrays import Array
from owclink.blocks.frames.framing import FRAME, FrameGap, FrameStart
from owclink.runtime import Block, Tag


class FrameAligner(Block):
    """Goes between a PilotReceiver and a decoder of your own that takes groups of items.

    After a delay or a loss it adds zeros to the gap, so that each group is one that the transmitter
    made. It also lets a BerCounter pair frames behind blocks that change the number of items.
    """

    items: int = 1
    """The items of a group."""

    variable_rate = True
    live_settings = ()

    def check(self) -> None:
        self.items = checks.whole("items", self.items, 1, 1 << 24)
        self._made = self._owed = 0

    def on_tag(self, tag: Tag) -> None:
        value = tag.value
        if tag.key == FRAME and isinstance(value, FrameStart):
            self._owed = (value.number * value.payload - self._made) % self.items
            if self._owed:
                self.add_tag(FRAME, FrameGap())
            value = replace(value, rate_hz=value.rate_hz or self.output_streams[0].rate_hz)
        self.add_tag(tag.key, value, at=self._owed)

    def work(self, chunk: Array) -> Array:
        owed, self._owed = self._owed, 0
        self._made += owed + len(chunk)
        if not owed:
            return chunk
        out = self.new_chunk(owed + len(chunk))
        out[:owed], out[owed:] = 0, chunk
        return out
