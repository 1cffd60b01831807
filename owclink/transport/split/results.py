"""Brings what a run changed in another process back into the caller's own objects.

Both processes take a ``Snapshot`` before the run. The one that ran the blocks lists what differs
from its snapshot afterwards, as plain data, and the caller makes the same changes.
"""

import array
import warnings
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from functools import reduce
from types import FunctionType, SimpleNamespace
from typing import Any, NoReturn

import numpy as np

from owclink.errors import InputError, OwclinkError
from owclink.runtime import Block
from owclink.transport.protocol import values
from owclink.transport.split.introspection import (
    Fingerprint,
    attributes,
    members,
    set_member,
    state_of,
)

Changes = dict[str, list[Any]]
"""For each attribute, a verb and its content:

``set``, ``fill``  a value, to take the old one's place or to be poured into it
``edit``           changes inside the same object
``new``            the name of the old object's class or of a subclass, and all attributes
``alias``          the path to another object that the owner holds
``delete``         nothing
``lose``           why it cannot travel
"""
Path = list[str]

_MAX_DEPTH = 8
_ATOMS = (type(None), int, float, str, bytes)
_FILLABLE = (list, dict, set, deque, bytearray, array.array, np.ndarray)


class LeftBehind:
    """Stands in for an attribute that changed in another process. Any use of it raises."""

    def __init__(self, reason: str) -> None:
        self.__reason = reason

    def __repr__(self) -> str:
        return f"<{self.__reason}>"

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith(("__", "_LeftBehind")):
            raise AttributeError(name)
        self._refuse()

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise OwclinkError(self.__reason)

    __bool__ = __len__ = __iter__ = __getitem__ = __call__ = __float__ = __array__ = _refuse
    __eq__ = __ne__ = _refuse


class Snapshot:
    """Enough of an object to tell later what has changed in it, without a copy of its arrays."""

    def __init__(self, value: Any, within: tuple[int, ...] = ()) -> None:
        self.value = value
        self._is_root = not within
        self._is_loop = id(value) in within
        inside = self.members() if len(within) < _MAX_DEPTH else None
        self.digest = Fingerprint(value).digest if inside is None else None
        """Of a value that is compared whole, and not member by member."""
        within += (id(value),)
        self.inside = {name: Snapshot(held, within) for name, held in (inside or {}).items()}

    def members(self) -> dict[str, Any] | None:
        """As they are now."""
        if self._is_loop:
            return {}
        if self._is_root and isinstance(self.value, Block):
            return state_of(self.value)
        return members(self.value)

    def matches(self, value: Any) -> bool:
        if self.digest is not None:
            return Fingerprint(value).digest == self.digest
        now = self.members() or {}
        return (
            value is self.value
            and now.keys() == self.inside.keys()
            and all(before.matches(now[name]) for name, before in self.inside.items())
        )

    def still_held(self) -> Iterator[tuple[int, Path]]:
        """The id and path of each array, container and object that is where it was."""
        now = self.members() or {}
        for name, before in self.inside.items():
            if now.get(name) is before.value and not isinstance(before.value, _ATOMS):
                yield id(before.value), [name]
                yield from ((found, [name, *path]) for found, path in before.still_held())


