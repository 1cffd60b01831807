"""What a block returns, checked and made into a chunk."""

from typing import Any

import numpy as np

from owclink._support.arrays import Array
from owclink._support.pool import POOLED, has_other_views, new_chunk
from owclink.errors import BlockError
from owclink.runtime.stream import Stream

__all__ = ["adopt", "new_chunk"]


def adopt(returned: Any, stream: Stream) -> Array:
    """What a block returned, as a read-only chunk of ``stream`` that nobody can change."""
    try:
        ready = (
            returned.base.dtype is POOLED
            and returned.dtype == stream.dtype
            and returned.ndim == 2
            and returned.shape[1] == stream.lanes
            and returned.strides[0] == returned.itemsize
            # A block that has kept the rest of a new chunk may write to it again.
            and not (returned.flags.writeable and has_other_views(returned))
        )
    except AttributeError:
        ready = False
    chunk: Array = returned if ready else _checked_copy(returned, stream)
    chunk.setflags(write=False)
    return chunk


def _checked_copy(returned: Any, stream: Stream) -> Array:
    if returned is None:
        raise BlockError("work returned None; return an array of shape (items, lanes)")
    values = np.asarray(returned)
    if values.ndim == 1 and stream.lanes == 1:
        values = values[:, None]
    if values.shape[1:] != (stream.lanes,):
        raise BlockError(
            f"work returned the shape {values.shape}, not (items, {stream.lanes}); "
            "a block that changes the number of lanes says so in setup"
        )
    whole_numbers = values.dtype.kind in "bui"
    if values.dtype != stream.dtype and not whole_numbers:
        raise BlockError(
            f"work returned {values.dtype}, not {stream.dtype}; "
            "a block that changes the type says so in setup"
        )
    chunk = new_chunk(len(values), stream.lanes, stream.dtype)
    chunk[...] = values
    if whole_numbers:
        if values.dtype != stream.dtype and not np.array_equal(chunk, values):
            raise BlockError(f"work returned values that do not fit {stream.dtype}")
    elif not np.isfinite(chunk).all():
        item, lane = np.argwhere(~np.isfinite(chunk))[0]
        raise BlockError(f"work returned {chunk[item, lane]} in row {item}, lane {lane}")
    return chunk
