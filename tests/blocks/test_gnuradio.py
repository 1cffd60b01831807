"""GNU Radio's format against plain sockets, which can misbehave on purpose."""

import socket
import struct
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import zmq

from owclink.blocks.io.gnuradio import GnuRadioSink, GnuRadioSource
from owclink.errors import InputError, PeerError
from owclink.runtime import Flowgraph, Tag, run_block
from owclink.runtime.arrays import ArraySink, ArraySource

PAIRS = [("push", "pull"), ("pub", "sub"), ("rep", "req")]


@pytest.fixture
def address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@pytest.fixture
def listening():
    context, sockets = zmq.Context(), []

    def listen(kind=zmq.PUSH):
        sockets.append(context.socket(kind))
        return sockets[-1], sockets[-1].bind_to_random_port("tcp://127.0.0.1")

    yield listen
    context.destroy(0)


def frame(first, count):
    return struct.pack("<HBQQ", 0x5FF0, 1, first, 0) + np.float32(range(first, first + count)).data


def received(source, *feeds):
    """Runs ``source`` while each ``(socket, frames)`` is sent."""

    def send(sender, frames):
        sender.sndtimeo = 5000
        for data in frames:
            sender.send_multipart(data if isinstance(data, list) else [data])

    threads = [threading.Thread(target=send, args=feed) for feed in feeds]
    graph, sink = Flowgraph(), ArraySink()
    graph.connect(source, sink)
    for thread in threads:
        thread.start()
    try:
        graph.run()
    finally:
        for thread in threads:
            thread.join()
    return sink


def test_gaps_are_counted_and_tagged(listening):
    sender, port = listening()
    source = GnuRadioSource(port, pass_tags=True, idle_s=0.3)
    sink = received(source, (sender, [frame(10, 2), frame(12, 0), frame(12, 1), frame(20, 2)]))
    assert sink.data.ravel().tolist() == [10, 11, 12, 20, 21]
    assert (source.joined_at, source.gaps, source.lost_items) == (10, 1, 7)
    assert sink.tags == [Tag(3, "gap", 7)]


def test_lanes_stay_in_step_when_one_socket_loses_frames(listening):
    (first, port_0), (second, port_1) = listening(), listening()
    source = GnuRadioSource([port_0, port_1], pass_tags=True, items=5)
    sink = received(source, (first, [frame(0, 9)]), (second, [frame(1, 2), frame(6, 9)]))
    assert sink.data.tolist() == [[index, index] for index in (1, 2, 6, 7, 8)]
    assert (source.gaps, source.lost_items) == (1, 3)


