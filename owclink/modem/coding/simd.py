"""For kernels: vectors of 16-bit integers, with one place for each of 32 codewords.

A decoder's inner loops are too short for LLVM to vectorise them well, so it spells the vectors out.
LLVM splits them into whatever registers the processor has. Sums wrap round, and no place ever
affects another. numba's cache does not watch this file: delete ``__pycache__`` after a change.
"""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model
from numpy.typing import NDArray

from owclink._support.pool import new_chunk

WIDTH = 32
EVERY_PLACE = (1 << WIDTH) - 1

Vectors = Annotated[NDArray[np.int16], types.Array(types.int16, 2, "C")]
"""``(vectors, WIDTH)``."""
Masks = Annotated[NDArray[np.uint32], types.Array(types.uint32, 2, "C")]
"""Each has a bit for each place of a vector, the first place lowest."""

_SHORT = ir.IntType(16)
_SHAPE = ir.VectorType(_SHORT, WIDTH)
_ZERO = ir.Constant(_SHAPE, None)


def new_vectors(count: int) -> NDArray[np.int16]:
    """Uninitialised, and aligned so that no vector spans two cache lines."""
    return new_chunk(count * WIDTH, 1, np.dtype(np.int16)).reshape(count, WIDTH)


class _VectorType(types.Type):  # type: ignore[misc]
    pass


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _SHAPE)


register_model(_VectorType)(_VectorModel)
_VECTOR = _VectorType("owclink.int16x32")


def _emitting(emit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, signature, arguments: emit(builder, *arguments)


def _unary(emit: Callable[..., Any], result: Any = _VECTOR, argument: Any = _VECTOR) -> Any:
    return intrinsic(lambda _, a: (result(argument), _emitting(emit)))


def _binary(emit: Callable[..., Any], second: Any = _VECTOR) -> Any:
    return intrinsic(lambda _, a, b: (_VECTOR(_VECTOR, second), _emitting(emit)))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(builder.bitcast(array.data, _SHAPE.as_pointer()), [arguments[1]])


def _load(_: Any, vectors: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=2)

    return _VECTOR(vectors, types.intp), generate


def _store(_: Any, vectors: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=2)

    return types.void(vectors, types.intp, _VECTOR), generate


def _where_equal(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    def emit(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.icmp_signed("==", a, b), then, otherwise)

    return _VECTOR(*[_VECTOR] * 4), _emitting(emit)


def _where_set(_: Any, mask: Any, then: Any, otherwise: Any) -> Any:
    def emit(builder: Any, mask: Any, then: Any, otherwise: Any) -> Any:
        places = builder.trunc(mask, ir.IntType(WIDTH))
        flags = builder.bitcast(places, ir.VectorType(ir.IntType(1), WIDTH))
        return builder.select(flags, then, otherwise)

    return _VECTOR(types.int64, _VECTOR, _VECTOR), _emitting(emit)


def _filled(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_ZERO, builder.trunc(value, _SHORT), ir.IntType(32)(0))
    everywhere = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)
    return builder.shuffle_vector(first, first, everywhere)


def _negatives(builder: Any, a: Any) -> Any:
    mask = builder.bitcast(builder.icmp_signed("<", a, _ZERO), ir.IntType(WIDTH))
    return builder.zext(mask, ir.IntType(64))


def _signed_like(builder: Any, a: Any, sign: Any) -> Any:
    return builder.select(builder.icmp_signed("<", sign, _ZERO), builder.sub(_ZERO, a), a)


load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
where_equal: Any = intrinsic(_where_equal)
where_set: Any = intrinsic(_where_set)
filled = _unary(_filled, argument=types.int64)
negatives = _unary(_negatives, result=types.int64)
"""The mask of the places that are below zero."""
absolute = _unary(lambda builder, a: _signed_like(builder, a, a))
signed_like = _binary(_signed_like)
"""The first vector, negated where the second is below zero."""
add = _binary(lambda builder, a, b: builder.add(a, b))
subtract = _binary(lambda builder, a, b: builder.sub(a, b))
xor = _binary(lambda builder, a, b: builder.xor(a, b))
minimum = _binary(lambda builder, a, b: builder.select(builder.icmp_signed("<", a, b), a, b))
maximum = _binary(lambda builder, a, b: builder.select(builder.icmp_signed(">", a, b), a, b))
shift_right = _binary(lambda builder, a, bits: builder.ashr(a, _filled(builder, bits)), types.int64)
