"""Checks of the ``(items, lanes)`` arrays that go to kernels, which check nothing themselves."""

import numpy as np
from numpy.typing import ArrayLike

from owclink._support.arrays import Array, lane_major
from owclink.errors import InputError

BYTE, FLOAT = np.dtype(np.uint8), np.dtype(np.float64)


def incoming(name: str, values: ArrayLike, lanes: int, dtype: np.dtype) -> Array:
    """``values`` as a lane-major chunk; a copy only if need be."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be rows of equal length") from None
    if array.ndim != 2 or array.shape[1] != lanes:
        raise InputError(f"{name} must have the shape (items, {lanes}), not {array.shape}")
    if array.dtype != dtype:
        if array.dtype.kind not in "biuf":
            raise InputError(f"{name} must be real numbers, not {array.dtype}")
        if dtype == BYTE and not np.isin(array, np.arange(256)).all():
            raise InputError(f"{name} must be whole numbers from 0 to 255")
    elif array.strides[0] == dtype.itemsize:
        return array
    return lane_major(array, dtype)


def require_bits(bits: Array) -> None:
    if (largest := bits.max(initial=0)) > 1:
        raise InputError(f"bits must be 0 or 1, not {largest}; split bytes with np.unpackbits")


def outgoing(out: Array | None, items: int, lanes: int, dtype: np.dtype) -> Array:
    """The caller's ``out`` once checked, or else a new lane-major chunk."""
    if out is None:
        return np.empty((items, lanes), dtype, order="F")
    if not (
        out.shape == (items, lanes)
        and out.dtype == dtype
        and (items <= 1 or out.strides[0] == dtype.itemsize)
    ):
        raise InputError(f"out must be np.empty(({items}, {lanes}), np.{dtype}, order='F')")
    return out