class _Comparison:
    def __init__(self, root: Snapshot) -> None:
        self._paths = dict(root.still_held())
        self._aliased: list[str] = []
        self.changes: Changes = {}
        leans_on = {}
        for name, change in self._inside(root):
            self.changes[name] = change
            leans_on[name], self._aliased = self._aliased, []
        for name, others in leans_on.items():
            self.changes[name] = _loss(self.changes.get(n) for n in others) or self.changes[name]

    def _inside(self, before: Snapshot) -> Iterator[tuple[str, list[Any]]]:
        now = before.members() or {}
        yield from ((name, ["delete", None]) for name in before.inside if name not in now)
        for name, held in now.items():
            if change := self._change(before.inside.get(name), held):
                yield name, change

    def _change(self, before: Snapshot | None, held: Any) -> list[Any] | None:
        if before is None:
            return self._replacement(None, held)
        if before.value is held and before.digest is None:
            inner = dict(self._inside(before))
            return _loss(inner.values()) or (["edit", inner] if inner else None)
        if before.matches(held):
            return None
        return self._replacement(before, held)

    def _replacement(self, before: Snapshot | None, held: Any) -> list[Any]:
        same = before is not None and before.value is held
        if not same and (path := self._paths.get(id(held))):
            self._aliased.append(path[0])
            return ["alias", path]
        try:
            return ["fill" if same and isinstance(held, _FILLABLE) else "set", values.encode(held)]
        except InputError as error:
            if before is None or type(held) not in _kindred(before):
                return ["lose", str(error)]
        inner = {n: self._replacement(before.inside.get(n), v) for n, v in attributes(held).items()}
        return _loss(inner.values()) or ["new", [type(held).__name__, inner]]


def changes_since(snapshots: Mapping[str, Snapshot]) -> dict[str, Changes]:
    return {label: _Comparison(before).changes for label, before in snapshots.items()}


def apply(snapshots: Mapping[str, Snapshot], changes: Mapping[str, Changes], part: str) -> None:
    """Makes in this process the changes that were made in ``part``."""
    # Clashes are found first, because the objects of one part may well share what they change.
    steps = [
        (label, name, _unless_clashing(snapshots[label].inside.get(name), change))
        for label, found in changes.items()
        for name, change in found.items()
    ]
    for label, name, (how, content) in steps:
        root = snapshots[label]
        if how != "lose":
            _apply(root, root.value, root.inside.get(name), name, how, content)
            continue
        reason = f"{label}.{name} changed in part {part!r} and was left there: {content}"
        if isinstance(root.value, Block):
            set_member(root.value, name, LeftBehind(reason))
        if not (isinstance(root.value, Block) and name.startswith("_")):
            warnings.warn(reason, RuntimeWarning, stacklevel=2)


def _unless_clashing(before: Snapshot | None, change: list[Any]) -> list[Any]:
    if change[0] in ("fill", "edit") and before and not before.matches(before.value):
        return ["lose", "it is shared with another part, which changed it too"]
    return change


def _apply(
    root: Snapshot, owner: Any, before: Snapshot | None, name: str, how: str, content: Any
) -> None:
    if name.startswith("__") or (before is None and type(owner) is FunctionType):
        return  # a peer may set attributes, but not reach into the interpreter
    if how == "delete":
        getattr(owner, "__dict__", {}).pop(name, None)
    elif how == "alias":
        set_member(owner, name, reduce(lambda at, step: at.inside[step], content, root).value)
    elif how in ("edit", "new") and before:
        target = before.value
        if how == "new":
            kind, content = content
            target = object.__new__({k.__name__: k for k in _kindred(before)}[kind])
            set_member(owner, name, target)
        for inner, change in content.items():
            _apply(root, target, before.inside.get(inner), inner, *change)
    else:
        value = values.decode(content)
        if not (how == "fill" and before and _fill(before.value, value)):
            set_member(owner, name, value)


def _loss(changes: Iterable[list[Any] | None]) -> list[Any] | None:
    """An object comes back whole, or not at all."""
    return next((change for change in changes if change and change[0] == "lose"), None)


def _kindred(before: Snapshot) -> list[type]:
    """The classes that may take an object's place: a peer gets no wider choice than this."""
    kind = type(before.value)
    if before.digest is not None or kind in (object, FunctionType, SimpleNamespace):
        return []
    family = [kind]
    for member in family:
        family += member.__subclasses__()
    return family


def _fill(container: Any, value: Any) -> bool:
    """Changes a container in place, since its owner may hold it under another name too."""
    if type(container) is not type(value):
        return False
    if isinstance(container, np.ndarray):
        if not container.flags.writeable or container.shape != value.shape:
            return False
        container[...] = value
        return True
    if isinstance(container, array.array):
        container[:] = value
        return True
    container.clear()
    (container.update if isinstance(container, dict | set) else container.extend)(value)
    return True
