"""The recent items of a stream, for whatever looks back."""

from collections import deque

import numpy as np

from owclink._support.arrays import Array
from owclink._support.pool import new_chunk

_SMALL_ITEMS = 512  # smaller chunks are merged, or a window would span hundreds


class History:
    """Keeps the chunks themselves, so that items are copied only where a window spans several.

    Chunks are lane-major, and must not change once appended. ``lead_items`` stand ahead of item 0:
    zeros, or with ``repeat_first`` copies of the first item.
    """

    def __init__(self, lead_items: int = 0, *, repeat_first: bool = False) -> None:
        self.start, self.end = -lead_items, 0
        self._repeat_first = repeat_first
        self._chunks: deque[Array] = deque()

    def append(self, chunk: Array) -> None:
        if self.start < 0 and len(chunk) and not self._chunks:
            lead = new_chunk(-self.start, chunk.shape[1], chunk.dtype)
            lead[:] = chunk[0] if self._repeat_first else 0
            self._chunks.append(_read_only(lead))
        self.end += len(chunk)
        if self._chunks and len(self._chunks[-1]) + len(chunk) <= _SMALL_ITEMS:
            self._chunks[-1] = _read_only(joined([self._chunks[-1], chunk]))
        elif len(chunk):
            self._chunks.append(_read_only(chunk))

    def repeat_last(self, items: int) -> None:
        last = self._chunks[-1]
        copies = new_chunk(items, last.shape[1], last.dtype)
        copies[:] = last[-1]
        self.append(copies)

    def forget_before(self, item: int) -> None:
        while self._chunks and self.start + len(self._chunks[0]) <= item:
            self.start += len(self._chunks.popleft())

    def window(self, start: int, stop: int) -> Array:
        """The items from ``start`` to before ``stop``, counted from the start of the stream.

        It can be written to only if it is a copy.
        """
        pieces, first = [], self.end
        for chunk in reversed(self._chunks):
            first -= len(chunk)
            if first < stop:
                pieces.append(chunk[max(start - first, 0) : stop - first])
            if first <= start:
                break
        return joined(pieces[::-1])


def _read_only(chunk: Array) -> Array:
    if chunk.flags.writeable:
        chunk = chunk.view()
        chunk.setflags(write=False)
    return chunk


def joined(pieces: list[Array]) -> Array:
    """One lane-major chunk of all the pieces."""
    if len(pieces) == 1:
        return pieces[0]
    out = new_chunk(sum(map(len, pieces)), pieces[0].shape[1], pieces[0].dtype)
    return np.concatenate(pieces, out=out)
