"""ZmqSource and ZmqSink, against each other, the plain peer, and peers that misbehave."""

import errno
import os
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import msgpack
import numpy as np
import pytest
import zmq

from owclink.blocks.general.basic import Head
from owclink.blocks.io.zeromq import ZmqSink, ZmqSource
from owclink.errors import InputError, PeerError
from owclink.flowgraphs import plain_peer
from owclink.runtime import Flowgraph, Tag
from owclink.runtime.arrays import ArraySink, ArraySource
from owclink.transport import create_key
from owclink.transport.protocol.curve import read_key
from tests.transport.kit import Ramp, Trouble, free_port

posix = pytest.mark.skipif(os.name != "posix", reason="needs Unix sockets")
DATA = np.random.default_rng(1).normal(size=(400_000, 3))  # more than one window of credit
HELLO = {"kind": "hello", "role": "sender", "dtype": "float64", "lanes": 1}


@pytest.fixture
def address():
    return f"tcp://127.0.0.1:{free_port()}"


@pytest.fixture
def beside():
    with ThreadPoolExecutor() as pool:
        yield pool.submit


def run(*blocks, delay_s=0, **length):
    time.sleep(delay_s)
    graph = Flowgraph()
    graph.chain(*blocks)
    return graph.run(**length)


@contextmanager
def dealer(address, **options):
    with zmq.Context() as context, context.socket(zmq.DEALER) as peer:
        peer.linger, peer.rcvtimeo = 1000, 20_000
        for name, value in options.items():
            setattr(peer, name, value)
        peer.connect(address)
        yield peer


def say(peer, header, *frames):
    peer.send_multipart([msgpack.packb({"v": 1} | header), *frames])


def hear(peer, kind):
    while (header := msgpack.unpackb(peer.recv_multipart()[0]))["kind"] != kind:
        pass
    return header


@pytest.mark.parametrize("sink_binds", [True, False])
@pytest.mark.parametrize("sink_is_late", [True, False])
def test_a_late_peer_loses_nothing(address, beside, tmp_path, sink_binds, sink_is_late):
    key = create_key(tmp_path / "key") if sink_binds == sink_is_late else None
    tags = [Tag(0, "a", {"x": (1, 2)}), Tag(0, "b", None), Tag(399_999, "c", 2**70)]
    out, kept = ZmqSink(address, bind=sink_binds, key_file=key), ArraySink()
    sending = beside(run, ArraySource(DATA, tags=tags), out, delay_s=0.2 * sink_is_late)
    source = ZmqSource(address, lanes=3, bind=not sink_binds, key_file=key)
    run(source, kept, delay_s=0.2 * (not sink_is_late), chunk=7777)
    sending.result()
    assert np.array_equal(kept.data, DATA)
    assert kept.tags == tags
    assert out.items_taken == len(DATA)


def test_the_plain_peer_works_both_ways_in_one_graph(address):
    back, kept, graph = f"tcp://127.0.0.1:{free_port()}", ArraySink(), Flowgraph()
    graph.chain(ArraySource(DATA, rate_hz=1e6, tags=[Tag(5, "skipped", 1)]), ZmqSink(address))
    graph.chain(ZmqSource(back, lanes=3, rate_hz=1e6, bind=True), kept)
    with subprocess.Popen([sys.executable, "-P", plain_peer.__file__, address, back]) as peer:
        try:
            graph.run()
            assert peer.wait(20) == 0
        finally:
            peer.kill()
    assert np.array_equal(kept.data, DATA / 2)


@pytest.mark.parametrize("items", [0, 1000])
def test_a_receiver_that_has_enough_ends_an_endless_sender(address, beside, items):
    out = ZmqSink(address)
    sending = beside(run, Ramp() if items else ArraySource(np.empty(0), rate_hz=1000), out)
    kept = ArraySink()
    run(ZmqSource(address, rate_hz=1000), Head(1000), kept, chunk=1000)
    sending.result()
    assert len(kept.data) == items <= out.items_taken


