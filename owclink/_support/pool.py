"""Memory for chunks: aligned, lane-major, and reused as soon as nothing refers to it."""

import sys
import threading
from collections import defaultdict
from typing import Any

import numpy as np

from owclink._support.arrays import Array

_LINE = 64  # bytes in a cache line
_HUGE_PAGE = 1 << 21  # NumPy asks Linux for these, which spare address translations
POOLED = np.dtype([("chunk_memory", f"V{_LINE}")])  # marks the memory that this module hands out
_MOST_KEPT = 24
_LARGEST_KEPT = 1 << 24


class _Pool(threading.local):
    def __init__(self) -> None:
        self.by_size: defaultdict[int, list[tuple[Array, int]]] = defaultdict(list)
        self.kept: set[int] = set()  # the ids of that memory


_pool = _Pool()
_UNUSED = next(sys.getrefcount(slot[0]) for slot in [(np.empty(1), 0)])


def new_chunk(items: int, lanes: int, dtype: np.dtype[Any]) -> Array:
    """An uninitialised ``(items, lanes)`` array, probably still warm in the cache."""
    itemsize = dtype.itemsize
    lane_bytes = (items * itemsize + _LINE - 1) & -_LINE
    size = 1 << (lane_bytes * lanes).bit_length()
    if _HUGE_PAGE // 16 < size < _HUGE_PAGE:
        size = _HUGE_PAGE
    slots = _pool.by_size[size]
    for slot in slots:
        # Every view of a buffer holds a reference to it, so a chunk that someone kept is safe.
        if sys.getrefcount(slot[0]) == _UNUSED:
            break
    else:
        if len(slots) < _MOST_KEPT and size <= _LARGEST_KEPT:
            slots.append(slot := _allocate(size, _HUGE_PAGE if size >= _HUGE_PAGE else _LINE))
            _pool.kept.add(id(slot[0]))
        else:
            slot = _allocate(lane_bytes * lanes, _LINE)
    return np.ndarray((items, lanes), dtype, slot[0], slot[1], (itemsize, lane_bytes))


def has_other_views(chunk: Array) -> bool:
    """Whether any other array refers to the chunk's memory."""
    return sys.getrefcount(chunk.base) - (id(chunk.base) in _pool.kept) > _UNUSED


def _allocate(size: int, alignment: int) -> tuple[Array, int]:
    """Memory, and the offset at which it is aligned."""
    memory = np.empty((size + alignment) // _LINE + 1, POOLED)
    return memory, -memory.ctypes.data % alignment
