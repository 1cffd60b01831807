"""Inside users' objects: what they hold, whether it has changed, which blocks it reaches."""

import array
import dataclasses
import dis
import hashlib
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from types import CodeType, FunctionType, MemberDescriptorType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import simpy

from owclink.runtime import Block, Flowgraph

_ATOMS = frozenset({type(None), bool, int, float, complex, str, bytes})
_OPAQUE = (Block, Flowgraph, simpy.Environment, simpy.Event, ModuleType, type)
_RUNTIME_OWNS = ("_worker", "_checked_with", "random", "output_streams")


def is_importable(thing: Any) -> bool:
    """Whether another process can find this class or function by its name."""
    found = sys.modules.get(thing.__module__) if thing.__module__ != "__main__" else None
    for name in thing.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is thing


def state_of(block: Block) -> dict[str, Any]:
    """A block's own attributes."""
    return {name: held for name, held in attributes(block).items() if name not in _RUNTIME_OWNS}


def methods_of(block: Block) -> SimpleNamespace:
    """The methods of a class from a script or a notebook, which may use its variables."""
    classes = [kind for kind in reversed(type(block).__mro__) if not is_importable(kind)]
    methods = {name: held for kind in classes for name, held in vars(kind).items()}
    return SimpleNamespace(
        **{n: m for n, m in methods.items() if type(m) is FunctionType and not n.startswith("__")}
    )


def members(value: Any) -> dict[str, Any] | None:
    """The attributes of an ordinary object, or the outer variables of a function; else ``None``."""
    kind: Any = type(value)
    if kind is FunctionType:
        return {} if is_importable(value) else _captured(value)
    ordinary = kind.__new__ is object.__new__ and kind.__reduce__ is object.__reduce__
    if isinstance(value, _OPAQUE) or not (ordinary or kind is SimpleNamespace):
        return None
    if hasattr(kind, "__dataclass_params__") and kind.__dataclass_params__.frozen:
        # All else in it is derived from these.
        return {f.name: getattr(value, f.name) for f in dataclasses.fields(kind) if f.init}
    return attributes(value)


def set_member(owner: Any, name: str, value: Any) -> None:
    if type(owner) is not FunctionType:
        object.__setattr__(owner, name, value)
    elif name in owner.__code__.co_freevars:
        (owner.__closure__ or ())[owner.__code__.co_freevars.index(name)].cell_contents = value
    else:
        owner.__globals__[name] = value


class Fingerprint:
    """A digest of what a value holds, the same in every process. It does not enter blocks."""

    def __init__(self, value: Any, *, skim: bool = False) -> None:
        """To ``skim`` is to skip the contents of arrays, when only ``blocks`` is wanted."""
        self._skim = skim
        self.blocks: list[Block] = []
        """Those that the value refers to."""
        self._hash = hashlib.sha256()
        self._seen: dict[int, tuple[int, Any]] = {}
        try:
            self._add(value)
        except RecursionError:
            self._write("too deep", len(self._seen))
        self.digest = self._hash.digest()
        self._seen.clear()

    def _write(self, *words: Any) -> None:
        self._hash.update(repr(words).encode(errors="backslashreplace"))

    def _add(self, value: Any) -> None:
        kind = type(value)
        if kind in _ATOMS:
            self._write(hex(value) if kind is int else value)
        elif isinstance(value, _OPAQUE):
            self._write(kind.__name__, getattr(value, "__name__", ""))
            if isinstance(value, Block):
                self.blocks.append(value)
        elif id(value) in self._seen and not isinstance(value, tuple | frozenset):
            self._write("again", self._seen[id(value)][0])
        else:
            if not isinstance(value, tuple | frozenset):
                self._seen[id(value)] = (len(self._seen), value)  # kept alive, so ids are unique
            self._write(kind.__name__)
            for part in self._parts(value):
                self._add(part)
            self._write("end")

    def _parts(self, value: Any) -> Iterator[Any]:
        if (type(value) is np.ndarray and not value.dtype.hasobject) or isinstance(
            value, np.generic
        ):
            self._write(value.dtype.str, value.shape)
            rows = np.atleast_1d(value)
            step = max(1, (1 << 22) // max(1, rows[:1].nbytes))
            for start in range(0, 0 if self._skim else len(rows), step):
                self._hash.update(rows[start : start + step].tobytes())
        elif isinstance(value, set | frozenset):
            self._write(sorted(Fingerprint(item).digest for item in value))
        elif isinstance(value, list | tuple | deque):
            yield from value
        elif isinstance(value, dict):
            yield from value.items()
        elif isinstance(value, bytearray | array.array):
            self._hash.update(value)
        elif isinstance(value, CodeType):
            yield from (value.co_code, value.co_consts, value.co_names)
        elif hasattr(type(value), "py_func") or "py_func" in getattr(value, "__dict__", ()):
            yield value.py_func  # numba's wrapper, which changes as it compiles
        elif (inside := members(value)) is not None:
            yield from sorted(inside.items())
            if type(value) is FunctionType:
                own = (value.__code__, value.__defaults__, value.__kwdefaults__)
                yield value.__qualname__ if is_importable(value) else own
        else:
            yield from _reduced(value)


def _reduced(value: Any) -> list[Any]:
    """What pickle would store of an object written in C. Files and locks have nothing."""
    try:
        recipe = value.__reduce_ex__(4)
    except Exception:
        return []
    if isinstance(recipe, str):
        return [recipe]
    return [list(part) if isinstance(part, Iterator) else part for part in recipe[1:]]


def attributes(value: Any) -> dict[str, Any]:
    """Those in ``__dict__`` and in slots, without cached properties."""
    kind = type(value)
    found = dict(getattr(value, "__dict__", {}))
    for base in kind.__mro__:
        for name, slot in vars(base).items():
            is_slot = isinstance(slot, MemberDescriptorType) and not name.startswith("__")
            if is_slot and hasattr(value, name):
                found[name] = getattr(value, name)
    return {
        n: v for n, v in found.items() if not isinstance(getattr(kind, n, None), cached_property)
    }


def _captured(function: FunctionType) -> dict[str, Any]:
    found = {}
    for name in _global_names(function.__code__):
        if name in function.__globals__:
            found[name] = function.__globals__[name]
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            found[name] = cell.cell_contents
    return found


def _global_names(code: CodeType) -> Iterator[str]:
    yield from (op.argval for op in dis.get_instructions(code) if op.opname.endswith("_GLOBAL"))
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)
