"""Peers of the GNU Radio blocks that restart, or come in twos, with every socket pattern.

Each peer acts from inside the graph, at a known item, so no test rests on a race.
"""

import struct
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import zmq

from owclink.blocks.io.gnuradio import GnuRadioSink, GnuRadioSource
from owclink.errors import PeerError
from owclink.runtime import Flowgraph, run_block
from owclink.runtime.arrays import ArraySink, ArraySource
from tests.transport.kit import Trouble, free_port

READERS = {"push": zmq.PULL, "pub": zmq.SUB, "rep": zmq.REQ}
SENDERS = {"pull": zmq.PUSH, "sub": zmq.XPUB, "req": zmq.REP}
PATIENT = {"wait_s": 30, "timeout_s": 30}


class Peer(threading.Thread):
    """A socket that reads all it can, or sends ``frames`` of ten items of one ``value``."""

    def __init__(self, kind, address, *, bind, value=0.0, frames=0):
        super().__init__()
        self.kind, self.address, self.bind = kind, address, bind
        self.frame, self.frames, self.taken = np.full(10, value, "f4"), frames, 0
        self.has_met, self.is_over = threading.Event(), threading.Event()
        self.start()

    def run(self):
        with zmq.Context() as context, context.socket(self.kind) as socket:
            socket.linger, socket.reconnect_ivl, socket.rcvhwm = 0, 10, 2
            monitor = socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED)
            if self.kind == zmq.SUB:
                socket.subscribe(b"")
            socket.bind(self.address) if self.bind else socket.connect(self.address)
            is_subscribed = self.kind != zmq.XPUB
            while not self.is_over.is_set():
                if monitor.poll(0):
                    self.has_met.set()
                if self.kind == zmq.REQ and socket.poll(0, zmq.POLLOUT):
                    socket.send(struct.pack("=I", 10**5))
                if socket.poll(2):
                    self.taken += len(socket.recv()) // 4
                    is_subscribed = True
                if self.frames and is_subscribed and socket.poll(0, zmq.POLLOUT):
                    socket.send(self.frame)
                    self.frames -= 1
            socket.disable_monitor()
            monitor.close(0)

    def met(self):
        assert self.has_met.wait(30)
        time.sleep(0.05)  # for the other end of the handshake
        return self

    def end(self):
        self.is_over.set()
        self.join()


@pytest.fixture
def address():
    return f"tcp://127.0.0.1:{free_port()}"


@pytest.fixture
def peer(address):
    started = []

    def start(kind, **settings):
        started.append(Peer(kind, address, **settings))
        return started[-1]

    yield start
    for each in started:
        each.end()


def run(*blocks, **length):
    graph = Flowgraph()
    graph.chain(*blocks)
    return graph.run(quiet=True, **length)


def send_with(act, sink, items=10**9):
    """Calls ``act`` once the sink has sent some frames."""
    graph, trouble = Flowgraph(), Trouble(act, at=50_000)
    graph.connect(ArraySource(np.ones(10_000), repeat=True), trouble)
    graph.connect(trouble, sink, queue_items=1)
    return graph.run(items=items, chunk=10_000, quiet=True)


@pytest.mark.parametrize("bind", [True, False])
@pytest.mark.parametrize("pattern", READERS)
def test_a_reader_that_restarts_while_the_sink_is_not_looking(address, peer, pattern, bind):
    first = peer(READERS[pattern], bind=not bind)

    def restart():
        first.end()
        time.sleep(0.05)
        peer(READERS[pattern], bind=not bind).met()

    with pytest.raises(PeerError, match="has gone and connected again"):
        send_with(restart, GnuRadioSink(address, pattern=pattern, bind=bind, **PATIENT))


