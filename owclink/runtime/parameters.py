"""Notes a block's parameters, to tell later whether any has been assigned or edited."""

from typing import Any

import numpy as np

_MOST_COPIED = 65_536  # values of a list or an array; a larger one is known by its identity


def snapshot(block: object) -> dict[str, Any]:
    return {name: _copied(getattr(block, name, None)) for name in _names(block)}


def changed_since(block: object, noted: dict[str, Any]) -> list[str]:
    return [name for name, old in noted.items() if not _same(old, getattr(block, name, None))]


def _names(block: object) -> list[str]:
    return list(getattr(block, "__dataclass_fields__", ()))


def _copied(value: Any) -> Any:
    if type(value) is list and len(value) <= _MOST_COPIED:
        return [_copied(item) for item in value]
    return value.copy() if type(value) is np.ndarray and value.size <= _MOST_COPIED else value


def _same(old: Any, new: Any) -> bool:
    if old is new or type(old) is not type(new):
        return old is new
    if type(old) in (list, tuple):
        return len(old) == len(new) and all(map(_same, old, new))
    if type(old) is np.ndarray:
        return (old.dtype, old.shape, old.tobytes()) == (new.dtype, new.shape, new.tobytes())
    return isinstance(old, int | float | complex | str) and repr(old) == repr(new)
