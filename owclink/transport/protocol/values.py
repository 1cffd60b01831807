"""Tags, messages and results as msgpack's own types. Nothing that is decoded can run code.

What msgpack lacks becomes a map whose ``"$"`` names its kind.

>>> encode((1, 2j))
{'$': 'tuple', 'items': [1, {'$': 'complex', 'real': 0.0, 'imag': 2.0}]}
>>> decode(_)
(1, 2j)
"""

import array
import dataclasses
from collections import Counter, OrderedDict, defaultdict, deque
from fractions import Fraction
from typing import Any

import numpy as np

from owclink._support.arrays import Array
from owclink._support.records import RECORD_TYPES, is_record, take_later
from owclink.errors import InputError, PeerError
from owclink.runtime import Tag

MAX_DEPTH = 32
DTYPES = {
    name: np.dtype(name).newbyteorder("<")
    for name in (
        "bool",
        *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
        *("float16", "float32", "float64", "complex64", "complex128"),
    )
}
DTYPE_NAMES = {k: name for name, kind in DTYPES.items() for k in (kind, kind.newbyteorder())}

_AS_THEY_ARE = frozenset({type(None), bool, float, str, bytes})
_SEQUENCES: dict[str, Any] = {"tuple": tuple, "set": set, "frozenset": frozenset}
_MAPPINGS: dict[str, Any] = {"dict": dict, "Counter": Counter, "OrderedDict": OrderedDict}
_FACTORIES = {kind.__name__: kind for kind in (int, float, list, set, dict)}
_FRACTION_BITS = 4096  # reducing a fraction takes quadratic time


def encode(value: Any, depth: int = 0) -> Any:
    """Raises ``InputError`` for anything but plain data, arrays and ``@record`` dataclasses."""
    kind = type(value)
    if kind in _AS_THEY_ARE:
        return value
    if kind is int:
        return value if -(2**63) <= value < 2**64 else {"$": "int", "hex": f"{value:x}"}
    if depth >= MAX_DEPTH:
        raise InputError(f"a value nested over {MAX_DEPTH} deep cannot travel between processes")
    depth += 1
    name = kind.__name__

    def each(items: Any) -> list[Any]:
        return [encode(item, depth) for item in items]

    if kind is list:
        return each(value)
    if kind is dict and "$" not in value and all(type(key) is str for key in value):
        return dict(zip(value, each(value.values()), strict=True))
    if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype in DTYPE_NAMES:
        return _encode_array(value)
    if kind is np.str_:
        return str(value)
    if is_record(value):
        fields = _record_fields(value)
        encoded = dict(zip(fields, each(fields.values()), strict=True))
        later = take_later(value, encoded)
        return {"$": "record", "name": name, "fields": encoded} | (
            {"later": later} if later else {}
        )
    if kind is Tag or _SEQUENCES.get(name) is kind:
        return {"$": name, "items": each(value)}
    if kind is deque:
        return {"$": name, "items": each(value), "maxlen": value.maxlen}
    if _MAPPINGS.get(name) is kind:
        return {"$": name, "keys": each(value), "values": each(value.values())}
    if kind is defaultdict and value.default_factory in _FACTORIES.values():
        factory = value.default_factory.__name__
        return {"$": name, "keys": each(value), "values": each(value.values()), "of": factory}
    if kind is bytearray:
        return {"$": name, "data": bytes(value)}
    if kind is array.array:
        return {"$": "array.array", "of": value.typecode, "items": value.tolist()}
    if kind is complex:
        return {"$": name, "real": value.real, "imag": value.imag}
    if kind is Fraction:
        return {"$": name, "items": each(value.as_integer_ratio())}
    what = f"an array of {value.dtype}" if kind is np.ndarray else f"an object of the class {name}"
    raise InputError(
        f"{what} cannot travel between processes; use plain data, NumPy arrays of numbers, "
        "or a dataclass marked with @record"
    )


def decode(encoded: Any) -> Any:
    """The inverse of ``encode``. Raises ``PeerError`` for whatever that cannot have made."""
    try:
        return _decode(encoded, 0)
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise PeerError(f"a malformed value ({type(error).__name__}: {error!s:.80})") from None


