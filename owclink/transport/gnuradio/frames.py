"""The frames of GNU Radio's ZeroMQ stream blocks: bare items, or a header, tags and items."""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from owclink._support.advice import advice, spelling
from owclink._support.arrays import Array
from owclink.errors import PeerError
from owclink.transport.gnuradio import pmt

MAX_FRAME_BYTES = 1 << 24

_HEADER = struct.Struct("<HBQQ")  # magic, version, index of the first item, number of tags
_MAGIC, _VERSION = 0x5FF0, 1


class SilentPeerError(PeerError):
    """The peer has left or fallen silent, which in this format is also how a stream ends."""


class FrameTag(NamedTuple):
    item: int
    key: str
    value: Any
    wire: bytes = b""
    """The key and value as they came, by which the copies on several sockets are known."""


class WireFrame(NamedTuple):
    first_item: int | None
    """``None`` without a header."""
    tags: list[FrameTag]
    items: Array


def pack(items: Array, first_item: int | None, tags: Sequence[FrameTag] = ()) -> bytes:
    """A frame of ``(items, lanes)``, with a header unless ``first_item`` is ``None``."""
    if first_item is None:
        return items.tobytes()
    parts = [_HEADER.pack(_MAGIC, _VERSION, first_item, len(tags))]
    for tag in tags:
        parts += [struct.pack("<Q", tag.item), *map(pmt.encode, (tag.key, tag.value, False))]
    return b"".join([*parts, items.tobytes()])


def unpack(data: bytes, dtype: np.dtype[Any], lanes: int, *, pass_tags: bool) -> WireFrame:
    """Raises ``PeerError`` for a frame that is damaged, or was made with other settings."""
    if len(data) > MAX_FRAME_BYTES:
        raise PeerError(
            f"a frame of more than {MAX_FRAME_BYTES:,} bytes came, which is larger than the limit; "
            "send shorter ones"
        )
    first_item, tags, start = _header(data) if pass_tags else (None, [], 0)
    size = len(data) - start
    if size % (dtype.itemsize * lanes):
        if not pass_tags:
            refuse_header(data)
        raise PeerError(
            f"a frame holds {size:,} bytes, which is no whole number of items of {lanes} × "
            f"{dtype}{matching_items()}"
        )
    return WireFrame(first_item, tags, np.frombuffer(data, dtype, offset=start).reshape(-1, lanes))


def matching_items() -> str:
    """The advice for items that are of another size at the other end."""
    lanes = "`lanes`" if spelling("lanes") else "the number of lanes"
    return advice(f"match `dtype` and {lanes} to the other end's type and vector length")


def refuse_header(data: bytes) -> None:
    """Raises ``PeerError`` if what should be bare items begins with a sound header."""
    try:
        _header(data)
    except PeerError:
        return
    remedies = advice("set `pass_tags=True`", "set Pass Tags to No at the other end")
    raise PeerError(f"the frames carry a tag header, which this end does not expect{remedies}")


def _header(data: bytes) -> tuple[int, list[FrameTag], int]:
    """The index of the first item, the tags, and the byte at which the items begin."""
    if data[:2] != struct.pack("<H", _MAGIC):
        remedies = advice(
            "set `pass_tags=False`",
            "leave out `--pass-tags`",
            "set Pass Tags to Yes at the other end",
        )
        raise PeerError(f"the frames carry no tag header, but this end expects one{remedies}")
    if len(data) < _HEADER.size:
        raise PeerError("a frame ends in the middle of its header")
    _, version, first_item, count = _HEADER.unpack_from(data)
    if version != _VERSION:
        raise PeerError(f"the frames have a header of version {version}; only {_VERSION} is known")
    reader = pmt.Reader(data, _HEADER.size)
    tags = []
    for _ in range(count):
        (item,) = reader.unpack("<Q")
        start = reader.position
        key, value = reader.value(), reader.value()
        tags.append(FrameTag(item, str(key), value, data[start : reader.position]))
        reader.value()  # the block that made the tag
    return first_item, tags, reader.position
