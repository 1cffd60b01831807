"""Runs neighbouring compiled blocks as one loop, a tile at a time, so that items stay in the cache.

The blocks keep their workers and queues. Tags and messages are delivered by the same code as ever,
and only the items take a shorter way. When the stream ends, or a block asks for anything unusual,
the chain hands each block back to its own process.
"""

import math
from collections.abc import Generator
from functools import cached_property
from itertools import pairwise
from typing import Any, cast

import numpy as np
import simpy

from owclink._support import stopwatch
from owclink._support.arrays import Array
from owclink._support.calls import Call
from owclink._support.compiled import (
    Digits,
    DigitsOut,
    IntegersOut,
    IntegerTable,
    Item,
    MatrixOut,
    Samples,
    kernel,
    lane,
    subroutine,
)
from owclink._support.native import FAILED, NativeCall, clock, enter
from owclink.errors import BlockError
from owclink.runtime.queues import Queue
from owclink.runtime.stream import Stream
from owclink.runtime.tiled import Sampler, TiledBlock, can_fuse
from owclink.runtime.worker import Worker

_TILE_BYTES = 65_536  # two fit any second-level cache; less would spend too much on the calls
_LEAST_TILE_ITEMS = 256  # which the loops over bytes need to vectorise
_LINE = 64  # bytes in a cache line
_TIMED_EVERY = 8  # tiles
_LEAST_STRIDE = 8  # of a branch; with less, it touches every cache line anyway


def fused(workers: list[Worker]) -> list["Worker | Chain"]:
    """The processes of a run, for workers that are listed upstream first."""
    chains: list[list[Worker]] = []
    feeding: dict[object, list[Worker]] = {}
    strides = {w.inputs[0]: stride for w in workers if (stride := _stride_of(w)) >= _LEAST_STRIDE}
    for worker in workers:
        # A chain cannot promise when its messages come, nor wait for a promise in its middle.
        joins = can_fuse(worker.block) and not worker.outboxes
        listens = any(mailbox.name for mailbox in worker.inboxes)
        chain = feeding.get(worker.inputs[0]) if joins and not listens else None
        if chain is None:
            chains.append(chain := [])
        chain.append(worker)
        if joins and len(fed := [queue for queue in worker.fed if queue not in strides]) == 1:
            feeding[fed[0]] = chain
    return [Chain(chain, strides) if len(chain) > 1 else chain[0] for chain in chains]


def _stride_of(worker: Worker) -> int:
    is_sampler = isinstance(block := worker.block, Sampler)
    if is_sampler and worker.inputs[0].stream.dtype == np.float64:
        return cast(Sampler, block)._read_every()
    return 1