def test_a_slow_peer_is_waited_for_and_its_credit_is_kept_to(address, beside):
    sending = beside(run, ArraySource([1, 2, 3, 4, 5], rate_hz=5), ZmqSink(address, timeout_s=0.4))
    with dealer(address) as peer:
        say(peer, {"kind": "hello", "role": "receiver"})
        assert peer.recv() == msgpack.packb({"v": 1} | HELLO | {"rate_hz": 5.0})
        say(peer, {"kind": "credit", "until": 2})
        assert hear(peer, "data") == {"v": 1, "kind": "data", "offset": 0, "items": 2}
        assert not peer.poll(1000)
        say(peer, {"kind": "credit", "until": 99})
        assert hear(peer, "data") == {"v": 1, "kind": "data", "offset": 2, "items": 3}
        assert hear(peer, "end") == {"v": 1, "kind": "end", "items": 5}
        say(peer, {"kind": "ack", "items": 4})
        with pytest.raises(PeerError, match="count of 4 items at the end of a stream that had 5"):
            sending.result()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"v": 2}, "version 2 of the protocol, and this end speaks version 1"),
        ({"lanes": 2}, "lanes 2, but the stream is 1 × float64"),
        ({"dtype": "int16"}, "dtype 'int16'"),
        ({"rate_hz": 11}, "rate_hz 11, but .* at 10 Hz"),
        ({"role": "receiver"}, "where a sender is due"),
        ({"kind": "end", "items": 0}, "before any hello"),
    ],
)
def test_a_wrong_hello_is_explained_at_both_ends(address, beside, change, words):
    receiving = beside(run, ZmqSource(address, bind=True, rate_hz=10), ArraySink())
    with dealer(address) as peer:
        say(peer, HELLO | change)
        told = hear(peer, "error")["text"]
    with pytest.raises(PeerError, match=words) as caught:
        receiving.result()
    assert str(caught.value).endswith(told.removeprefix("you "))


def data(offset, items, size=None):
    return {"kind": "data", "offset": offset, "items": items}, bytes(size or 8 * items)


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (lambda: data(7, 1), "3 are missing"),
        (lambda: data(3, 2), "1 came twice"),
        (lambda: data(4, 2, size=15), "a frame of 15 bytes for 2 items"),
        (lambda: data(4, 300_000), "past its credit"),
        (lambda: data(4, 3 << 20), "a frame was over 16,777,216 bytes"),
        (lambda: (*data(4, 1), b"", b""), "more than two frames"),
        (lambda: ({"kind": "end", "items": 5},), "a count of 5 items"),
        (lambda: ({"kind": "tag", "item": 1, "key": "k", "value": 0},), "send tags first"),
        (lambda: ({"kind": "error", "text": "laser off"},), "says: laser off"),
    ],
)
def test_a_fault_in_the_stream_keeps_what_came_before(address, beside, message, words):
    kept = ArraySink()
    receiving = beside(run, ZmqSource(address, bind=True), kept)
    with dealer(address) as peer:
        say(peer, HELLO)
        hear(peer, "credit")
        say(peer, *data(0, 4))
        say(peer, *message())
        with pytest.raises(PeerError, match=f"ZmqSource, at item 4: .*{words}"):
            receiving.result()
    assert len(kept.data) == 4


DOOMED = """
import os, runpy, signal, sys, time, numpy
link = runpy.run_path(sys.argv[1])["Link"](sys.argv[2], "sender", dtype="float64", lanes=1)
def chunks():
    yield numpy.ones((10, 1))
    time.sleep(0.3)
    os.kill(os.getpid(), getattr(signal, sys.argv[3]))
link.send(chunks())
"""


@posix
@pytest.mark.parametrize(
    ("how", "timeout_s", "cause"),
    [("SIGKILL", 60, "it closed the connection"), ("SIGSTOP", 0.8, "s after its last message")],
)
def test_a_killed_or_frozen_peer(address, how, timeout_s, cause):
    kept = ArraySink()
    with subprocess.Popen(
        [sys.executable, "-c", DOOMED, plain_peer.__file__, address, how]
    ) as peer:
        try:
            with pytest.raises(PeerError, match=f"has gone.*{cause}"):
                run(ZmqSource(address, bind=True, timeout_s=timeout_s), kept)
        finally:
            peer.kill()
    assert len(kept.data) == 10


@pytest.mark.parametrize("bind", [True, False])
def test_a_peer_that_never_comes(address, bind):
    with pytest.raises(PeerError, match=r"did not come within 0\.1 s"):
        run(ZmqSource(address, bind=bind, wait_s=0.1), ArraySink())
    with pytest.raises(PeerError, match=r"did not come within 0\.1 s"):
        run(Ramp(), ZmqSink(address, bind=bind, wait_s=0.1))


def test_a_port_in_use(monkeypatch):
    monkeypatch.setattr(errno, "EADDRINUSE", 10048)  # as on Windows, where ZeroMQ's is another
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(PeerError, match="in use"):
        run(Ramp(), ZmqSink(taken.getsockname()[1]))


