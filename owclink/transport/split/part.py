"""The scheduler of one part of a split graph.

Parts run freely, held only by their queues and promises, up to a *limit* in simulated time that
the main part sets. A part with nothing left to do tells the main part so, with a count of the
messages that it has sent and received.
"""

import math
import time
from collections import Counter, deque
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any

from owclink._support import stopwatch
from owclink._support.records import record
from owclink.errors import GraphError, PeerError
from owclink.runtime import Block, RunReport
from owclink.runtime.plan import Plan
from owclink.runtime.scheduler import Scheduler
from owclink.runtime.worker import CLOCK, OUTSIDE, Worker
from owclink.transport.protocol import values, wire
from owclink.transport.split.cuts import Inbox, Inflow, Outbox, Outflow
from owclink.transport.split.partition import MAIN, Layout, has_sinks_beside
from owclink.transport.split.rendezvous import Company, malformed

POLL_S = 0.05
_CLOCK_EVERY_S = 0.1
_BURST_S = 0.001
_SURPRISE = (
    "{}: It called stop_graph, which the split could not foresee, so sinks that are not downstream "
    "of it may have taken more items than in one process; set may_stop_graph = True on it."
)


@record
@dataclass(frozen=True)
class PartAtRest:
    """The state of a part that can do nothing until it is sent something."""

    sent: dict[str, int]
    received: dict[str, int]
    needed: int | None
    """The earliest tick that a block waits for."""
    event_s: float
    """The next event of a user's process."""
    done: bool
    waits_outside: bool
    waits: list[str]