class _Branch:
    """An edge from inside a chain to a ``Sampler``."""

    def __init__(self, queue: Queue, stride: int, writer: Worker) -> None:
        self.queue, self.stride, self._writer = queue, stride, writer

    @cached_property
    def ring(self) -> Array:
        """The picks of a chunk, whose length is settled only after the chains are."""
        return np.zeros((self.queue.stream.lanes, self._writer.scheduler.chunk // self.stride + 1))

    def push(self, chunk: Array, first: int) -> None:
        ring, stride = self.ring, self.stride
        picks = np.arange(first // stride, (first + len(chunk)) // stride)
        chunk[~first % stride :: stride] = ring.take(picks % ring.shape[1], axis=1).T
        chunk.setflags(write=False)
        self.queue.push(chunk)


class _Member:
    """One block of a chain, with its calls on the chain's tiles."""

    def __init__(self, worker: Worker, samples: Array, out: Array) -> None:
        self.worker, self.block = worker, cast(TiledBlock, worker.block)
        self.samples, self.out = samples, out
        self.branches: list[_Branch] = []
        self.calls: list[NativeCall] = []
        self.asked_at = 0
        self.holds_until: float = 0

    def ask_for_calls(self) -> bool:
        """Returns whether the kernels are other ones than before."""
        began, block = stopwatch.now(), self.block
        self.worker.draws.clear()
        calls = list(block._calls(self.samples, self.out))
        for branch in self.branches:
            calls.append(Call(_sample, (self.out, block.first_item, branch.stride, branch.ring)))
        is_new = [call.kernel for call in calls] != [old.call.kernel for old in self.calls]
        if is_new:
            self.calls = list(map(NativeCall, calls))
        else:
            for native, call in zip(self.calls, calls, strict=True):
                native.update(call)
        self.asked_at, self.worker.is_stirred = block.first_item, False
        self.holds_until = block.first_item + (block._calls_last() or math.inf)
        self.worker.seconds += stopwatch.now() - began
        return is_new


class Chain:
    """The SimPy process behind several blocks in a row."""

    def __init__(self, workers: list[Worker], strides: dict[Queue, int]) -> None:
        self._head, self._tail = workers[0], workers[-1]
        self.inputs = self._head.inputs
        tiles = _tiles([worker.inputs[0].stream for worker in workers], self._tail)
        self._members = [
            _Member(w, *pair) for w, pair in zip(workers, pairwise(tiles), strict=True)
        ]
        self._first_tile, self._last_tile = _as_bytes(tiles[0]), _as_bytes(tiles[-1])
        self._busy = self._head  # the one to blame
        inner = [worker.inputs[0] for worker in workers[1:]]
        self._fed = [queue for worker in workers for queue in worker.fed if queue not in inner]
        for queue in self._fed:
            # The graph may need the room of the queues inside the chain, which now stay empty.
            queue.capacity += sum(empty.capacity for empty in inner)
            queue.wake_writer = self._head.wake
        for member in self._members[:-1]:
            worker = member.worker
            member.branches = [_Branch(q, strides[q], worker) for q in worker.fed if q in strides]

    def run(self) -> Generator[simpy.Event, Any, None]:
        workers = [member.worker for member in self._members]
        try:
            while not any(worker.finishing for worker in workers):
                if items := self._ready_items():
                    self._work(items)
                elif self._head.waits_for is None:
                    break
                else:
                    yield self._head.sleep()
        except Exception as error:
            self._busy.fail(error)
            return
        for worker in workers:
            for queue in worker.fed:
                queue.wake_writer = worker.wake
            worker.scheduler.env.process(worker.run())

    def _ready_items(self) -> int:
        """Brings each block up to the next item in turn, so that it gets the tags of the last."""
        head = self._busy = self._head
        if not (items := head.ready_items()):
            return 0
        head.waits_for = next((q for q in self._fed if q.size >= q.capacity), None)
        if head.waits_for:
            return 0
        first = head.position
        for member in self._members:
            worker = self._busy = member.worker
            member.block.first_item = first
            if worker is not head and not (items := worker.cut(items)):
                return 0
            if (worker.is_stirred or first >= member.holds_until) and member.ask_for_calls():
                self._list_calls()
        return items

    def _list_calls(self) -> None:
        self._calls = [(member, call) for member in self._members for call in member.calls]
        self._addresses = np.array([call.addresses for _, call in self._calls], np.int64)

    def _work(self, items: int) -> None:
        first = self._head.position
        chunk, out = self.inputs[0].take(items), self._tail.block.new_chunk(items)
        done = np.array([first - member.asked_at for member, _ in self._calls])
        counts, nanoseconds = np.zeros_like(done), np.zeros_like(done)
        began = stopwatch.now()
        failed, start = _run_tiles(
            *(_as_bytes(chunk), self._first_tile, self._last_tile, _as_bytes(out)),
            *(items, len(self._members[0].samples), self._addresses, done),
            *(counts, clock().address, nanoseconds),
        )
        seconds = stopwatch.now() - began
        if failed >= 0:
            self._raise(*self._calls[failed], first + start, items - start)

        times = nanoseconds.tolist()
        share = seconds / (sum(times) or 1)
        for (member, native), count, time in zip(self._calls, counts.tolist(), times, strict=True):
            member.worker.seconds += share * time
            if count and native.call.then:
                native.call.then(count)
        for member in self._members:
            member.worker.count_fused(items)
            for branch in member.branches:
                branch.push(member.block.new_chunk(items), first)
        for member in self._members[1:]:
            member.worker.inputs[0].taken += items
        out.setflags(write=False)
        for queue in self._tail.fed:
            queue.push(out)

    def _raise(self, member: _Member, native: NativeCall, first: int, items: int) -> None:
        self._busy, member.block.first_item = member.worker, first
        member.samples[items:] = 0  # an error's message may look at the whole tile
        native.repeat_in_python(min(items, len(member.samples)), first - member.asked_at)
        raise BlockError("its compiled function failed")


def _tiles(inputs: list[Stream], tail: Worker) -> list[Array]:
    """An array for each edge. They take turns in two stretches of memory."""
    streams = [*inputs, tail.block.output_streams[0]]
    widest = max(stream._item_bytes for stream in streams)
    items = max(_TILE_BYTES // widest // _LEAST_TILE_ITEMS, 1) * _LEAST_TILE_ITEMS
    size = max((items * stream.dtype.itemsize + _LINE) * stream.lanes for stream in streams)
    memory = np.zeros(2 * size + _LINE, np.uint8)
    start = -memory.ctypes.data % _LINE
    return [
        np.ndarray(
            (items, stream.lanes),
            stream.dtype,
            memory,
            start + edge % 2 * size,
            # Lanes a whole page apart would compete for the same places in the cache.
            (stream.dtype.itemsize, items * stream.dtype.itemsize + _LINE),
        )
        for edge, stream in enumerate(streams)
    ]


def _as_bytes(chunk: Array) -> Array:
    return chunk.T.view(np.uint8).T


@kernel
def _run_tiles(
    chunk: Digits,
    first_tile: DigitsOut,
    last_tile: Digits,
    out: DigitsOut,
    items: int,
    tile_items: int,
    addresses: IntegerTable,
    done: IntegersOut,
    counts: IntegersOut,
    clock_entry: int,
    nanoseconds: IntegersOut,
) -> tuple[int, int]:
    """Returns the call that failed and the start of its tile, or -1."""
    size_in, size_out = len(chunk) // items, len(out) // items
    for tile, start in enumerate(range(0, items, tile_items)):
        count = min(tile_items, items - start)
        _copy(chunk, start * size_in, first_tile, 0, count * size_in)
        # The first tile of many finds the cache cold, so it is no fair sample.
        is_timed = tile % _TIMED_EVERY == (items > tile_items)
        before = enter(clock_entry, 0, 0, 0) if is_timed else 0
        for call in range(len(addresses)):
            returned = enter(addresses[call, 0], addresses[call, 1], count, done[call] + start)
            if returned == FAILED:
                return call, start
            counts[call] += returned
            if is_timed:
                now = enter(clock_entry, 0, 0, 0)
                nanoseconds[call] += now - before
                before = now
        _copy(last_tile, 0, out, start * size_out, count * size_out)
    return -1, 0


@kernel
def _sample(tile: Samples, first: Item, stride: int, ring: MatrixOut) -> None:
    for pick in range(first // stride, (first + len(tile)) // stride):
        row, place = (pick + 1) * stride - 1 - first, pick % ring.shape[1]
        for index in range(len(ring)):
            ring[index, place] = tile[row, index]


@subroutine
def _copy(source: Array, start: int, target: Array, target_start: int, count: int) -> None:
    for index in range(source.shape[1]):
        x, y = lane(source, index)[start:], lane(target, index)[target_start:]
        for i in range(count):
            y[i] = x[i]
