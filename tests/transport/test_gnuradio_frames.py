import contextlib
import random
import struct
import tracemalloc

import numpy as np
import pytest

from owclink.blocks.state import ChannelState, SymbolMoments
from owclink.errors import InputError, PeerError
from owclink.transport.gnuradio import frames, pmt
from owclink.transport.gnuradio.frames import FrameTag

FLOAT32 = np.dtype(np.float32)
STATE = ChannelState(
    np.arange(6.0).reshape(3, 2), np.ones(3), np.zeros(3), SymbolMoments(4, np.ones(2), np.eye(2))
)
WRITTEN = [
    (True, "00"),
    (False, "01"),
    (None, "06"),
    ("λ", "02 0002 cebb"),
    (-2, "03 fffffffe"),
    (2**31, "0d 0000000080000000"),
    (2**63, "0b 8000000000000000"),
    (1.5, "04 3ff8000000000000"),
    (1 - 2j, "05 3ff0000000000000 c000000000000000"),
    ((True, []), "0c 00000002 00 0800000000"),
    (np.array([-2.0]), "0a 09 00000001 0100 c000000000000000"),
]
ONLY_READ = [
    ((), "0c 00000000"),
    (("a", 1), "07 02000161 0300000001"),
    ([1, 2], "07 0300000001 07 0300000002 06"),
    ([True, False], "08 00000002 00 01"),
    ({"a": 1, "b": None}, "09 07 02000162 06 09 07 02000161 0300000001 06"),
    ({"a": [True]}, "09 07 02000161 07 00 06 06"),
    (np.int16([1, -2]), "0a 03 00000002 0100 0001 fffe"),
    (np.complex64([1 - 2j]), "0a 0a 00000001 00 3f800000 c0000000"),
    ([True] * 500, "0700" * 500 + "06"),
]


def tagged(value_bytes, tags=1):
    return struct.pack("<HBQQQ", 0x5FF0, 1, 0, tags, 0) + b"\x02\x00\x01k" + value_bytes + b"\x01"


@pytest.mark.parametrize(("value", "wire"), WRITTEN)
def test_values_are_written_as_gnuradio_writes_them(value, wire):
    assert pmt.encode(value) == bytes.fromhex(wire)


@pytest.mark.parametrize(("value", "wire"), WRITTEN + ONLY_READ, ids=lambda case: str(case)[:20])
def test_values_are_read(value, wire):
    read = pmt.Reader(bytes.fromhex(wire)).value()
    assert type(read) is type(value)
    np.testing.assert_equal(read, value)


def test_a_channel_state_survives_as_tuples_and_float64_vectors():
    read = pmt.Reader(pmt.encode({"state": STATE})).value()["state"]
    np.testing.assert_array_equal(read.gain, STATE.gain, strict=True)
    np.testing.assert_array_equal(read.symbols.autocorrelation, np.eye(2), strict=True)


def test_fields_that_a_record_has_gained_travel_where_the_first_release_skips_them(monkeypatch):
    wire = pmt.encode(SymbolMoments(4, np.ones(2), np.eye(2), rate_hz=1e6))
    assert pmt.Reader(wire).value().rate_hz == 1e6
    monkeypatch.delitem(pmt.RECORD_TYPES, "SymbolMoments")
    as_it_reads = dict(pmt.Reader(wire).value()[2:])
    assert as_it_reads.keys() == {"bits", "mean", "autocorrelation", "origin", "lag_items"}
    assert as_it_reads["bits"] == 4


@pytest.mark.parametrize("value", [object(), "x" * 1025, 2**64, b"bytes"], ids=type)
def test_what_gnuradio_would_refuse_is_not_sent(value):
    with pytest.raises(InputError, match="GNU Radio"):
        pmt.encode(value)


def test_a_frame_has_the_documented_layout():
    frame = frames.pack(np.float32([[1, -2]]), 5, [FrameTag(5, "k", True)])
    assert frame == bytes.fromhex(
        "f05f 01 0500000000000000 0100000000000000 0500000000000000 0200016b 00 010000803f 000000c0"
    )


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (tagged(b"\x00")[:10], "middle of its header"),
        (tagged(b"\x04\x00"), "middle of a tag"),
        (b"\xf0\x5f\x02" + bytes(16), "version 2"),
        (tagged(b"\x7f"), "unknown PMT type"),
        (tagged(b"\x00") + b"abc", "no whole number of items"),
        (tagged(b"\x00", tags=2**63), "middle of a tag"),
        (tagged(b"\x0c\x00\x00\x00\x01" * 100_000), "nested"),
        (tagged(b"\x07" * 100_000), "nested"),
        (tagged(b"\x0a\x09\xff\xff\xff\xff\x00"), "middle of a tag"),
        (tagged(b"\x08\xff\xff\xff\xff" + bytes(10**6)), "more than 100,000 values"),
        (tagged(pmt.encode(("owclink:array", (2**40, 2**40), np.ones(2)))), "damaged"),
        (tagged(pmt.encode(("owclink:record", "ChannelState", ("x", 1)))), "damaged"),
        (bytes(frames.MAX_FRAME_BYTES + 4), "larger than the limit"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_bad_frames_are_refused_in_little_memory(data, cause):
    tracemalloc.start()
    try:
        with pytest.raises(PeerError, match=cause):
            frames.unpack(data, FLOAT32, 1, pass_tags=True)
        assert tracemalloc.get_traced_memory()[1] < 4e6
    finally:
        tracemalloc.stop()


def test_fuzzed_frames_are_read_or_refused():
    rng = random.Random(5)
    seeds = [tagged(bytes.fromhex(wire)) + bytes(8) for _, wire in WRITTEN + ONLY_READ[:-1]]
    seeds += [tagged(pmt.encode({"state": STATE, 2: [1.0]})) + bytes(8)] * 10
    read, trials = 0, 10_000
    for _ in range(trials):
        data = bytearray(rng.choice(seeds))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(data) + 1)
            noise = bytes(rng.randrange(rng.choice([14, 256])) for _ in range(rng.randrange(3)))
            data[at : at + rng.choice([0, len(noise), len(noise), 999])] = noise
        with contextlib.suppress(PeerError):
            frames.unpack(bytes(data), FLOAT32, 1, pass_tags=True)
            read += 1
    assert trials / 20 < read < trials / 2