class PartScheduler(Scheduler):
    company: Company
    """Set it before the run."""

    def __init__(self, plan: Plan, layout: Layout, part: str, **length: Any) -> None:
        self.layout = layout
        self.part = part
        self.lockstep = layout.needs_lockstep(plan)
        self.over = False
        self.pauses: list[tuple[float, float]] = []
        """When kernels were loaded, in wall seconds from the start of streaming."""
        super().__init__(plan, local=set(layout.blocks(part)), **length)
        self._limit: float = 0  # so that every block has started before any streams
        self._may_advance = False
        self._started_s: float | None = None
        self._clock_told_s = 0.0
        self._sent: Counter[str] = Counter()
        self._received: Counter[str] = Counter()
        self._to_self: deque[wire.Header] = deque()
        self._told: PartAtRest | None = None
        self._orders: list[wire.Header] = []
        self._cuts: dict[int, Inflow | Outflow | Inbox] = {}
        self._inflows: list[Inflow] = []
        self._surprises: set[str] = set()
        self._is_at_event = False
        self._cut()

    def wall_s(self) -> float:
        """Since streaming began."""
        return 0.0 if self._started_s is None else time.perf_counter() - self._started_s

    def change(self, block: Block, time_s: float | Fraction, settings: dict[str, Any]) -> None:
        if hasattr(self, "company") and block not in self.workers:
            raise GraphError(
                f"{block.name} runs in part {self.layout.part_of[block]!r} and cannot be changed "
                f"from part {self.part!r}; name it in graph.process"
            )
        super().change(block, time_s, settings)

    def stop(self, *, only_endless: bool = False) -> None:
        if not (self.lockstep or self._is_at_event):  # at an event, all parts wait for each other
            callers = (
                b for b, worker in self.workers.items() if worker.finishing and not worker.done
            )
            self._surprises |= {b.name for b in callers if has_sinks_beside(b, self.plan)}
        super().stop(only_endless=only_endless)
        self._send(MAIN, "stop")

    def on_done(self, worker: Worker) -> None:
        cut_short = worker.finishing and bool(worker.inputs)
        self._send(MAIN, "done", block=worker.block.name, cut_short=cut_short)

    def report(self) -> RunReport:
        report = super().report() if self.workers else RunReport(0.0, 0.0, {}, {})
        surprises = map(_SURPRISE.format, sorted(self._surprises))
        return replace(report, warnings=(*report.warnings, *surprises))

    def _cut(self) -> None:
        home, wiring = self.layout.part_of, self.plan.wiring
        for index, (source, target, _) in enumerate(wiring.edges):
            writer, reader, queue = home[source.block], home[target.block], self.queues[target]
            if writer == self.part != reader:
                self._cuts[index] = Outflow(queue, partial(self._send, reader, cut=index))
            elif reader == self.part != writer:
                inflow = self._cuts[index] = Inflow(queue, partial(self._send, writer, cut=index))
                self._inflows.append(inflow)
        links = zip(wiring.links, self.mailboxes, strict=True)
        for index, (link, mailbox) in enumerate(links, len(wiring.edges)):
            if home[link.sender] == self.part != home[link.receiver]:
                Outbox(mailbox, partial(self._send, home[link.receiver], cut=index))
            elif home[link.receiver] == self.part != home[link.sender]:
                self._cuts[index] = Inbox(mailbox)

    def _send(self, part: str, kind: str, frame: Any = None, **fields: Any) -> None:
        """For messages that may give the receiver work, which are therefore counted."""
        self._sent[part] += 1
        if part == self.part:
            self._to_self.append({"kind": kind, **fields})
        else:
            self.company.peers[part].send(kind, frame, **fields)

    def _is_over(self) -> bool:
        return self.over

    def _step(self) -> None:
        paused_s = time.perf_counter() - stopwatch.now()
        if self._may_advance:
            self._receive(0.0)
        else:
            self._rest()
        self._obey_orders()
        self._run_windows()

        wall_s = self.wall_s()
        if (loading_s := time.perf_counter() - stopwatch.now() - paused_s) > 1e-3:
            self.pauses.append((wall_s - loading_s, wall_s))
        if wall_s > self._clock_told_s + _CLOCK_EVERY_S:
            self._clock_told_s = wall_s
            self._tell_clock(self._reached_s())

    def _run_windows(self) -> None:
        """Runs what can run, but soon returns to the sockets."""
        until_s = time.perf_counter() + _BURST_S
        for worker in self._waiting_for(OUTSIDE):
            worker.wake()
        while True:
            self._settle()
            for inflow in self._inflows:
                inflow.give_credit(idle=False)
            early = self._waiting_for(CLOCK)
            needed = _earliest_tick(early) if early else math.inf
            self._may_advance = needed < self._limit
            if not self._may_advance or self._failure:
                return
            self.horizon = int(min((needed // self._window + 1) * self._window, self._limit))
            for worker in early:
                worker.wake()
            if time.perf_counter() > until_s:
                return

    def _waiting_for(self, cause: str) -> list[Worker]:
        return [worker for worker in self.workers.values() if worker.waits_for is cause]

    def _reached_s(self) -> float:
        busy = [worker for worker in self.workers.values() if not worker.done]
        return _earliest_tick(busy) / self.plan.tick_hz if busy else math.inf

    def _rest(self) -> None:
        for inflow in self._inflows:
            inflow.give_credit(idle=True)
        outside = self._waiting_for(OUTSIDE)
        # With no limit, only a deadlock needs reporting, and that can wait.
        urgent = self._limit < math.inf or super()._is_over()
        if self._receive(0.0 if urgent or outside else POLL_S):
            return
        if urgent or not outside:
            self._tell_rest()
        if outside and not (self.over or self._to_self):
            self._idle(outside)
        self._receive(0.0 if outside or self.over else POLL_S)

    def _at_rest(self) -> PartAtRest:
        early = self._waiting_for(CLOCK)
        needed = _earliest_tick(early) if early else None
        return PartAtRest(
            dict(self._sent),
            dict(self._received),
            needed,
            float(self.env.peek()),
            super()._is_over(),
            bool(self._waiting_for(OUTSIDE)),
            self.waits() if needed is None else [],
        )

    def _tell_rest(self) -> None:
        if (state := self._at_rest()) != self._told:
            self._told = state
            self.company.peers[MAIN].send("rest", state=values.encode(state))

    def _tell_clock(self, reached_s: float) -> None:
        self.company.peers[MAIN].send("clock", reached_s=reached_s)

    def _receive(self, timeout_s: float) -> bool:
        """Returns whether anything came that may give this part work."""
        before = self._received.total()
        if self._to_self:
            timeout_s = 0.0
        while self._to_self:
            self._handle(self.part, self._to_self.popleft(), None)
        for part, header, frame in self.company.receive(timeout_s):
            with malformed(self.company.peers[part]):
                self._handle(part, header, frame)
        if not self.over:
            self.company.check_present()
        return self.over or bool(self._to_self) or self._received.total() > before

    def _handle(self, part: str, header: wire.Header, frame: memoryview | None) -> None:
        self._received[part] += 1
        if "cut" in header:
            self._cuts[header["cut"]].handle(header, frame)
        elif part != MAIN:
            raise PeerError(f"{header['kind']!r:.40}, which only the main part may send")
        elif header["kind"] == "finish":
            self.over = True
        elif header["kind"] == "limit":
            self._limit = values.decode(header["tick"])
            if self._started_s is None:
                self._started_s = time.perf_counter()
        elif header["kind"] in ("events", "halt"):
            self._orders.append(header)
        else:
            raise PeerError(f"the unknown {header['kind']!r:.40}")

    def _obey_orders(self) -> None:
        """Those that run users' code, whose errors are not the fault of a peer."""
        while self._orders:
            order = self._orders.pop(0)
            if order["kind"] == "halt":
                self._catch_up()
                super().stop(only_endless=order["only_endless"])
            elif order["time_s"] >= self.env.peek():
                self._is_at_event = True
                self.env.step()
                self._is_at_event = False
                self._settle()

    def _catch_up(self) -> None:
        """In lockstep, sources make the whole of the current window before they hear of a stop."""
        if self.lockstep and self.horizon < self._limit:
            self.horizon = int(self._limit)
            for worker in self.workers.values():
                worker.wake()
            self._settle()


def _earliest_tick(workers: list[Worker]) -> int:
    return min(worker.block.first_item * worker.period for worker in workers)
