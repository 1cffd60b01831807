"""The base class of users' blocks that numba compiles."""

import inspect
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Annotated, Any

import numba
import numpy as np
from numba import types
from numba.core.errors import NumbaError

from owclink._support.arrays import Array
from owclink._support.calls import Call
from owclink._support.code_hash import code_hash
from owclink._support.compiled import Item, Kernel, lane
from owclink.errors import BlockError, InputError
from owclink.runtime.tiled import TiledBlock

_MOST_KEPT = 128
_kernels: dict[tuple[Any, ...], Kernel] = {}


class CompiledBlock(TiledBlock):
    """A block made from a function that numba compiles. It is fused with its compiled neighbours.

    Define one static method: ``each_value(value, ...)``, which returns the output for one value of
    one lane, or ``each_tile(samples, out, ...)``, which fills ``out`` for some items in a row.

    >>> from owclink import run_block
    >>> class Limiter(CompiledBlock):
    ...     limit: float = 1.0
    ...     @staticmethod
    ...     def each_value(value, limit):
    ...         return min(value, limit)
    >>> run_block(Limiter(2.0), [1.0, 3.0]).data.tolist()
    [[1.0], [2.0]]

    Each further argument gets the block's attribute of that name, which is a number, a tuple of
    numbers or an array. An array keeps state from call to call. ``each_tile`` may also take
    ``first_item``, the place of ``samples`` in the stream.
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name in ("each_value", "each_tile"):
            if name in vars(cls) and not isinstance(vars(cls)[name], staticmethod):
                raise InputError(
                    f"{cls.__name__}.{name} must be a @staticmethod, since numba cannot compile "
                    "self; name the attributes that it needs as its arguments"
                )

    def _calls_last(self) -> int:
        return 1  # any attribute may be assigned at any time

    def _calls(self, samples: Array, out: Array) -> Iterator[Call]:
        function, is_per_value = self._function()
        names = list(inspect.signature(function).parameters)[1 if is_per_value else 2 :]
        if is_per_value and "first_item" in names:
            raise InputError("each_value cannot take first_item; write each_tile")
        values = tuple(self._argument(name) for name in names)
        chunk_out = _chunk_hint(out.dtype, readonly=False)
        hints = [_chunk_hint(samples.dtype, readonly=True), chunk_out]
        if is_per_value:
            hints.append(_hint(values))
            yield Call(self._kernel(function, hints, per_value=True), (samples, out, values))
        else:
            hints += [
                Item if n == "first_item" else _hint(v) for n, v in zip(names, values, strict=True)
            ]
            yield Call(_ours(_clear, chunk_out), (out,))
            yield Call(self._kernel(function, hints, per_value=False), (samples, out, *values))
        if out.dtype.kind in "fc":
            yield Call(_ours(_is_finite, chunk_out), (out,), _refuse_infinity)

    def _function(self) -> tuple[Callable[..., Any], bool]:
        per_value, per_tile = getattr(self, "each_value", None), getattr(self, "each_tile", None)
        if (per_value is None) == (per_tile is None):
            raise InputError("a CompiledBlock needs either each_value or each_tile")
        if per_value and self.output_streams[0].lanes != self._worker.inputs[0].stream.lanes:
            raise InputError("each_value cannot change the number of lanes; write each_tile")
        function: Any = per_value or per_tile
        return getattr(function, "py_func", function), per_tile is None

    def _argument(self, name: str) -> Any:
        if not hasattr(self, name):
            raise InputError(f"its function takes {name!r}, and it has no attribute of that name")
        return _plain(name, getattr(self, name))

    def _kernel(self, function: Callable[..., Any], hints: list[Any], *, per_value: bool) -> Kernel:
        """numba freezes the globals that a function reads, and the hash tells if they changed."""
        if not hasattr(self, "_code_hash"):
            self._code_hash = code_hash(function)
        key = self._code_hash, per_value, *hints
        if key not in _kernels:
            kernel = Kernel(_over_values(function) if per_value else function, hints, is_ours=False)
            try:
                returned = kernel.dispatcher.nopython_signatures[0].return_type
            except NumbaError as error:
                raise BlockError(f"numba cannot compile its function.\n{error}") from None
            if returned != types.none:
                raise BlockError("each_tile must fill out, and return nothing")
            if len(_kernels) >= _MOST_KEPT:
                _kernels.clear()
            _kernels[key] = kernel
        return _kernels[key]


def _plain(name: str, value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool | int | float | complex):
        return value
    if isinstance(value, tuple):
        return tuple(map(partial(_plain, name), value))
    if isinstance(value, np.ndarray) and value.dtype.kind in "buifc" and value.dtype.isnative:
        if not value.flags.c_contiguous:
            raise InputError(f"{name} must be in C order; make it with np.ascontiguousarray")
        return value
    raise InputError(
        f"a compiled function takes numbers, tuples and arrays of numbers, and {name} is "
        f"{value!r:.40}; convert it in check"
    )


def _hint(value: Any) -> Any:
    return Annotated[Any, numba.typeof(value)]


def _chunk_hint(dtype: np.dtype[Any], *, readonly: bool) -> Any:
    return Annotated[Any, types.Array(numba.from_dtype(dtype), 2, "A", readonly=readonly)]


def _over_values(function: Callable[..., Any]) -> Callable[..., None]:
    each_value = numba.njit(boundscheck=True, error_model="numpy")(function)

    def each_tile(samples: Array, out: Array, arguments: tuple[Any, ...]) -> None:
        for index in range(samples.shape[1]):
            x, y = lane(samples, index), lane(out, index)
            for i in range(len(x)):
                y[i] = each_value(x[i], *arguments)

    return each_tile


@cache
def _ours(function: Callable[..., Any], hint: Any) -> Kernel:
    return Kernel(function, [hint])


def _clear(out: Array) -> None:
    for index in range(out.shape[1]):
        y = lane(out, index)
        for i in range(len(y)):
            y[i] = 0


def _is_finite(chunk: Array) -> bool:
    flaws = 0
    for index in range(chunk.shape[1]):
        x = lane(chunk, index)
        for i in range(len(x)):
            flaws += x[i] - x[i] != 0
    return flaws == 0


def _refuse_infinity(_: int) -> None:
    raise BlockError("its function gave a NaN or an infinity")
