"""The bytes of the protocol: a msgpack header, and for some kinds a raw frame after it.

A ``PeerError`` from here says what was sent, to follow the words "the peer sent".
"""

from collections.abc import Iterator
from typing import Any

import msgpack
import numpy as np

from owclink._support.arrays import Array
from owclink.errors import InputError, PeerError
from owclink.runtime import Stream
from owclink.transport.protocol.values import DTYPE_NAMES

Header = dict[str, Any]

VERSION = 1
MAX_HEADER_BYTES = 1 << 20
MAX_FRAME_BYTES = 1 << 24
MAX_READ_BYTES = 1 << 27
"""ZeroMQ hangs up on a larger frame, and does not say why. A smaller one is refused by name."""

_SHORT_BYTES = 256
_FIELDS: dict[str, dict[str, type]] = {
    "hello": {"role": str},
    "credit": {"until": int},
    "tag": {"item": int, "key": str, "value": object},
    "data": {"offset": int, "items": int},
    "end": {"items": int},
    "ack": {"items": int},
    "close": {"items": int},
    "error": {"text": str},
}


def pack(kind: str, **fields: Any) -> bytes:
    header: bytes = msgpack.packb({"v": VERSION, "kind": kind, **fields})
    if len(header) > MAX_HEADER_BYTES:
        raise InputError(
            f"a {kind} of {len(header):,} bytes cannot travel between processes; the limit is "
            f"{MAX_HEADER_BYTES:,}, so put that much data in a stream"
        )
    return header


def unpack(frame: bytes | memoryview) -> Header:
    """A header of our version, whose fields have the types that its kind needs."""
    if len(frame) > MAX_HEADER_BYTES:
        raise PeerError(f"a header of {len(frame):,} bytes; the limit is {MAX_HEADER_BYTES:,}")
    header = parse(frame)
    if type(header) is not dict or type(header.get("v")) is not int:
        raise PeerError("a header with no version, so it does not speak owclink's protocol")
    if header["v"] != VERSION:
        raise PeerError(
            f"version {header['v']} of the protocol, and this end speaks version {VERSION}; "
            "use the same at both ends"
        )
    if type(kind := header.get("kind")) is not str:
        raise PeerError("a header with no kind")
    for name, wanted in _FIELDS.get(kind, {}).items():
        if name not in header:
            raise PeerError(f"{kind!r} with no {name!r}")
        if wanted is int and (type(header[name]) is not int or header[name] < 0):
            raise PeerError(f"{kind!r} whose {name!r} is not a whole number from 0 up")
        if wanted is str and type(header[name]) is not str:
            raise PeerError(f"{kind!r} whose {name!r} is not a string")
    return header


def parse(packed: bytes | bytearray | memoryview) -> Any:
    """One msgpack value, in memory proportional to its bytes."""
    try:
        if len(packed) > _SHORT_BYTES:
            # unpackb reserves room for each array that is announced, even if it never follows.
            walker = msgpack.Unpacker(max_buffer_size=len(packed))
            walker.feed(packed)
            walker.skip()
        return msgpack.unpackb(packed)
    except (msgpack.StackError, RecursionError):
        raise PeerError("a value that is nested too deep") from None
    except (msgpack.UnpackException, ValueError, TypeError, OverflowError):
        raise PeerError(
            "bytes that are not msgpack for one whole value, so it may not speak owclink's protocol"
        ) from None


def check_stream(stream: Stream) -> None:
    if stream.dtype not in DTYPE_NAMES:
        raise InputError(f"a stream of {stream.dtype} cannot travel between processes")


def frames_of(chunk: Array) -> Iterator[tuple[int, Array]]:
    """The items and the raw frame, lane after lane, of each piece of a chunk.

    A whole chunk is laid out like this already, and is then not copied.
    """
    most = MAX_FRAME_BYTES // (chunk.shape[1] * chunk.itemsize)
    for start in range(0, len(chunk), most):
        piece = chunk[start : start + most]
        yield len(piece), np.ascontiguousarray(piece.T, chunk.dtype.newbyteorder("<"))


def chunk_of(header: Header, frame: memoryview | None, stream: Stream, expected: int) -> Array:
    """The read-only items of a data message, which must begin at the item ``expected``."""
    offset, items, size = header["offset"], header["items"], stream.dtype.itemsize
    if offset != expected:
        fault = "are missing" if offset > expected else "came twice"
        raise PeerError(
            f"item {offset:,} when item {expected:,} was next: {abs(offset - expected):,} {fault}"
        )
    if frame is None or not items or frame.nbytes != items * stream.lanes * size:
        raise PeerError(
            f"a frame of {0 if frame is None else frame.nbytes:,} bytes "
            f"for {items:,} items of {stream.lanes} × {stream.dtype}"
        )
    dtype = stream.dtype.newbyteorder("<")
    chunk: Array = np.ndarray((items, stream.lanes), dtype, frame, 0, (size, items * size))
    if not chunk.flags.aligned or dtype != stream.dtype:  # short frames share ZeroMQ's buffer
        chunk = chunk.astype(stream.dtype, order="F")
    chunk.setflags(write=False)
    return chunk


def check_count(header: Header, counted: int) -> None:
    """For the count in an ``end`` or an ``ack``."""
    if header["items"] != counted:
        raise PeerError(
            f"a count of {header['items']:,} items at the end of a stream that had {counted:,}"
        )
