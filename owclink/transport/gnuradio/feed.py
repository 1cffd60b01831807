"""The items and tags that have come by one socket, and the sender's count of them."""

from typing import Any

import numpy as np

from owclink._support.arrays import Array
from owclink.errors import PeerError
from owclink.transport.gnuradio import frames
from owclink.transport.gnuradio.frames import FrameTag


class Feed:
    """What is left of the latest frame. ``index`` is the sender's count of its start."""

    def __init__(self, dtype: np.dtype[Any], lanes: int, pass_tags: bool) -> None:
        self.lanes = lanes
        self.index = self._frame_start = 0
        self.items: Array = np.empty((0, lanes))
        self._tags: list[FrameTag] = []
        self._dtype, self._pass_tags = dtype, pass_tags

    def accept(self, data: bytes) -> None:
        if not (self._pass_tags or self.index):
            frames.refuse_header(data)
        frame = frames.unpack(data, self._dtype, self.lanes, pass_tags=self._pass_tags)
        first = self.index if frame.first_item is None else frame.first_item
        if first < self.index:
            raise PeerError(
                f"the sender's count went back from {self.index:,} to {first:,}{self._why(first)}"
            )
        if self._dtype.kind in "fc" and not np.isfinite(frame.items).all():
            raise PeerError(
                f"a sample is NaN or infinite; check that the other end sends {self._dtype}, "
                "in this byte order"
            )
        self.index = self._frame_start = first
        self.items, self._tags = frame.items, frame.tags

    def take(self, items: int) -> tuple[Array, list[FrameTag]]:
        start, self.index = self.index, self.index + items
        taken, self.items = self.items[:items], self.items[items:]
        return taken, [tag for tag in self._tags if start <= tag.item < self.index]

    def _why(self, first: int) -> str:
        """A count that went back, but not past the last frame, counts larger items than ours."""
        if first <= self._frame_start:
            return ", so its flowgraph was started again"
        return (
            f", so its items are larger than {self.lanes} × {self._dtype}{frames.matching_items()}"
        )
