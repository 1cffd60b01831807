"""A hash of a user's code, which tells whether counts made earlier may be added to new ones."""

import dataclasses
import dis
import hashlib
import importlib.util
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, cached_property, partial
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

_ATOMS = (type(None), type(...), bool, int, float, complex, str, bytes)
# What Python notes on a class. It varies with the file, the process or pickling.
_NOTES = {"_abc_impl", "__dataclass_fields__", "__dataclass_params__", "__slotnames__"}
_NOTES |= {"__module__", "__doc__", "__dict__", "__weakref__", "__annotations__", "__qualname__"}
_NOTES |= {"__firstlineno__", "__static_attributes__", "__annotate_func__", "__annotations_cache__"}


def code_hash(obj: object) -> str:
    """Of a function, a partial or a class, with the helpers, constants and classes that it uses.

    It reads bytecode, so it needs no source file. Comments, docstrings and the file's name do not
    count, but Python's minor version does. Of owclink and other installed packages only names
    count, unless ``obj`` comes from that package. Files that the code reads do not count.
    """
    return _Hasher(obj).digest(obj, {})


def own_modules(obj: object) -> set[str]:
    """The names of the user's modules whose code counts in the hash."""
    hasher = _Hasher(obj)
    hasher.digest(obj, {})
    return hasher.own_modules


def names_used(obj: object) -> set[str]:
    """The attributes and globals that the user's code in the hash refers to."""
    hasher = _Hasher(obj)
    hasher.digest(obj, {})
    return hasher.names


