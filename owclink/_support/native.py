"""Lets one compiled loop call any kernel, so that a new chain of kernels needs no compilation.

Each kernel gets an *entry*: a few machine instructions with the one signature
``entry(words, items, done)``. It reads the kernel's arguments from an array of 64-bit words, cuts
each chunk to ``items``, adds ``done`` to each ``Item``, and calls the kernel. It returns the
kernel's count, or ``FAILED`` if the kernel raised an error or failed its check.
"""

import ctypes
import itertools
import struct
import sys
from collections.abc import Callable, Iterator
from functools import cache, lru_cache
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic

from owclink._support import stopwatch
from owclink._support.calls import Call
from owclink._support.compiled import Item, Kernel

FAILED = -1

_WORD = ir.IntType(64)
_ENTRY = ir.FunctionType(_WORD, [_WORD] * 3)
_names = (f"owclink_entry_{number}" for number in itertools.count())


class NativeCall:
    """A ``Call`` as two addresses: of its kernel's entry, and of its words."""

    def __init__(self, call: Call) -> None:
        self._code = _entry_of(call.kernel)
        self._kinds, self._packers = call.kernel.dispatcher.signatures[0], _packers_of(call.kernel)
        self._packed = [pack(v) for pack, v in zip(self._packers, call.arguments, strict=True)]
        self._words = ctypes.create_string_buffer(b"".join(self._packed))
        self.call = call  # which keeps the arrays alive
        self.addresses = self._code.address, ctypes.addressof(self._words)

    def update(self, call: Call) -> None:
        """Takes another call of the same kernel."""
        for index, old in enumerate(self.call.arguments):
            if (new := call.arguments[index]) is not old:
                self._packed[index] = self._packers[index](new)
        self._words.raw, self.call = b"".join(self._packed), call

    def repeat_in_python(self, items: int, done: int) -> None:
        """Makes the same call as the entry, to get its error."""
        kernel, arguments, then = self.call
        cut = (
            value[:items] if _is_chunk(kind) else value + done if hint is Item else value
            for hint, kind, value in zip(kernel.hints, self._kinds, arguments, strict=True)
        )
        Call(kernel, tuple(cut), then).run()


def _is_chunk(kind: Any) -> bool:
    return isinstance(kind, types.Array) and kind.layout == "A"


@lru_cache(maxsize=256)
def _packers_of(kernel: Kernel) -> list[Callable[[Any], bytes]]:
    return [_packer(kind) for kind in kernel.dispatcher.signatures[0]]


def _packer(kind: Any) -> Callable[[Any], bytes]:
    """The function that turns a value of a numba type into words."""
    if isinstance(kind, types.BaseTuple):
        parts = list(map(_packer, kind))
        return lambda values: b"".join(pack(v) for pack, v in zip(parts, values, strict=True))
    if isinstance(kind, types.Complex):
        return lambda value: struct.pack("2d", value.real, value.imag)
    if not isinstance(kind, types.Array):
        return struct.Struct("d" if isinstance(kind, types.Float) else "q").pack
    dtype, is_chunk, words = _dtype(kind), _is_chunk(kind), struct.Struct(f"Q{2 * kind.ndim}q")

    def pack_array(value: Any) -> bytes:
        if value.dtype != dtype or not (is_chunk or value.flags.c_contiguous):
            raise TypeError(f"a kernel takes {kind}, and got {value.dtype} {value.strides}")
        return words.pack(value.ctypes.data, *value.shape, *value.strides)

    return pack_array


def _dtype(kind: Any) -> np.dtype[Any]:
    return np.dtype(str(kind.dtype))


class _Code:
    """One entry, compiled. It lasts as long as this object."""

    def __init__(self, write_body: Callable[..., Any]) -> None:
        function = ir.Function(ir.Module(), _ENTRY, next(_names))
        builder = ir.IRBuilder(function.append_basic_block())
        builder.ret(write_body(builder, *function.args))
        # With no optimisation this takes a millisecond or two.
        machine = binding.Target.from_default_triple().create_target_machine(opt=0, jit=True)
        module = binding.parse_assembly(str(function.module))
        self._engine = binding.create_mcjit_compiler(module, machine)
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address(function.name)


def _declare(builder: Any, kind: Any, address: int) -> Any:
    name = next(_names)
    binding.add_symbol(name, address)
    return ir.Function(builder.module, kind, name)


@lru_cache(maxsize=256)
def _entry_of(kernel: Kernel) -> _Code:
    (compiled,) = kernel.dispatcher.overloads.values()
    context, kinds = compiled.target_context, compiled.signature.args
    returns = compiled.signature.return_type

    def write_body(builder: Any, address: Any, items: Any, done: Any) -> Any:
        first = builder.inttoptr(address, _WORD.as_pointer())
        words = (builder.load(builder.gep(first, [_WORD(k)])) for k in itertools.count())
        arguments = []
        for hint, kind in zip(kernel.hints, kinds, strict=True):
            value = _unpacked(context, builder, kind, words, items)
            arguments.append(builder.add(value, done) if hint is Item else value)
        callee = _declare(
            builder,
            context.call_conv.get_function_type(returns, kinds),
            compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name),
        )
        status, value = context.call_conv.call_function(builder, callee, returns, kinds, arguments)
        if returns == types.boolean:
            value = builder.select(value, _WORD(0), _WORD(FAILED))
        elif returns != types.int64:
            value = _WORD(0)
        return builder.select(status.is_error, _WORD(FAILED), value)

    with stopwatch.paused():
        return _Code(write_body)


def _unpacked(context: Any, builder: Any, kind: Any, words: Iterator[Any], items: Any) -> Any:
    """The inverse of ``_packer``, as instructions."""
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder)
        data = builder.inttoptr(next(words), array.data.type)
        shape, strides = ([next(words) for _ in range(kind.ndim)] for _ in range(2))
        if _is_chunk(kind):
            shape[0] = items
        size = _dtype(kind).itemsize
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None
        )
        return array._getvalue()
    if isinstance(kind, types.BaseTuple):
        parts = [_unpacked(context, builder, part, words, items) for part in kind]
        return context.make_tuple(builder, kind, parts)
    if isinstance(kind, types.Complex):
        parts = [builder.bitcast(next(words), ir.DoubleType()) for _ in range(2)]
        value = context.make_complex(builder, kind)
        value.real, value.imag = parts
        return value._getvalue()
    if isinstance(kind, types.Float):
        return builder.bitcast(next(words), ir.DoubleType())
    return context.cast(builder, next(words), types.int64, kind)


@cache
def clock() -> _Code:
    """An entry that returns Python's ``perf_counter_ns``, with no need of the interpreter."""
    fills_argument = sys.version_info >= (3, 13)
    name = "PyTime_PerfCounterRaw" if fills_argument else "_PyTime_GetPerfCounter"
    address = ctypes.cast(getattr(ctypes.pythonapi, name), ctypes.c_void_p).value or 0

    def write_body(builder: Any, *_: Any) -> Any:
        if not fills_argument:
            return builder.call(_declare(builder, ir.FunctionType(_WORD, []), address), [])
        now = builder.alloca(_WORD)
        builder.call(_declare(builder, ir.FunctionType(ir.IntType(32), [now.type]), address), [now])
        return builder.load(now)

    return _Code(write_body)


def _enter(_: Any, entry: Any, words: Any, items: Any, done: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.call(builder.inttoptr(arguments[0], _ENTRY.as_pointer()), arguments[1:])

    return types.int64(*[types.int64] * 4), generate


enter: Callable[[int, int, int, int], int] = intrinsic(_enter)
"""In a kernel: calls the entry at an address."""
