"""A file as numbered packets of bits, which can be found again at any offset in a bit stream.

A packet is a sync word, its number, the file's size and their CRC-32; then 1,024 bytes and their
CRC-32, scrambled so that the link sees balanced bits whatever the file holds.
"""

import hashlib
import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from owclink._support.arrays import Bytes

PAYLOAD_BYTES = 1024
MAX_FILE_BYTES = 1 << 36

_SYNC = b"\x9e\x37\xc5\x1b\xa6\x4d\xf0\x01"  # the last byte is the format's version
_FIELDS = struct.Struct(">IQ")
_HEADER_BYTES = len(_SYNC) + _FIELDS.size + 4
_HEADER_BITS = 8 * _HEADER_BYTES
_PACKET_BITS = _HEADER_BITS + 8 * (PAYLOAD_BYTES + 4)
_MOST_WRONG_BITS = _HEADER_BITS // 8  # in a header that comes just where it is due


class Header(NamedTuple):
    number: int
    file_bytes: int

    def packed(self) -> bytes:
        return _SYNC + _with_crc(_FIELDS.pack(*self))


class Packet(NamedTuple):
    header: Header
    payload: bytes
    is_sound: bool


def packet_count(file_bytes: int) -> int:
    """An empty file has one too, to say that it is empty."""
    return max(1, -(-file_bytes // PAYLOAD_BYTES))


def packet_bits(header: Header, payload: bytes) -> Bytes:
    body = _scrambled(_with_crc(payload.ljust(PAYLOAD_BYTES, b"\0")), header)
    return _bits(header.packed() + body)


class PacketFinder:
    """Finds the packets in a stream of bits, alike however the stream is cut."""

    def __init__(self) -> None:
        self._bits = np.empty(0, np.uint8)
        self._due: Header | None = None

    def push(self, bits: Bytes) -> Iterator[Packet]:
        self._bits = np.concatenate([self._bits, bits])
        while len(self._bits) >= 2 * _PACKET_BITS:
            packet = self._first_packet()
            step = _PACKET_BITS
            if packet is None or not packet.is_sound:  # lost bits bring the next one early
                step = self._next_header()
            self._due = None
            if packet is not None:
                number, file_bytes = packet.header
                if step == _PACKET_BITS and number + 1 < packet_count(file_bytes):
                    self._due = Header(number + 1, file_bytes)
                yield packet
            self._bits = self._bits[step:]

    def finish(self) -> Iterator[Packet]:
        """Those that were held back. One that the stream's end cut short is not sound."""
        return self.push(np.zeros(2 * _PACKET_BITS, np.uint8))

    def _first_packet(self) -> Packet | None:
        content = np.packbits(self._bits[:_PACKET_BITS]).tobytes()
        header = _header_of(content)
        if header is None and self._due is not None:
            wrong = np.count_nonzero(self._bits[:_HEADER_BITS] != _bits(self._due.packed()))
            header = self._due if wrong <= _MOST_WRONG_BITS else None
        if header is None:
            return None
        body = _scrambled(content[_HEADER_BYTES:], header)
        payload = body[:PAYLOAD_BYTES]
        wanted = header.file_bytes - header.number * PAYLOAD_BYTES
        return Packet(header, payload[:wanted], _with_crc(payload) == body)

    def _next_header(self) -> int:
        """Where the next sound header starts, or else a packet's length."""
        nearest = _PACKET_BITS
        for shift in range(1, 9):
            content = np.packbits(self._bits[shift : _PACKET_BITS + _HEADER_BITS]).tobytes()
            place = content.find(_SYNC)
            while place >= 0 and _header_of(content[place:]) is None:
                place = content.find(_SYNC, place + 1)
            if place >= 0:
                nearest = min(nearest, shift + 8 * place)
        return nearest


def _header_of(content: bytes) -> Header | None:
    if len(content) < _HEADER_BYTES:
        return None
    header = Header(*_FIELDS.unpack_from(content, len(_SYNC)))
    fits = header.file_bytes <= MAX_FILE_BYTES and header.number < packet_count(header.file_bytes)
    return header if fits and content.startswith(header.packed()) else None


def _with_crc(content: bytes) -> bytes:
    return content + zlib.crc32(content).to_bytes(4)


def _scrambled(body: bytes, header: Header) -> bytes:
    """Its own inverse. A body under another packet's header fails its CRC."""
    key = hashlib.shake_128(header.packed()).digest(len(body))
    return (np.frombuffer(body, np.uint8) ^ np.frombuffer(key, np.uint8)).tobytes()


def _bits(content: bytes) -> Bytes:
    return np.unpackbits(np.frombuffer(content, np.uint8))
