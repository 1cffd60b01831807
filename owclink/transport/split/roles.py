"""A split run from start to end, as the main part leads it and as the others follow."""

import time
import traceback
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import msgpack

from owclink import errors
from owclink.errors import BlockError, OwclinkError, PeerError
from owclink.runtime import Flowgraph, Interrupted, RunReport
from owclink.runtime.plan import Plan
from owclink.runtime.report import warnings_of
from owclink.runtime.scheduler import Progress
from owclink.transport.protocol import values, wire
from owclink.transport.split import generators, results
from owclink.transport.split.coordinator import Conductor
from owclink.transport.split.part import POLL_S, PartScheduler
from owclink.transport.split.partition import MAIN, Layout
from owclink.transport.split.rendezvous import Company, malformed

_PARCEL_BYTES = 1 << 22
_DRAW_WARNING = (
    "part {!r}: It drew from {}, of which each process has its own, so its numbers are not those "
    "of a run in one process; draw from a block's self.random."
)


class Leader:
    """The main part. Making one checks the graph and sets up its blocks."""

    def __init__(self, graph: Flowgraph, layout: Layout, **length: Any) -> None:
        self._layout = layout
        self._scheduler = graph._scheduler = Conductor(Plan(layout.wiring), layout, **length)
        self._snapshots = {part: layout.snapshots(part) for part in layout.parts[1:]}

    def run(
        self, company: Company, meet: Callable[[], None], progress: Progress | None
    ) -> RunReport:
        scheduler = self._scheduler
        try:
            _meet(company, meet)
        except KeyboardInterrupt:
            raise Interrupted(RunReport(0.0, 0.0, {}, {})) from None
        scheduler.company = company
        failure = _run(scheduler, progress and (lambda _: progress(scheduler.reached_s())))
        wall_s = scheduler.wall_s()
        company.tell_all("finish")
        failure = self._collect(company, failure)

        reports, pauses, draws = [scheduler.report()], scheduler.pauses, []
        for part in scheduler.delivered:
            try:
                with malformed(company.peers[part]):
                    parcel = wire.parse(scheduler.parcels.pop(part))
                    failure = failure or _raised(parcel["failure"], part)
                    reports.append(values.decode(parcel["report"]))
                    pauses += values.decode(parcel["pauses"])
                    draws += [_DRAW_WARNING.format(part, name) for name in parcel["drew_from"]]
                    results.apply(self._snapshots[part], parcel["changes"], part)
            except PeerError as error:
                failure = failure or error
        if draws:
            generators.move_on()
        report = _merged(reports, scheduler.plan, wall_s - _covered(pauses), draws)
        company.tell_all("bye", report=values.encode(report), failure=_described(failure))
        if failure is None:
            return report
        if isinstance(failure, KeyboardInterrupt):
            failure = Interrupted(report)
        raise self._with_losses(failure)

    def _collect(self, company: Company, failure: BaseException | None) -> BaseException | None:
        """Waits for the parts' results: after a failure, only while they keep coming."""
        scheduler, heard_s = self._scheduler, time.monotonic()
        while due := [part for part in company.peers if part not in scheduler.delivered]:
            try:
                gone = [part for part in due if company.peers[part].gone]
                if gone:
                    failure = failure or company.lost(gone[0])
                failed = isinstance(failure, Exception) or scheduler.a_part_failed
                if gone == due or (failed and time.monotonic() > heard_s + company.board.timeout_s):
                    break
                for part, header, frame in company.receive(POLL_S):
                    if header["kind"] == "results":
                        scheduler.take_parcel(part, header, frame)
                        heard_s = time.monotonic()
            except PeerError as error:
                failure = failure or error
            except KeyboardInterrupt as interrupt:
                if failure:
                    break
                failure = interrupt
        return failure

    def _with_losses(self, failure: BaseException) -> BaseException:
        layout = self._layout
        lost = [part for part in layout.parts[1:] if part not in self._scheduler.delivered]
        if not lost:
            return failure
        names = ", ".join(block.name for part in lost for block in layout.blocks(part))
        words = f"No results came back for {names}; all other blocks hold theirs so far."
        if isinstance(failure, PeerError):
            return PeerError(f"{failure}. {words}")
        warnings.warn(words, RuntimeWarning, stacklevel=2)
        return failure