@pytest.mark.parametrize(
    ("settings", "frames", "cause"),
    [
        ({"pass_tags": True}, [frame(5, 2), frame(0, 2)], "went back.*started again"),
        ({"pass_tags": True}, [frame(0, 8), frame(4, 8)], "went back.*larger than 1 × float32"),
        ({"pass_tags": True}, [bytes(8)], "set pass_tags=False"),
        ({}, [frame(0, 2)], "set pass_tags=True"),
        ({"dtype": "uint8"}, [frame(0, 2)], "set pass_tags=True"),
        ({"lanes": 4}, [bytes(20)], "match dtype and lanes"),
        ({}, [np.float32([np.nan]).tobytes()], "NaN"),
        ({"timeout_s": 0.2}, [bytes(8)], "nothing came for 0.2 s"),
        ({}, [bytes(2**24 + 4)], "a frame of more than 16,777,216"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_a_wrong_stream_is_refused_with_its_cause(listening, settings, frames, cause):
    sender, port = listening()
    with pytest.raises(PeerError, match=cause):
        received(GnuRadioSource(port, **settings), (sender, frames))


@pytest.mark.parametrize("pass_tags", [False, True])
def test_the_parts_of_a_message_make_one_frame(listening, pass_tags):
    sender, port = listening()
    header, values = frame(0, 4)[:19], frame(0, 4)[19:]
    parts = [header] * pass_tags + [values[:8], b"", values[8:]]
    sink = received(GnuRadioSource(port, pass_tags=pass_tags, items=4), (sender, [parts]))
    assert sink.data.ravel().tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("key", ["", "ch0"])
def test_a_publishers_parts_follow_its_key(listening, key):
    publisher, port = listening(zmq.XPUB)
    publisher.rcvtimeo = 20_000
    parts = [key.encode()] * bool(key) + [np.float32([1, 2]), np.float32([3])]
    thread = threading.Thread(target=lambda: publisher.recv() and publisher.send_multipart(parts))
    thread.start()
    sink = received(GnuRadioSource(port, pattern="sub", filter_key=key, items=3))
    thread.join()
    assert sink.data.ravel().tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("dtype", "layout"), [(">i2", ">3h"), (np.dtype(">f4"), ">3f"), (np.dtype("<i4"), "<3i")]
)
def test_the_byte_order_of_a_type_is_kept_both_ways(listening, dtype, layout):
    wire = struct.pack(layout, 1, 258, -3)
    (sender, out), (reader, back) = listening(), listening(zmq.PULL)
    sink = received(GnuRadioSource(out, dtype=dtype, items=3), (sender, [wire]))
    assert sink.data.ravel().tolist() == [1, 258, -3] and sink.data.dtype == np.float64
    thread = threading.Thread(
        target=run_block, args=(GnuRadioSink(back, dtype=dtype, bind=False), sink.data)
    )
    thread.start()
    assert reader.poll(20_000) and reader.recv() == wire
    thread.join()


@pytest.mark.parametrize(("sending", "receiving"), PAIRS)
def test_a_late_and_slow_peer_loses_nothing(address, sending, receiving):
    data = np.arange(3e6)  # more than all the queues on the way hold
    graph, sink = Flowgraph(), GnuRadioSink(address, pattern=sending, dtype="float64")
    graph.connect(ArraySource(data), sink)
    thread = threading.Thread(target=graph.run)
    thread.start()
    time.sleep(0.2)
    with zmq.Context() as context, context.socket(getattr(zmq, receiving.upper())) as peer:
        peer.rcvhwm, peer.rcvtimeo, peer.linger = 1, 10_000, 0
        if receiving == "sub":
            peer.subscribe(b"")
        peer.connect(address)
        time.sleep(0.3)
        taken = bytearray()
        while len(taken) < data.nbytes:
            if receiving == "req":
                peer.send(struct.pack("=I", 5000))
            taken += (part := peer.recv())
            assert receiving != "req" or len(part) <= 8 * 5000
        thread.join()
    np.testing.assert_array_equal(np.frombuffer(taken), data)


@pytest.mark.parametrize(("sending", "kind"), [("push", zmq.PULL), ("pub", zmq.SUB)])
def test_a_slow_peer_gets_the_last_frames_over_ipc(tmp_path, sending, kind):
    sink = GnuRadioSink(f"ipc://{tmp_path}/a", pattern=sending)
    thread = threading.Thread(target=run_block, args=(sink, np.zeros(150_000)))
    thread.start()
    with zmq.Context() as context, context.socket(kind) as peer:
        peer.rcvhwm, peer.rcvtimeo, peer.linger = 1, 10_000, 0
        if kind == zmq.SUB:
            peer.subscribe(b"")
        peer.connect(sink.address)
        taken = 0
        while taken < 4 * 150_000:
            taken += len(peer.recv())
            time.sleep(0.02)
        thread.join()
    assert taken == 4 * 150_000


def test_whole_numbers_are_rounded_and_clipping_is_counted(address):
    graph, back = Flowgraph(), ArraySink()
    sink = GnuRadioSink(address, dtype=np.int16, bind=False)
    graph.connect(ArraySource([1.6, -1e6, 32767.4]), sink)
    graph.connect(GnuRadioSource(address, dtype="int16", items=3, bind=True), back)
    graph.run()
    assert (back.data.ravel().tolist(), sink.clipped) == ([2, -32768, 32767], 1)


@pytest.mark.parametrize(("sending", "receiving"), PAIRS)
def test_a_peer_that_never_comes(address, sending, receiving):
    with pytest.raises(PeerError, match=r"for 0\.1 s: no peer came"):
        run_block(GnuRadioSink(address, pattern=sending, wait_s=0.1), [1.0])
    with pytest.raises(PeerError, match=r"for 0\.1 s: no peer came"):
        run_block(GnuRadioSource(address, pattern=receiving, wait_s=0.1), items=1)


def test_a_peer_of_another_pattern(listening):
    _, port = listening(zmq.PUB)
    with pytest.raises(PeerError, match="not a ZMQ PUSH Sink"):
        run_block(GnuRadioSource(port, wait_s=0.5), items=1)


@pytest.mark.parametrize(
    ("key", "cause"),
    [("other", "asks for the key 'other', not 'ch0'"), ("", "set filter_key='ch0'")],
)
def test_a_wrong_key(address, key, cause):
    graph = Flowgraph()
    graph.connect(
        ArraySource([1.0]), GnuRadioSink(address, pattern="pub", filter_key="ch0", wait_s=1)
    )
    graph.connect(GnuRadioSource(address, pattern="sub", filter_key=key), ArraySink())
    with pytest.raises(PeerError, match=cause):
        graph.run()


def test_a_port_in_use(listening):
    with pytest.raises(PeerError, match="is in use"):
        run_block(GnuRadioSink(listening()[1]), [1.0])


def test_an_ipc_path_does_not_replace_a_file(tmp_path):
    (file := tmp_path / "notes").write_text("kept")
    with pytest.raises(InputError, match="not a socket"):
        run_block(GnuRadioSink(f"ipc://{file}"), [1.0])
    assert file.read_text() == "kept"


@pytest.mark.parametrize("end", ["source", "sink"])
def test_a_killed_peer_is_noticed_and_results_are_kept(address, end):
    opening = {
        "source": "s = c.socket(zmq.PUSH); s.bind(a); s.send(bytes(40))",
        "sink": "s = c.socket(zmq.PULL); s.rcvhwm = 1; s.connect(a); s.recv()",
    }
    script = (
        f"import os, time, zmq; a, c = {address!r}, zmq.Context(); {opening[end]}; "
        "time.sleep(0.2); os.kill(os.getpid(), 9)"
    )
    graph, kept = Flowgraph(), ArraySink()
    if end == "source":
        graph.connect(GnuRadioSource(address, timeout_s=600), kept)
    else:
        graph.connect(ArraySource([1.0], repeat=True), GnuRadioSink(address, timeout_s=600))
    with subprocess.Popen([sys.executable, "-c", script]), pytest.raises(PeerError, match="gone"):
        graph.run()
    assert len(kept.data) == (10 if end == "source" else 0)


@pytest.mark.parametrize(
    ("address", "settings", "cause"),
    [
        ("tcp://*:5555", {}, "set insecure"),
        ("127.0.0.1:5555", {}, "not an address"),
        ([5555, 5555], {}, "a different one"),
        ([5555, 5556], {"lanes": 3}, "2 addresses for 3 lanes"),
        (5555, {"pattern": "push"}, "pattern"),
        (5555, {"dtype": "float"}, "float64"),
        (5555, {"dtype": ">u8"}, "dtype cannot be '>u8'"),
        (5555, {"filter_key": "ch0"}, "only pub and sub"),
    ],
)
def test_bad_settings_are_refused_before_any_socket_opens(address, settings, cause):
    with pytest.raises(InputError, match=cause):
        GnuRadioSource(address, **settings)