def _encode_array(value: Any) -> dict[str, Any]:
    if value.nbytes >= 2**32:
        raise InputError("an array of 4 GiB or more cannot travel between processes")
    name = DTYPE_NAMES[value.dtype]
    numbers = np.asarray(value, DTYPES[name])
    if isinstance(value, np.generic):
        return {"$": "scalar", "dtype": name, "data": numbers.tobytes()}
    lane_major = numbers.ndim == 2 and not numbers.flags.c_contiguous
    order: Any = "F" if lane_major and numbers.strides[0] == numbers.itemsize else "C"
    shape = list(numbers.shape)
    data = numbers.tobytes(order)
    return {"$": "array", "dtype": name, "shape": shape, "order": order, "data": data}


def _record_fields(value: Any) -> dict[str, Any]:
    """The fields, and whatever ``__post_init__`` has added to them."""
    fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    added = getattr(value, "__dict__", {})
    return fields | {name: added[name] for name in added if not hasattr(type(value), name)}


def _decode(encoded: Any, depth: int) -> Any:
    if type(encoded) in _AS_THEY_ARE or type(encoded) is int:
        return encoded
    if type(encoded) is dict and encoded.get("$") == "int":
        return int(encoded["hex"], 16)
    if depth >= MAX_DEPTH:
        raise PeerError(f"a value nested over {MAX_DEPTH} deep")

    def each(items: Any) -> list[Any]:
        return [_decode(item, depth + 1) for item in items]

    if type(encoded) is list:
        return each(encoded)
    if type(encoded) is not dict:
        raise PeerError("a msgpack extension type")
    if "$" not in encoded:
        return dict(zip(encoded, each(encoded.values()), strict=True))
    match kind := encoded["$"]:
        case "array":
            order = {"C": "C", "F": "F"}[encoded.get("order", "C")]
            return _decode_array(encoded, encoded["shape"], order)
        case "scalar":
            return _decode_array(encoded, [], "C")[()]
        case "record":
            fields, later = (
                dict(zip(part, each(part.values()), strict=True))
                for part in (encoded["fields"], encoded.get("later", {}))
            )
            return _build(encoded["name"], fields, later)
        case "Tag":
            return Tag(*each(encoded["items"]))
        case "deque":
            return deque(each(encoded["items"]), encoded["maxlen"])
        case "bytearray":
            return bytearray(memoryview(encoded["data"]))
        case "array.array":
            return array.array(encoded["of"], encoded["items"])
        case "complex":
            return complex(encoded["real"], encoded["imag"])
        case "Fraction":
            top, bottom = each(encoded["items"])
            if max(top.bit_length(), bottom.bit_length()) > _FRACTION_BITS:
                raise PeerError(f"a fraction of over {_FRACTION_BITS} bits")
            return Fraction(top, bottom)
    if kind in _SEQUENCES:
        return _SEQUENCES[kind](each(encoded["items"]))
    pairs = dict(zip(each(encoded["keys"]), each(encoded["values"]), strict=True))
    if kind == "defaultdict":
        return defaultdict(_FACTORIES[encoded["of"]], pairs)
    return _MAPPINGS[kind](pairs)


def _decode_array(encoded: dict[str, Any], shape: Any, order: Any) -> Array:
    if min(shape, default=0) < 0:
        raise ValueError("a negative length")
    flat = np.frombuffer(encoded["data"], DTYPES[encoded["dtype"]])
    return np.array(flat.reshape(shape, order=order), encoded["dtype"], order=order)


def _build(name: str, fields: dict[str, Any], later: dict[str, Any]) -> Any:
    kind = RECORD_TYPES.get(name)
    if kind is None:
        raise PeerError(
            f"a record called {name!r:.60}, which is unknown here; import the module that has it"
        )
    declared = {field.name: field for field in dataclasses.fields(kind)}
    for key in declared.keys() - fields.keys():
        if key in later:  # which may also hold fields of a release after this one
            fields[key] = later[key]
        elif declared[key].default is not dataclasses.MISSING:
            fields[key] = declared[key].default
        elif callable(make_default := declared[key].default_factory):
            fields[key] = make_default()
        else:
            raise PeerError(f"a {name} without its field {key}")
    if any(hasattr(kind, extra) for extra in fields.keys() - declared.keys()):
        raise PeerError(f"a {name} whose fields are not {', '.join(sorted(declared))}")
    value = object.__new__(kind)  # __post_init__ has run once, and may not bear a second time
    for field, content in fields.items():
        object.__setattr__(value, field, content)
    return value
