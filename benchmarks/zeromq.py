"""What splitting costs and gains. Run it on a quiet machine with two cores or more.

python benchmarks/zeromq.py [--via ipc|tcp] [--seconds 2] [--rounds 5] [--chunk ITEMS]
"""

import argparse
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable

import numpy as np
import zmq

from owclink._support.arrays import Array
from owclink.blocks.io.zeromq import ZmqSink, ZmqSource
from owclink.runtime import Block, Flowgraph, Sink, Source, Stream
from owclink.runtime.scheduler import DEFAULT_CHUNK_ITEMS as DEFAULT_CHUNK
from owclink.transport import run_split

LANES = 4
ITEM_BYTES = LANES * 8
SINES_A_HALF = 4  # then a half costs about as much an item as the whole link in plain NumPy

BARE_SENDER = """
import sys, numpy, zmq
address, size, frames, copy = sys.argv[1], *map(int, sys.argv[2:])
with zmq.Context() as context, context.socket(zmq.PUSH) as push:
    push.sndhwm = 16
    push.connect(address)
    frame = numpy.ones(size, numpy.uint8)
    for _ in range(frames):
        push.send(frame, copy=bool(copy))
"""


class Ones(Source):
    """Costs nothing, like the bare sender, so that the transport alone is timed."""

    _chunk = np.empty((0, LANES))

    def setup(self, wanted: Stream) -> Stream:
        return wanted.like(lanes=LANES)

    def work(self, items: int) -> Array:
        if len(self._chunk) != items:
            self._chunk = self.new_chunk(items)
            self._chunk.fill(1.0)
        return self._chunk

    def close(self) -> None:
        del self._chunk


class Discard(Sink):
    def work(self, chunk: Array) -> None:
        pass


class Heavy(Block):
    """A sine for each value."""

    def work(self, chunk: Array) -> Array:
        return np.sin(chunk, out=self.new_chunk(len(chunk)))


def bare(via: str, chunk: int, frames: int, *, copy: bool) -> float:
    """Bytes a second from PUSH to PULL."""
    size = chunk * ITEM_BYTES
    with tempfile.TemporaryDirectory() as folder, zmq.Context() as context:
        pull = context.socket(zmq.PULL)
        pull.rcvhwm, pull.rcvtimeo = 16, 60_000
        pull.bind(f"ipc://{folder}/bare" if via == "ipc" else "tcp://127.0.0.1:*")
        arguments = [pull.getsockopt_string(zmq.LAST_ENDPOINT), size, frames, int(copy)]
        with pull, subprocess.Popen([sys.executable, "-c", BARE_SENDER, *map(str, arguments)]):
            pull.recv()
            began = time.perf_counter()
            for _ in range(frames - 1):
                pull.recv(copy=False)
            return size * (frames - 1) / (time.perf_counter() - began)


def cut_edge(via: str, chunk: int, frames: int) -> float:
    """Bytes a second through one cut edge, schedulers included."""
    graph, source = Flowgraph(), Ones()
    graph.chain(source, Discard())
    report = run_split(graph, {"sender": [source]}, items=chunk * frames, chunk=chunk, via=via)
    return chunk * frames * ITEM_BYTES / report.stream_seconds


def hand_wired(via: str, chunk: int, frames: int) -> float:
    """Bytes a second from a ZmqSink to a ZmqSource, which also copies and checks each value."""
    with tempfile.TemporaryDirectory() as folder:
        address = f"ipc://{folder}/link" if via == "ipc" else free_port()
        graph, sender = Flowgraph(), [Ones(), ZmqSink(address)]
        graph.chain(*sender)
        graph.chain(ZmqSource(address, lanes=LANES), Discard())
        report = run_split(graph, {"sender": sender}, items=chunk * frames, chunk=chunk, via=via)
    return chunk * frames * ITEM_BYTES / report.stream_seconds


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def halves(via: str | None, chunks: int, *, joined: bool = True) -> float:
    """Items a second through two equal halves, split unless ``via`` is None.

    Halves that are not ``joined`` share no edge, and so show the most that two cores can give.
    """
    graph, items = Flowgraph(), chunks * DEFAULT_CHUNK
    first = [Ones(), *(Heavy() for _ in range(SINES_A_HALF))]
    second = [*(Heavy() for _ in range(SINES_A_HALF)), Discard()]
    if joined:
        graph.chain(*first, *second)
    else:
        first.append(Discard())
        graph.chain(*first)
        graph.chain(Ones(), *second)
    if via is None:
        return items / graph.run(items=items).stream_seconds
    return items / run_split(graph, {"first": first}, items=items, via=via).stream_seconds


def medians(rounds: int, *rivals: Callable[[], float]) -> list[float]:
    """The rivals take turns, so that a passing load slows them alike."""
    table = [[rival() for rival in rivals] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*table, strict=True)]


def compare_streams(via: str, chunk: int, seconds: float, rounds: int) -> float:
    frames = max(100, int(seconds * cut_edge(via, chunk, 500) / (chunk * ITEM_BYTES)))
    ours, wired, *theirs = medians(
        rounds,
        lambda: cut_edge(via, chunk, frames),
        lambda: hand_wired(via, chunk, frames),
        lambda: bare(via, chunk, frames, copy=False),
        lambda: bare(via, chunk, frames, copy=True),
    )
    print(
        f"{via}, frames of {chunk * ITEM_BYTES:>9,} bytes: "
        f"bare pyzmq {max(theirs) / 1e9:.2f} GB/s, cut edge {ours / max(theirs):.0%}, "
        f"ZmqSink to ZmqSource {wired / max(theirs):.0%}"
    )
    return ours / max(theirs)


def compare_halves(via: str, seconds: float, rounds: int) -> float:
    chunks = max(100, int(2 * seconds * halves(None, 50) / DEFAULT_CHUNK))
    whole, split, apart = medians(
        rounds,
        lambda: halves(None, chunks),
        lambda: halves(via, chunks),
        lambda: halves(via, chunks, joined=False),
    )
    print(
        f"{via}, two equal halves: {whole / 1e6:.1f} million items a second whole, "
        f"{split / 1e6:.1f} split, {split / whole:.2f} times "
        f"({apart / whole:.2f} with no edge between them)"
    )
    return split / whole


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--via", choices=["ipc", "tcp"], action="append")
    parser.add_argument("--seconds", type=float, default=2.0, help="for each measurement")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--chunk", type=int, action="append", help="another size, in items")
    options = parser.parse_args()
    met = True
    for via in options.via or ["ipc", "tcp"]:
        for chunk in options.chunk or ():
            compare_streams(via, chunk, options.seconds, options.rounds)
        met &= compare_streams(via, DEFAULT_CHUNK, options.seconds, options.rounds) >= 0.7
        met &= compare_halves(via, options.seconds, options.rounds) >= 1.6
    print(
        "Targets (a cut edge 70% at the default frame size, 1.6 times):", "met" if met else "MISSED"
    )
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