@pytest.mark.parametrize(
    "ending", [{"items": 40}, pytest.param({"idle_s": 30}, marks=pytest.mark.slow)], ids=str
)
@pytest.mark.parametrize("bind", [True, False])
@pytest.mark.parametrize("pattern", SENDERS)
def test_a_sender_that_restarts_is_not_spliced(address, peer, pattern, bind, ending):
    first, kept = peer(SENDERS[pattern], bind=not bind, value=1, frames=2), ArraySink()

    def restart():
        first.end()
        time.sleep(0.05)
        peer(SENDERS[pattern], bind=not bind, value=2, frames=9).met()

    source = GnuRadioSource(address, pattern=pattern, bind=bind, **ending, **PATIENT)
    with pytest.raises(PeerError, match="has gone and connected again"):
        run(source, Trouble(restart, at=0), kept, chunk=10)
    assert set(kept.data.ravel()) == {1}


def test_a_whole_stream_is_kept_though_its_sender_then_restarts(address, peer):
    first, kept = peer(zmq.PUSH, bind=True, value=1, frames=5), ArraySink()

    def leave():
        while first.frames:
            time.sleep(0.01)
        time.sleep(0.2)
        first.end()
        time.sleep(0.2)

    back = Trouble(lambda: peer(zmq.PUSH, bind=True, value=2, frames=5).met(), at=20)
    run(GnuRadioSource(address, items=50), Trouble(leave, at=0), back, kept, chunk=10)
    assert kept.data.ravel().tolist() == [1] * 50


@pytest.mark.parametrize("pattern", ["push", "rep"])
def test_a_second_reader_is_an_error(address, peer, pattern):
    peer(READERS[pattern], bind=False)
    sink = GnuRadioSink(address, pattern=pattern, **PATIENT)
    with pytest.raises(PeerError, match=r"a second peer has connected .* takes a share"):
        send_with(lambda: peer(READERS[pattern], bind=False).met(), sink)


@pytest.mark.parametrize("pattern", SENDERS)
def test_a_second_sender_is_an_error(address, peer, pattern):
    peer(SENDERS[pattern], bind=False, value=1, frames=1)
    second = Trouble(lambda: peer(SENDERS[pattern], bind=False, value=2, frames=9).met(), at=0)
    source, kept = GnuRadioSource(address, pattern=pattern, bind=True, **PATIENT), ArraySink()
    with pytest.raises(PeerError, match=r"a second peer has connected .* mixes its frames"):
        run(source, second, kept, chunk=10)
    assert set(kept.data.ravel()) == {1}


def test_subscribers_who_miss_part_of_the_stream_are_counted(address, peer):
    steady = peer(zmq.SUB, bind=False)

    def visit():
        peer(zmq.SUB, bind=False).met().end()
        time.sleep(0.2)

    report = send_with(visit, GnuRadioSink(address, pattern="pub", **PATIENT), items=300_000)
    assert report.warnings == (
        "GnuRadioSink: Not every subscriber got the whole stream: 1 came after its start, and 1 "
        "left before its end.",
    )
    deadline = time.monotonic() + 30
    while steady.taken < 300_000 and time.monotonic() < deadline:
        time.sleep(0.01)
    assert steady.taken == 300_000


def test_a_caller_of_another_pattern_is_no_second_reader(address, peer):
    peer(zmq.PULL, bind=False)

    def stray():
        peer(zmq.SUB, bind=False)
        time.sleep(0.1)

    assert not send_with(stray, GnuRadioSink(address, **PATIENT), items=300_000).warnings


def test_a_reader_that_hangs_up_on_the_last_frames(address):
    sink = GnuRadioSink(address, **PATIENT)
    with ThreadPoolExecutor() as pool:
        sending = pool.submit(run_block, sink, np.zeros(200_000))  # the queues hold all of it
        with zmq.Context() as context, context.socket(zmq.PULL) as reader:
            reader.rcvhwm, reader.rcvtimeo = 1, 30_000
            reader.connect(address)
            reader.recv()
            time.sleep(0.3)
        with pytest.raises(PeerError, match="has gone"):
            sending.result()
