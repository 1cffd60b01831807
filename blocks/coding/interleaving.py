"""The interleaver as blocks of its own, for codes other than the built-in ones."""

import numpy as np

from owclink._support import checks
from owclink._support.arrays import Array
from owclink.modem.coding.interleaving import interleaving
from owclink.runtime import Block, Stream


class _Reordering(Block):
    items: int
    """The items of a group."""

    live_settings = ()

    def check(self) -> None:
        self.group_items = checks.whole("items", self.items, 1)

    def setup(self, stream: Stream) -> None:
        self._sources = interleaving(self.group_items * stream.lanes)

    def work(self, chunk: Array) -> Array:
        out = self.new_chunk(len(chunk))
        out[:] = chunk.reshape(-1, len(self._sources)).take(self._sources, 1).reshape(chunk.shape)
        return out


class Interleaver(_Reordering):
    """Spreads the values of each group of items over that group; see `modem.interleaving`.

    Values of any type are counted item by item. An Encoder needs none, since it has its own.

    >>> from owclink import run_block
    >>> run_block(Interleaver(4), np.arange(8.0).reshape(4, 2)).data.tolist()
    [[0.0, 3.0], [6.0, 1.0], [4.0, 7.0], [2.0, 5.0]]
    """

    def setup(self, stream: Stream) -> None:
        super().setup(stream)
        self._sources = np.argsort(self._sources)


class Deinterleaver(_Reordering):
    """Undoes an Interleaver of as many items, for bits or soft bits."""
