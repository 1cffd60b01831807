"""numba kernels: typed by their annotations, compiled once on first use, cached on disk.

Kernels use no fast-math. A vector loop and its scalar tail then round alike, so results do not
depend on where a chunk begins.
"""

import inspect
import logging
import typing
from collections.abc import Callable, Sequence
from functools import cache, cached_property, update_wrapper
from typing import Annotated, Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.core import cgutils, event
from numba.core.errors import NumbaError
from numba.extending import intrinsic
from numpy.typing import NDArray

from owclink._support import stopwatch
from owclink._support.arrays import Array, Bytes, Floats

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])

# Chunks: (items, lanes), lane-major, perhaps a slice of a longer one. Read them with `lane`.
Samples = Annotated[Floats, types.Array(types.float64, 2, "A", readonly=True)]
SamplesOut = Annotated[Floats, types.Array(types.float64, 2, "A")]
Digits = Annotated[Bytes, types.Array(types.uint8, 2, "A", readonly=True)]
DigitsOut = Annotated[Bytes, types.Array(types.uint8, 2, "A")]
# Everything else is C-ordered.
Vector = Annotated[Floats, types.Array(types.float64, 1, "C", readonly=True)]
VectorOut = Annotated[Floats, types.Array(types.float64, 1, "C")]
Matrix = Annotated[Floats, types.Array(types.float64, 2, "C", readonly=True)]
MatrixOut = Annotated[Floats, types.Array(types.float64, 2, "C")]
Cube = Annotated[Floats, types.Array(types.float64, 3, "C", readonly=True)]
CubeOut = Annotated[Floats, types.Array(types.float64, 3, "C")]
Integers = Annotated[NDArray[np.int64], types.Array(types.int64, 1, "C", readonly=True)]
IntegersOut = Annotated[NDArray[np.int64], types.Array(types.int64, 1, "C")]
IntegerTable = Annotated[NDArray[np.int64], types.Array(types.int64, 2, "C", readonly=True)]
Words = Annotated[NDArray[np.uint64], types.Array(types.uint64, 1, "C", readonly=True)]
# The number of a chunk's first item. When a chunk is cut into tiles, it advances with them.
Item = Annotated[int, types.int64, "advances"]

_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}
_KERNEL = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
_SUBROUTINE = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "forceinline": True,
}


def kernel(function: FunctionT) -> FunctionT:
    """Compiles a function that Python calls. Its annotations give its one signature."""
    return cast(FunctionT, Kernel(function))


def subroutine(function: FunctionT) -> FunctionT:
    """Compiles a function that only kernels call. Keep it in their file: the cache watches one."""
    return cast(FunctionT, numba.njit(**_SUBROUTINE)(function))


def summing_subroutine(function: FunctionT) -> FunctionT:
    """A `subroutine` whose sums may be reordered, and so vectorise.

    Their rounding depends on their length, so use it only on stretches that no chunk size moves.
    """
    return cast(FunctionT, numba.njit(fastmath={"reassoc"}, **_SUBROUTINE)(function))


class Kernel:
    """A function with one signature, by default that of its annotations."""

    def __init__(
        self,
        function: Callable[..., Any],
        hints: Sequence[Any] | None = None,
        *,
        is_ours: bool = True,
    ) -> None:
        """A user's function has its indices checked, and is not cached: the cache would not see a
        change in the constants and helpers that it uses."""
        update_wrapper(self, function)
        self._function, self._hints, self._is_ours = function, hints, is_ours

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)

    def __reduce__(self) -> str:
        return self._function.__qualname__

    @cached_property
    def hints(self) -> Sequence[Any]:
        if self._hints is not None:
            return self._hints
        hints = typing.get_type_hints(self._function, include_extras=True)
        return [hints[name] for name in inspect.signature(self._function).parameters]

    @cached_property
    def dispatcher(self) -> Any:
        signature = tuple(_SCALARS.get(hint) or hint.__metadata__[0] for hint in self.hints)
        with stopwatch.paused():
            if not self._is_ours:
                return numba.njit([signature], boundscheck=True, **_KERNEL)(self._function)
            with event.install_listener("numba:compile", _Announcer()):
                try:
                    return _cached(self._function, signature)
                except (RuntimeError, OSError):  # no folder can hold the cache, or the disk is full
                    return numba.njit([signature], **_KERNEL)(self._function)


