"""Runs a plan on SimPy, one window of simulated time after another.

No block may touch an item at or past the *horizon*. When all that could run have run, the clock
moves to the horizon, and the horizon to the end of the next chunk or the next event of a user's
process. So such a process finds every block exactly at the time that it asked for.
"""

import math
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from fractions import Fraction
from typing import Any

import simpy

from owclink._support import checks, stopwatch
from owclink.errors import DeadlockError, GraphError, InputError, OwclinkError
from owclink.runtime.block import Block, Port, Source
from owclink.runtime.fusion import Chain, fused
from owclink.runtime.plan import Plan, most_items
from owclink.runtime.queues import Mailbox, Message, Queue
from owclink.runtime.report import BlockProfile, Interrupted, RunReport, blame, warnings_of
from owclink.runtime.stream import Stream
from owclink.runtime.worker import CLOCK, OUTSIDE, SETTINGS, Worker

Progress = Callable[[float], None]

DEFAULT_CHUNK_ITEMS = 80_000
_CHUNK_BYTES = 2_560_000  # wide streams get shorter chunks
_IDLE_S = 0.002
_PROGRESS_EVERY_S = 0.1


class Scheduler:
    """Runs the ``local`` blocks of a plan, by default all.

    A subclass that runs a part of a graph serves the queues and mailboxes that lead elsewhere, by
    extending ``_step``, ``_idle``, ``_is_over`` and ``stop``.
    """

    def __init__(
        self,
        plan: Plan,
        *,
        seconds: float | Fraction | None = None,
        items: int | None = None,
        chunk: int | None = None,
        local: Collection[Block] | None = None,
        fuse: bool = True,
    ) -> None:
        self.plan = plan
        self.env = simpy.Environment()
        self.horizon = 0
        self._set_chunk(chunk, DEFAULT_CHUNK_ITEMS, plan.streams.values())
        self._may_lengthen_chunk = chunk is None and local is None
        self._fuses = fuse and os.environ.get("OWCLINK_FUSE") != "0"
        self._horizon_s = 0.0
        self._failure: OwclinkError | None = None
        self._interrupted = False
        self._cut_short = False
        self._thread = threading.current_thread()
        self._from_other_threads: deque[tuple[Worker, Message]] = deque()
        self._began = stopwatch.now()

        blocks = [block for block in plan.order if local is None or block in local]
        self._left_out = self._identities(blocks) if local is None else set()
        self.workers = {b: Worker(b, self) for b in blocks if b not in self._left_out}
        self._groups = list(plan.wiring.groups) if local is None else []
        self.queues: dict[Port, Queue] = {}
        """By the input that each one feeds."""
        self.mailboxes: list[Mailbox] = []
        """In the order of the graph's message links."""
        self._connect()
        self._limit_sources(seconds, items)
        for change in plan.wiring.changes:
            self.change(*change)

    def run(self, progress: Progress | None = None) -> RunReport:
        self._thread = threading.current_thread()
        for block in self.plan.order:
            block._has_run = True
        with ExitStack() as opened, self._catching_ctrl_c():
            for block in self.workers:
                opened.callback(self._close, block)
                try:
                    block.start()
                except Exception as error:
                    raise blame(block.name, error) from error
            for process in self._fused() if self._fuses else self.workers.values():
                self.env.process(process.run())
            for function, blocks in self.plan.wiring.processes:
                if all(block in self.workers for block in blocks):
                    self.env.process(function(self.env))

            self._began = shown = stopwatch.now()
            self._settle()
            while not (self._failure or self._interrupted or self._is_over()):
                self._step()
                if progress and (now := stopwatch.now()) > shown + _PROGRESS_EVERY_S:
                    shown = now
                    progress(self.env.now)
            report = self.report()
        if self._failure:
            raise self._failure
        if self._interrupted:
            raise Interrupted(report)
        return report

    def now_s(self, block: Block) -> float | Fraction:
        """Outside a process, the block's own time: the clock runs far ahead of a paced block."""
        in_process = threading.current_thread() is self._thread and self.env.active_process
        if in_process or not (worker := self.workers.get(block)):
            return self.env.now
        return min(Fraction(worker.position * worker.period, self.plan.tick_hz), self.env.now)

    def change(self, block: Block, time_s: float | Fraction, settings: dict[str, Any]) -> None:
        worker = self.workers.get(block)
        if block in self._left_out:
            raise GraphError(f"change {block.name} from a SimPy process, or send it a message")
        if worker is None:  # it runs in another process
            return
        message = Message(self.plan.ticks(time_s), SETTINGS, settings)
        if threading.current_thread() is self._thread:
            _post(worker, message)
        else:
            self._from_other_threads.append((worker, message))

    def stop(self, *, only_endless: bool = False) -> None:
        """Ends the sources where they are. What they have made still drains."""
        for block, worker in self.workers.items():
            if isinstance(block, Source) and (block.is_endless or not only_endless):
                worker.last_item = 0
                worker.wake()

    def fail(self, failure: OwclinkError) -> None:
        self._failure = self._failure or failure

    def on_done(self, worker: Worker) -> None:
        self._cut_short |= worker.finishing and bool(worker.inputs)
        ends = self.plan.ends - self._left_out
        if ends and all(end in self.workers and self.workers[end].done for end in ends):
            # Finite sources run on, unless a block cut the run short, to count the remainder.
            self.stop(only_endless=not self._cut_short)

    def report(self) -> RunReport:
        workers = self.workers.values()
        return RunReport(
            stream_seconds=stopwatch.now() - self._began,
            simulated_seconds=max(w.position * w.period for w in workers) / self.plan.tick_hz,
            profile={w.block.name: BlockProfile(w.seconds, w.calls, w.items) for w in workers},
            remainders={
                str(port): queue.unread
                for port, queue in self.queues.items()
                if queue.unread and port.block in self.workers
                if not self.workers[port.block].finishing
            },
            warnings=(
                *warnings_of([*self.workers, *self._groups]),
                *(f"{w.block.name}: {text}" for w in workers for text in w.warnings()),
            ),
        )

    def waits(self) -> list[str]:
        """Who waits for whom."""
        ports = {queue: port for port, queue in self.queues.items()}
        lines = []
        for block, worker in self.workers.items():
            cause = worker.waits_for
            if isinstance(cause, Mailbox):
                lines.append(
                    f"{block.name} waits for word on the message link {cause.name}, "
                    "whose latency may be shorter than the items held inside its loop"
                )
            elif isinstance(cause, Queue) and cause in worker.inputs:
                lines.append(
                    f"{ports[cause]} waits for {self.plan.feeds[ports[cause]]}: "
                    f"it has {cause.size:,} items and needs {block.group_items:,}"
                )
            elif isinstance(cause, Queue):
                lines.append(
                    f"{block.name} waits for room at {ports[cause]}, whose queue of "
                    f"{cause.capacity:,} items is full (connect takes queue_items)"
                )
        return lines

    def _close(self, block: Block) -> None:
        try:
            block.close()
        except Exception as error:  # an earlier failure, if there is one, says more
            self.fail(blame(f"{block.name}, on closing", error))

    def _is_over(self) -> bool:
        return all(worker.done for worker in self.workers.values())

    def _step(self) -> None:
        early = [worker for worker in self.workers.values() if worker.waits_for is CLOCK]
        outside = [worker for worker in self.workers.values() if worker.waits_for is OUTSIDE]
        if early:
            self._advance(min(worker.block.first_item * worker.period for worker in early))
        else:
            self._idle(outside)
        for worker in early + outside:
            worker.wake()
        self._settle()

    def _advance(self, needed: int) -> None:
        """Moves the clock to the horizon, and the horizon past the tick ``needed`` if it may."""
        if self._horizon_s > self.env.now:
            self.env.timeout(self._horizon_s - self.env.now)
            self.env.step()
            self._settle()
        horizon = (needed // self._window + 1) * self._window
        self._horizon_s = horizon / self.plan.tick_hz
        if (event_s := self.env.peek()) <= self._horizon_s:
            horizon, self._horizon_s = self.plan.ticks(event_s), event_s
        self.horizon = max(self.horizon, horizon)

    def _idle(self, outside: list[Worker]) -> None:
        if not outside:
            raise DeadlockError("the graph is deadlocked:\n  " + "\n  ".join(self.waits()))
        for worker in outside:
            worker.block.wait(_IDLE_S / len(outside))

    def _settle(self) -> None:
        """Runs every event of this instant."""
        while self._from_other_threads:
            _post(*self._from_other_threads.popleft())
        peek, step, now = self.env.peek, self.env.step, self.env.now
        while peek() <= now:
            step()

    def _set_chunk(self, asked: int | None, usual: int, streams: Iterable[Stream]) -> None:
        widest = max(streams, key=lambda stream: stream._item_bytes)
        if asked is None:
            self.chunk = min(usual, _CHUNK_BYTES // widest._item_bytes)
        else:
            self.chunk = checks.whole("chunk", asked, 1, most_items(widest))
        self._window = self.chunk * self.plan.period(
            max(s.rate for s in self.plan.streams.values())
        )

    def _fused(self) -> list[Worker | Chain]:
        processes = fused(list(self.workers.values()))
        if self._may_lengthen_chunk and len(processes) < len(self.workers):
            # The streams inside a chain take no memory, and they are usually the widest.
            between = (queue.stream for process in processes for queue in process.inputs)
            self._set_chunk(None, 2 * DEFAULT_CHUNK_ITEMS, between)
        return processes

    def _identities(self, blocks: list[Block]) -> set[Block]:
        """Blocks that do nothing, and that nothing can reach during the run."""
        wiring = self.plan.wiring
        if wiring.processes:
            return set()
        reached = {change.block for change in wiring.changes}
        reached |= {block for link in wiring.links for block in (link.sender, link.receiver)}
        # A user's subclass inherits the flag, but may do anything.
        ours = (block for block in blocks if type(block).__module__.startswith("owclink.blocks."))
        return {block for block in ours if block._is_identity} - reached

    def _connect(self) -> None:
        plan, left_out = self.plan, self._left_out
        for source, target, queue_items in plan.wiring.edges:
            if target.block in left_out:
                continue
            while source.block in left_out:
                source = plan.feeds[Port(source.block, source.block.inputs[0])]
            port = target.block.inputs.index(target.name)
            capacity = max(queue_items, 2 * target.block.group_items)
            queue = self.queues[target] = Queue(plan.streams[source], port, capacity)
            if writer := self.workers.get(source.block):
                writer.outputs[source.block.outputs.index(source.name)].append(queue)
                writer.fed.append(queue)
                queue.wake_writer = writer.wake
        for block, reader in self.workers.items():
            for name in block.inputs:
                queue = self.queues[Port(block, name)]
                reader.inputs.append(queue)
                queue.wake_reader = reader.wake
        for sender, receiver, latency_s, loss in plan.wiring.links:
            name = f"{sender.name} → {receiver.name}"
            mailbox = Mailbox(name, plan.ticks(latency_s), loss, plan.wiring.seed)
            self.mailboxes.append(mailbox)
            if sender in self.workers:
                self.workers[sender].outboxes.append(mailbox)
            if receiver in self.workers:
                self.workers[receiver].inboxes.append(mailbox)
                mailbox.wake_reader = self.workers[receiver].wake

    def _limit_sources(self, seconds: float | Fraction | None, items: int | None) -> None:
        if seconds is not None and items is not None:
            raise InputError("give seconds or items, not both")
        if seconds is not None and not self.plan.has_rate:
            raise GraphError("no block states a rate, so seconds mean nothing; give one a rate_hz")
        for worker in self.workers.values():
            if items is not None:
                worker.last_item = checks.whole("items", items)
            elif seconds is not None:
                checks.number("seconds", seconds, 0)
                worker.last_item = -(-self.plan.ticks(seconds) // worker.period)

    @contextmanager
    def _catching_ctrl_c(self) -> Iterator[None]:
        """The first Ctrl-C waits for the end of the window, so that no result is half updated."""

        def on_ctrl_c(*_: object) -> None:
            if self._interrupted:
                raise KeyboardInterrupt
            self._interrupted = True

        ours = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if ours:
            signal.signal(signal.SIGINT, on_ctrl_c)
        try:
            yield
        except KeyboardInterrupt:
            raise Interrupted(self.report()) from None
        finally:
            if ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)


def _post(worker: Worker, change: Message) -> None:
    mailbox = next((box for box in worker.inboxes if not box.name), None)
    if mailbox is None:
        mailbox = Mailbox(name="")
        mailbox.quiet_until(math.inf)
        worker.inboxes.append(mailbox)
    mailbox.deliver(change)
