"""The scheduler of the main part, which also decides what concerns the whole graph.

When every part is at rest and every message has arrived, the graph is where one process would be
with nothing left to run. The main part then does what one process would: it ends the run, moves
the clock, runs users' processes, or reports a deadlock.
"""

import math
from typing import Any

from owclink.errors import DeadlockError, PeerError
from owclink.runtime.plan import Plan
from owclink.transport.protocol import values, wire
from owclink.transport.split.part import PartAtRest, PartScheduler
from owclink.transport.split.partition import MAIN, Layout


class Conductor(PartScheduler):
    def __init__(self, plan: Plan, layout: Layout, **length: Any) -> None:
        super().__init__(plan, layout, MAIN, **length)
        self.parcels = {part: bytearray() for part in layout.parts[1:]}
        """Each part's results, as far as they have come."""
        self.delivered: list[str] = []
        self.a_part_failed = False
        self._resting: dict[str, PartAtRest] = {}
        self._clocks = dict.fromkeys(layout.parts, 0.0)
        self._shown_s = 0.0
        self._open_ends = {block.name for block in plan.ends}
        self._has_ends = bool(self._open_ends)

    def reached_s(self) -> float:
        """The simulated time that the slowest part has reached."""
        if (slowest := min(self._clocks.values())) < math.inf:
            self._shown_s = max(self._shown_s, slowest)
        return self._shown_s

    def take_parcel(self, part: str, header: wire.Header, frame: memoryview | None) -> None:
        self.over = True
        self.a_part_failed |= bool(header.get("failed"))
        self.parcels[part] += frame or b""
        if header.get("last") and part not in self.delivered:
            self.delivered.append(part)

    def _handle(self, part: str, header: wire.Header, frame: memoryview | None) -> None:
        match header["kind"]:
            case "rest":
                if type(state := values.decode(header["state"])) is not PartAtRest:
                    raise PeerError("a state that is not one")
                self._resting[part] = state
            case "clock":
                self._clocks[part] = float(header["reached_s"])
            case "results":
                self.take_parcel(part, header, frame)
            case "stop":
                self._received[part] += 1
                self._order("halt", only_endless=False)
            case "done":
                self._received[part] += 1
                self._cut_short |= bool(header["cut_short"])
                self._open_ends.discard(header["block"])
                if self._has_ends and not self._open_ends:
                    self._order("halt", only_endless=not self._cut_short)
            case _:
                super()._handle(part, header, frame)

    def _tell_clock(self, reached_s: float) -> None:
        self._clocks[MAIN] = reached_s

    def _tell_rest(self) -> None:
        states = self._resting | {MAIN: self._at_rest()}
        if len(states) < len(self.layout.parts) or any(
            states[sender].sent.get(receiver, 0) != states[receiver].received.get(sender, 0)
            for sender in states
            for receiver in states
        ):
            return
        needed = [state.needed for state in states.values() if state.needed is not None]
        if all(state.done for state in states.values()):
            self.over = True
        elif needed:
            self._move_on(min(needed), min(state.event_s for state in states.values()))
        elif not any(state.waits_outside for state in states.values()):
            waits = [f"in part {p}, {line}" for p in self.layout.parts for line in states[p].waits]
            raise DeadlockError("the graph is deadlocked:\n  " + "\n  ".join(waits))

    def _move_on(self, needed: int, event_s: float) -> None:
        limit = self.plan.ticks(event_s) if event_s < math.inf else math.inf
        if limit <= self._limit:
            self._order("events", time_s=event_s)
            return
        if self.lockstep:
            limit = min(limit, (needed // self._window + 1) * self._window)
        self._order("limit", tick=values.encode(limit))

    def _order(self, kind: str, **fields: Any) -> None:
        for part in self.layout.parts:
            self._send(part, kind, **fields)