def _cached(function: Callable[..., Any], signature: tuple[Any, ...]) -> Any:
    dispatcher = numba.njit(cache=True, **_KERNEL)(function)
    try:
        dispatcher.compile(signature)
    except NumbaError:
        raise
    except Exception:  # unpickling a damaged cache file can raise nearly anything
        dispatcher.recompile()  # which empties the cache
        dispatcher.compile(signature)
    dispatcher.disable_compile()
    return dispatcher


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        _announce_once()

    def on_end(self, _: object) -> None:
        pass


@cache
def _announce_once() -> None:
    logging.getLogger("owclink").warning(
        "Compiling kernels for this processor. Later runs load them from a cache."
    )


def _lane(_: Any, chunk: Any, index: Any) -> Any:
    row_type = types.Array(chunk.dtype, 1, "C", readonly=not chunk.mutable)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(chunk)(context, builder, arguments[0])
        items = builder.extract_value(source.shape, 0)
        size = items.type(chunk.dtype.bitwidth // 8)
        step, lane_step = cgutils.unpack_tuple(builder, source.strides)
        scattered = builder.and_(
            builder.icmp_signed("!=", step, size),
            builder.icmp_signed(">", items, items.type(1)),
        )
        with cgutils.if_unlikely(builder, scattered):
            context.call_conv.return_user_exc(builder, ValueError, ("chunk is not lane-major",))
        row = context.make_array(row_type)(context, builder)
        start = cgutils.pointer_add(builder, source.data, builder.mul(arguments[1], lane_step))
        context.populate_array(
            row, data=start, shape=[items], strides=[size], itemsize=size, meminfo=None
        )
        return row._getvalue()

    return row_type(chunk, types.intp), generate


def _scratch(_: Any, length: Any, kind: Any) -> Any:
    if not isinstance(length, types.IntegerLiteral):
        return None
    array_type = types.Array(kind.dtype, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = context.get_data_type(kind.dtype)
        memory = cgutils.alloca_once(builder, element, size=length.literal_value)
        memory.align = 64
        array, size = context.make_array(array_type)(context, builder), kind.dtype.bitwidth // 8
        shape, strides = [cgutils.intp_t(length.literal_value)], [cgutils.intp_t(size)]
        context.populate_array(
            array, data=memory, shape=shape, strides=strides, itemsize=size, meminfo=None
        )
        return array._getvalue()

    return array_type(length, kind), generate


def _fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        real = arguments[0].type
        shape = cgutils.ir.FunctionType(real, [real] * 3)
        return builder.call(
            builder.module.declare_intrinsic("llvm.fmuladd", [real], shape), arguments
        )

    kind = types.float32 if a == b == c == types.float32 else types.float64
    return kind(kind, kind, kind), generate


def _reinterpreting(source: Any, target: Any) -> Any:
    def typer(_: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(typer)


lane: Callable[[Array, int], Array] = intrinsic(_lane)
"""In a kernel: one lane of a chunk as a contiguous array, so that loops over it vectorise."""

scratch: Callable[[int, Any], Array] = intrinsic(prefer_literal=True)(_scratch)
"""In a kernel: ``np.empty`` of a short, constant length, on the stack, where it costs nothing."""

fma: Callable[[Any, Any, Any], Any] = intrinsic(_fma)
"""In a kernel: ``a * b + c``, in one instruction where the processor has it."""

bits_of: Callable[[float], Any] = _reinterpreting(types.float64, types.uint64)
float_of: Callable[[Any], float] = _reinterpreting(types.uint64, types.float64)
bits_of32: Callable[[Any], Any] = _reinterpreting(types.float32, types.int32)
float_of32: Callable[[Any], Any] = _reinterpreting(types.int32, types.float32)