@posix
def test_an_ipc_path_is_never_taken_over(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "thesis").write_text("years of work")
    with pytest.raises(InputError, match="not a socket"):
        run(Ramp(), ZmqSink("ipc://thesis"))
    assert (tmp_path / "thesis").read_text() == "years of work"
    with socket.socket(socket.AF_UNIX) as other:
        other.bind("busy")
        other.listen()
        with pytest.raises(PeerError, match="in use"):
            run(Ramp(), ZmqSink("ipc://busy"))
    with pytest.raises(PeerError, match="did not come"):  # a dead socket's path is free
        run(Ramp(), ZmqSink("ipc://busy", wait_s=0.01))


def test_the_public_key_alone_lets_nobody_in_and_ends_nothing(address, beside, tmp_path):
    key, kept = create_key(tmp_path / "key"), ArraySink()
    sending = beside(run, ArraySource([1, 2, 3]), ZmqSink(address, key_file=key))
    public, secret = zmq.curve_keypair()
    keys = {"curve_publickey": public, "curve_secretkey": secret, "linger": 0}
    with dealer(address, curve_serverkey=read_key(key).public, **keys) as stranger:
        say(stranger, {"kind": "hello", "role": "receiver"})
        assert not stranger.poll(400)
    run(ZmqSource(address, key_file=key), kept)
    sending.result()
    assert kept.data[:, 0].tolist() == [1, 2, 3]


def test_a_second_peer_is_turned_away(address, beside):
    receiving = beside(run, ZmqSource(address, bind=True), ArraySink())
    with dealer(address) as first:
        say(first, HELLO)
        hear(first, "credit")
        with dealer(address) as second:
            say(second, HELLO)
            assert "has its peer already" in hear(second, "error")["text"]
        say(first, {"kind": "end", "items": 0})
        assert hear(first, "ack") == {"v": 1, "kind": "ack", "items": 0}
    assert receiving.result().warnings == (
        "ZmqSource: The stream had its peer already, so 1 more that called got an error.",
    )


def test_a_caller_that_only_pinged_cannot_join_the_stream(address, beside):
    kept = ArraySink()
    receiving = beside(run, ZmqSource(address, bind=True), kept)
    with dealer(address) as early, dealer(address) as first:
        say(early, {"kind": "ping"})
        time.sleep(0.3)
        say(first, HELLO)
        hear(first, "credit")
        say(early, *data(0, 4))
        assert "has its peer already" in hear(early, "error")["text"]
        say(first, {"kind": "end", "items": 0})
        receiving.result()
    assert len(kept.data) == 0


@pytest.mark.parametrize("bind", [True, False])
@pytest.mark.parametrize("role", ["sender", "receiver"])
def test_a_peer_that_restarts_is_not_spliced(address, beside, role, bind):
    """The graph stands still until the second life has greeted it."""
    kept, is_paused, is_back = ArraySink(), threading.Event(), threading.Event()
    pause = Trouble(lambda: is_paused.set() or is_back.wait(30), at=0 if role == "sender" else 8)
    if role == "sender":
        running = beside(run, ZmqSource(address, bind=bind), pause, kept)
    else:
        graph = Flowgraph()
        graph.connect(ArraySource([1.0], repeat=True), pause)
        graph.connect(pause, ZmqSink(address, bind=bind), queue_items=1)
        running = beside(graph.run, chunk=4)
    for life in (0, 1):
        with zmq.Context() as context, context.socket(zmq.DEALER) as peer:
            peer.linger, peer.sndtimeo = 1000, 20_000
            peer.connect(address) if bind else peer.bind(address)
            say(peer, HELLO | {"role": role})
            say(peer, *data(4 * life, 4) if role == "sender" else [{"kind": "credit", "until": 99}])
            assert is_paused.wait(30)
    is_back.set()
    with pytest.raises(PeerError, match="has gone"):
        running.result()
    assert len(kept.data) == 4 * (role == "sender")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (("a", "b"), "the ends have different keys"),
        (("a", None), "only this end has one|hung up during the handshake"),
        ((None, "b"), "only the other end has one|hung up during the handshake"),
    ],
)
def test_the_listener_says_what_is_wrong_with_the_keys(address, beside, tmp_path, keys, cause):
    ours, theirs = (name and create_key(tmp_path / name) for name in keys)
    calling = beside(run, ZmqSource(address, key_file=theirs, wait_s=1), ArraySink())
    with pytest.raises(PeerError, match=cause):
        run(Ramp(), ZmqSink(address, key_file=ours, wait_s=1))
    assert isinstance(calling.exception(), PeerError)


def test_an_address_beyond_loopback_is_refused_at_construction():
    with pytest.raises(InputError, match="beyond this machine"):
        ZmqSink("tcp://*:5555")
