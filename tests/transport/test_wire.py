"""The bytes of the protocol, and what its parser does with bad ones."""

import array
import dataclasses
import tracemalloc
from collections import Counter, OrderedDict, defaultdict, deque
from fractions import Fraction

import msgpack
import numpy as np
import pytest

from owclink.errors import InputError, PeerError
from owclink.runtime import Stream, Tag, record
from owclink.runtime.chunks import new_chunk
from owclink.transport.protocol import values, wire

STREAM = Stream(np.dtype(np.int16), 2, Fraction(1))


@record
@dataclasses.dataclass(frozen=True)
class Reading:
    volts: float

    def __post_init__(self):
        object.__setattr__(self, "volts", 2 * self.volts)
        object.__setattr__(self, "sign", self.volts > 0)


PLAIN = [
    *(None, True, -3, 2**64 - 1, 2**64, -(7**200), 0.1, float("inf"), 1 - 2j, "µ", b"\0"),
    *([1, [2]], (1, (2,)), {"a": (1,)}, {"$": "int"}, {1: 2, (3, 4): 5}, {1}, frozenset({2})),
    *(deque([1], 5), Counter("aab"), OrderedDict(a=1), defaultdict(list, a=[1]), bytearray(b"x")),
    *(Fraction(10**30, 3), Tag(1, "k", (2,)), np.float32(0.1), np.bool_(True), Reading(1.5)),
    array.array("q", [1, -2]),
]
ARRAYS = [np.eye(3), np.asfortranarray(np.arange(6.0).reshape(3, 2)), np.empty((0, 4), np.uint8)]


def travelled(value):
    header = wire.unpack(wire.pack("tag", item=0, key="", value=values.encode(value)))
    return values.decode(header["value"])


@pytest.mark.parametrize("value", PLAIN, ids=lambda value: type(value).__name__)
def test_a_value_arrives_as_it_left(value):
    back = travelled(value)
    assert (type(back), repr(back)) == (type(value), repr(value))
    assert getattr(back, "__dict__", None) == getattr(value, "__dict__", None)


def test_arrays_keep_their_type_and_layout():
    for sent in ARRAYS:
        back = travelled(sent)
        assert np.array_equal(back, sent) and back.dtype == sent.dtype and back.flags.writeable
        assert back.flags.f_contiguous == sent.flags.f_contiguous
    assert travelled(np.array([1, 2], ">i2")).tolist() == [1, 2]


def test_what_cannot_travel_is_refused_by_the_sender():
    loop = []
    loop.append(loop)
    for value in (object(), print, np.array([None]), np.ma.array([1]), loop, bytes(1 << 20)):
        with pytest.raises(InputError, match="cannot travel"):
            travelled(value)


def test_the_bytes_are_those_of_version_1():
    assert wire.pack("data", offset=300, items=3).hex(" ") == (
        "84 a1 76 01 a4 6b 69 6e 64 a4 64 61 74 61 "
        "a6 6f 66 66 73 65 74 cd 01 2c a5 69 74 65 6d 73 03"
    )
    [(items, frame)] = wire.frames_of(np.array([[1, -1], [2, -2], [3, -3]], np.int16))
    assert (items, frame.tobytes().hex(" ")) == (3, "01 00 02 00 03 00 ff ff fe ff fd ff")
    assert values.encode(np.array([[1, 2]], np.uint16)) == {
        "$": "array",
        "dtype": "uint16",
        "shape": [1, 2],
        "order": "C",
        "data": b"\1\0\2\0",
    }
    assert values.encode(-(2**64)) == {"$": "int", "hex": "-10000000000000000"}
    assert values.encode(Reading(1.0)) == {
        "$": "record",
        "name": "Reading",
        "fields": {"volts": 2.0, "sign": True},
    }


def test_a_whole_chunk_is_not_copied_and_a_long_one_is_divided():
    chunk = new_chunk(20_000, 4, np.dtype(float))
    [(_, frame)] = wire.frames_of(chunk)
    assert np.shares_memory(frame, chunk)
    pieces = list(wire.frames_of(np.zeros((600_000, 4))))
    assert [items for items, _ in pieces] == [524_288, 75_712]


def parse_all(header, frame=bytes(12)):
    header = wire.unpack(header)
    if header["kind"] == "data":
        wire.chunk_of(header, memoryview(frame), STREAM, 0)
    values.decode(header.get("value"))


SEEDS = [
    wire.pack("data", offset=0, items=3),
    wire.pack("hello", role="sender", dtype="int16", lanes=2, rate_hz=1.0),
    *(wire.pack("tag", item=1, key="k", value=values.encode(v)) for v in PLAIN + ARRAYS),
]


def test_every_truncation_is_refused():
    for seed in SEEDS:
        parse_all(seed)
        for length in range(len(seed)):
            with pytest.raises(PeerError):
                parse_all(seed[:length])


def test_fuzzed_bytes_are_read_or_refused():
    rng, refused = np.random.default_rng(5), 0
    for _ in range(10_000):
        data = bytearray(SEEDS[rng.integers(len(SEEDS))])
        for _ in range(rng.integers(1, 3)):
            at = rng.integers(len(data))
            data[at : at + rng.integers(2)] = rng.bytes(1)
        try:
            parse_all(bytes(data))
        except PeerError:
            refused += 1
    assert 5000 < refused < 10_000


def test_well_formed_headers_with_wrong_fields_are_read_or_refused():
    odd = [None, True, -1, 2**63, 1.5, "", "F", b"x", [], [2**40, 2**40], [[]], {}, {"$": 1}]

    def variants(node):
        yield from odd
        if isinstance(node, dict):
            for key, inner in node.items():
                yield {k: v for k, v in node.items() if k != key}
                yield from (node | {key: changed} for changed in variants(inner))

    refused = 0
    for seed in SEEDS:
        for header in variants(msgpack.unpackb(seed)):
            try:
                parse_all(msgpack.packb(header))
            except PeerError:
                refused += 1
    assert refused > 2000


def tag_of(packed_value):
    return wire.pack("tag", item=0, key="", value=None)[:-1] + packed_value


HUGE = {"$": "array", "dtype": "float64", "shape": [10**6, 10**6], "data": b""}
BOMBS = {
    "oversized": lambda: tag_of(msgpack.packb(bytes(1 << 20))),
    "deep": lambda: tag_of(b"\x91" * 500_000 + b"\xc0"),
    "a little deep": lambda: tag_of(b"\x91" * 40 + b"\xc0"),
    "announced arrays": lambda: tag_of(b"\xdd\x00\x07\x00\x00" * 900 + bytes(500_000)),
    "announced bytes": lambda: tag_of(b"\xc6\xff\xff\xff\xff"),
    "announced shape": lambda: tag_of(msgpack.packb(HUGE)),
    "announced bytearray": lambda: tag_of(msgpack.packb({"$": "bytearray", "data": 10**12})),
    "announced items": lambda: wire.pack("data", offset=0, items=10**15),
    "extension": lambda: tag_of(msgpack.packb(msgpack.ExtType(1, b"x"))),
    "unmarked class": lambda: tag_of(msgpack.packb({"$": "record", "name": "Path", "fields": {}})),
}


@pytest.mark.parametrize("name", BOMBS)
def test_a_bomb_is_refused_in_little_memory(name):
    bomb = BOMBS[name]()
    tracemalloc.start()
    try:
        with pytest.raises(PeerError):
            parse_all(bomb)
        assert tracemalloc.get_traced_memory()[1] < 4 << 20
    finally:
        tracemalloc.stop()