class _Hasher:
    def __init__(self, root: object) -> None:
        while isinstance(root, partial):
            root = root.func
        self._own_package = str(getattr(root, "__module__", "")).partition(".")[0]
        self.own_modules: set[str] = set()
        self.names: set[str] = set()

    def digest(self, root: object, seen: dict[int, tuple[int, object]]) -> str:
        """``seen`` numbers the objects met so far, and keeps them alive so that no id returns."""
        total, stack = hashlib.sha256(), [root]
        while stack:
            obj = stack.pop()
            if type(obj) in _ATOMS:
                token = hex(obj) if type(obj) is int else ascii(obj)
            elif id(obj) in seen:
                token = f"@{seen[id(obj)][0]}"
            else:
                if not isinstance(obj, tuple | frozenset | CodeType | np.generic | np.dtype):
                    seen[id(obj)] = len(seen), obj
                parts = self._parts(obj, seen)
                token = f"[{len(parts)}"
                stack += reversed(parts)
            total.update(f"{token}\n".encode())
        return total.hexdigest()

    def _parts(self, obj: Any, seen: dict[int, tuple[int, object]]) -> list[Any]:
        """All that makes the object what it is."""
        kind = type(obj)
        if kind in (tuple, list):
            return [kind.__name__, *obj]
        if kind in (dict, MappingProxyType):
            return ["dict", *obj.items()]
        if isinstance(obj, set | frozenset):  # their order differs between processes
            return ["set", *sorted(self.digest(item, dict(seen)) for item in obj)]
        if kind is np.ndarray and not obj.dtype.hasobject:
            return ["array", str(obj.dtype), obj.shape, hashlib.sha256(obj.tobytes()).digest()]
        if kind is CodeType:
            return _instructions(obj)
        if kind is FunctionType:
            return self._function(obj)
        if kind is MethodType:
            return ["method", obj.__func__, obj.__self__]
        if isinstance(obj, type):
            return self._class(obj)
        if isinstance(obj, ModuleType):
            return ["module", obj.__name__ if self._is_library(obj.__name__) else _members(obj)]
        if self._is_library(_module_of(kind)) and hasattr(obj, "__wrapped__"):
            return [kind, obj.__wrapped__]  # a static method, or a cached or compiled function
        return _state(obj)

    def _function(self, function: FunctionType) -> list[Any]:
        code, scope = function.__code__, function.__globals__
        used = {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not assigned yet
                used[name] = cell.cell_contents
        if self._is_library(scope.get("__name__")):
            # A name does not tell lambdas or closures apart, and they may hold a user's function.
            held = [code, *used.values()] if "<" in code.co_qualname else []
            return ["library", scope["__name__"], code.co_qualname, held]
        steps = [step for inner in _nested(code) for step in dis.get_instructions(inner)]
        loaded = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        used |= {name: scope[name] for name in sorted(loaded & scope.keys()) if name[:2] != "__"}
        used |= self._imported(steps, scope.get("__package__"))
        names = {name for inner in _nested(code) for name in inner.co_names}
        self.names |= names
        values = [(name, self._narrowed(value, names)) for name, value in used.items()]
        keywords = sorted((function.__kwdefaults__ or {}).items())
        return ["function", code, function.__defaults__, keywords, values, _members(function)]

    def _imported(self, steps: list[dis.Instruction], package: str | None) -> dict[str, Any]:
        """The user's modules that a function imports in its body."""
        modules = {}
        steps = [step for step in steps if step.opname != "EXTENDED_ARG"]
        for level, names, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                with suppress(Exception):  # the function will meet this error itself
                    name = importlib.util.resolve_name("." * level.argval + step.argval, package)
                    if not self._is_library(name):
                        modules[f"import {name}"] = __import__(name, fromlist=names.argval)
        return modules

    def _narrowed(self, value: Any, names: set[str]) -> Any:
        """Of a user's module, only the members that the code names, if it names any."""
        if not isinstance(value, ModuleType) or self._is_library(value.__name__):
            return value
        named = [(name, member) for name, member in _members(value) if name in names]
        return [(name, self._narrowed(member, names - {name})) for name, member in named] or value

    def _class(self, kind: type) -> list[Any]:
        module = _module_of(kind)
        if self._is_library(module) and "<locals>" not in kind.__qualname__:
            return ["library", module, kind.__qualname__]
        fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
        defaults = [(field.name, field.default, field.default_factory) for field in fields]
        members = sorted(item for item in vars(kind).items() if item[0] not in _NOTES)
        return ["class", kind.__name__, type(kind), kind.__bases__, defaults, members]

    def _is_library(self, module: str | None) -> bool:
        package = (module or "__main__").partition(".")[0]
        if package in ("owclink", "builtins"):
            return True
        if package not in ("__main__", self._own_package) and _is_installed(package):
            return True
        self.own_modules.add(module or "__main__")
        return False


def _module_of(kind: type) -> str:
    """Some of Cython's types have a descriptor there."""
    module: object = kind.__module__
    return module if isinstance(module, str) else "builtins"


def _is_installed(package: str) -> bool:
    try:
        spec = importlib.util.find_spec(package)
    except (ImportError, ValueError):
        return False
    if spec is None or spec.origin in ("built-in", "frozen"):
        return spec is not None
    places = [spec.origin] if spec.origin else spec.submodule_search_locations or []
    return any(not _library_folders().isdisjoint(Path(place).parents) for place in places)


@cache
def _library_folders() -> frozenset[Path]:
    standard = (sysconfig.get_path(name) for name in ("stdlib", "platstdlib"))
    return frozenset(map(Path, [*standard, *site.getsitepackages(), site.getusersitepackages()]))


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _instructions(code: CodeType) -> list[Any]:
    """With each constant in place of its index, which a docstring would shift."""
    steps = [
        (step.opname, code.co_consts[step.arg or 0] if step.opcode in dis.hasconst else step.arg)
        for step in dis.get_instructions(code)
    ]
    arguments = code.co_argcount, code.co_kwonlyargcount, code.co_varnames
    return [sys.version_info[:2], arguments, code.co_names, code.co_exceptiontable, *steps]


def _members(obj: object) -> list[tuple[str, Any]]:
    return sorted(item for item in vars(obj).items() if not item[0].startswith("__"))


def _state(obj: Any) -> list[Any]:
    """Of any other object: what pickle would keep, less what the object has cached."""
    kind = type(obj)
    if isinstance(obj, property):
        return [kind, obj.fget, obj.fset]
    if isinstance(obj, cached_property):
        return [kind, obj.func]
    cached = {
        name
        for base in kind.__mro__
        for name, member in vars(base).items()
        if isinstance(member, cached_property)
    }
    if cached and not isinstance(obj, tuple | list | dict):
        return [kind, [item for item in _members(obj) if item[0] not in cached]]
    try:
        recipe = obj.__reduce_ex__(4)
    except Exception:  # such as a lock or an open file
        return [kind]
    if isinstance(recipe, str):
        return [kind, recipe]
    return [kind, *(list(part) if isinstance(part, Iterator) else part for part in recipe)]