class Follower:
    """Any other part. Making one checks the graph and sets up its blocks."""

    def __init__(self, graph: Flowgraph, layout: Layout, part: str, **length: Any) -> None:
        plan = Plan(layout.wiring)
        self._scheduler = graph._scheduler = PartScheduler(plan, layout, part, **length)
        self._snapshots = layout.snapshots(part)
        self.has_reported = False

    def run(self, company: Company, meet: Callable[[], None]) -> RunReport:
        scheduler = self._scheduler
        _meet(company, meet)
        scheduler.company = company
        before = generators.Generators.now()
        failure = _run(scheduler, None)
        main = company.peers[MAIN]
        if not main.gone:
            self._send_results(company, failure, before.used_since())
            self.has_reported = True
        while not main.gone:
            for part, header, _ in company.receive(POLL_S):
                if part == MAIN and header["kind"] == "bye":
                    with malformed(main):
                        report: RunReport = values.decode(header["report"])
                        failure = failure or _raised(header["failure"], MAIN)
                    if failure:
                        raise failure
                    return report
        raise failure or company.lost(MAIN)

    def _send_results(
        self, company: Company, failure: BaseException | None, drew_from: list[str]
    ) -> None:
        parcel = {
            "drew_from": drew_from,
            "failure": _described(failure),
            "report": values.encode(self._scheduler.report()),
            "pauses": values.encode(self._scheduler.pauses),
            "changes": results.changes_since(self._snapshots),
        }
        packed = memoryview(msgpack.packb(parcel, unicode_errors="backslashreplace"))
        for start in range(0, len(packed), _PARCEL_BYTES):
            stop = start + _PARCEL_BYTES
            company.peers[MAIN].send(
                "results", packed[start:stop], last=stop >= len(packed), failed=bool(failure)
            )


def _meet(company: Company, meet: Callable[[], None]) -> None:
    """Passes on the reason for giving up, to those who have come."""
    try:
        meet()
    except OwclinkError as error:
        company.tell_all("error", text=str(error))
        raise


def _run(scheduler: PartScheduler, progress: Progress | None) -> BaseException | None:
    try:
        scheduler.run(progress)
    except (Exception, KeyboardInterrupt) as failure:
        return failure
    return None


def _described(failure: BaseException | None) -> list[str] | None:
    if failure is None:
        return None
    trace = "".join(traceback.format_exception(failure))[-8000:]
    public = (kind for kind in type(failure).__mro__ if kind.__module__ == errors.__name__)
    return [next(public, type(failure)).__name__, str(failure)[:8000], trace]


def _raised(described: list[str] | None, part: str) -> OwclinkError | None:
    """The error of another part, as one of ours."""
    if described is None:
        return None
    kind, text, trace = described
    if kind in ("Interrupted", "KeyboardInterrupt"):
        return PeerError(f"part {part!r} was stopped with Ctrl-C")
    error: OwclinkError = BlockError(f"part {part!r} raised {kind}: {text}")
    if kind in errors.__all__:
        error = getattr(errors, kind)(text)
    error.add_note(f"In part {part!r}:\n{trace}")
    return error


def _covered(intervals: Iterable[tuple[float, float]]) -> float:
    """The length of their union."""
    total = reached = 0.0
    for start, stop in sorted(intervals):
        total += max(0.0, stop - max(start, reached))
        reached = max(reached, stop)
    return total


def _merged(reports: list[RunReport], plan: Plan, stream_s: float, draws: list[str]) -> RunReport:
    profile = {name: entry for report in reports for name, entry in report.profile.items()}
    # One part may have streamed while another loaded a kernel.
    busiest_s = max(sum(entry.seconds for entry in report.profile.values()) for report in reports)
    said = [warning for report in reports for warning in report.warnings]
    in_order = [text for block in plan.order for text in said if text.startswith(f"{block.name}: ")]
    return RunReport(
        stream_seconds=max(stream_s, busiest_s),
        simulated_seconds=max(report.simulated_seconds for report in reports),
        profile={block.name: profile[block.name] for block in plan.order if block.name in profile},
        remainders={port: left for report in reports for port, left in report.remainders.items()},
        # A group may span parts, so it speaks here, where all its blocks' results have come.
        warnings=(*in_order, *warnings_of(plan.wiring.groups), *sorted(draws)),
    )
