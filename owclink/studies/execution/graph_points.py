"""The batches of a user's own flowgraph."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from owclink.errors import InputError
from owclink.studies import notices
from owclink.studies.execution import graph_checks
from owclink.studies.execution.batches import Tally
from owclink.studies.execution.builders import Builder, Built, Pace
from owclink.studies.execution.montecarlo import BasePoint, Effort, first_batch

_NEARLY_ALL = 0.9  # delays and the search for a frame cost an endless graph a few symbols


class GraphPoint(BasePoint):
    """One function at one value. A whole run of its graph stands where a scenario has a walk."""

    def __init__(
        self, builder: Builder, value: Any, seed: int, stream: str, effort: Effort
    ) -> None:
        self._job, self._seed = _Job(builder, value, f"{seed}/{stream}", effort), seed
        with builder.blamed(value):  # refuses now what cannot run
            built = self._job.build("check")
            if not effort.walks:
                graph_checks.require_steady(built, effort.symbols)
            elif effort.seconds is None and not built.pace.is_finite:
                raise InputError("the graph's sources never end, so runs need seconds")
            self._pace = built.pace
            super().__init__(stream, effort, first_batch(effort, settles=built.settles))

    @property
    def origin(self) -> dict[str, object]:
        return {"function's code": self._job.builder.code_hash, "seed": self._seed}

    @property
    def symbols_done(self) -> int:
        """A finite source is sent whole, which may be far more than a batch asked for."""
        return max(self.tally.symbols, self.tally.counts.symbols)

    def batch(self, before: int, symbols: int) -> Callable[[], Tally]:
        return partial(self._job.batch, self._pace, before, symbols)

    def whole_run(self, index: int) -> Callable[[], Tally]:
        return partial(self._job.whole_run, index)


@dataclass(frozen=True, eq=False)
class _Job:
    """What a worker gets."""

    builder: Builder
    value: Any
    stream: str
    effort: Effort

    def build(self, run: str) -> Built:
        # Of 32 bits, which any generator takes.
        seed = int.from_bytes(hashlib.sha256(f"{self.stream}/{run}".encode()).digest()[:4])
        built = self.builder.build(self.value, seed)
        if self.effort.walks != 1:
            graph_checks.require_own_seed(built)
        return built

    def batch(self, pace: Pace, before: int, symbols: int) -> Tally:
        """A graph that ends sooner is run again, with new seeds."""
        tally, is_done = Tally(), False
        items = pace.items_for(self.effort.symbols if pace.is_finite else symbols)
        with self.builder.blamed(self.value):
            while not is_done:
                tally += _count(self.build(f"{before}/{tally.batches}"), items=items)
                share = _NEARLY_ALL if tally.batches == 1 else 1
                is_done = tally.counts.symbols >= symbols * share
        return replace(tally, batches=1, symbols=symbols, extra_runs=tally.batches - 1)

    def whole_run(self, index: int) -> Tally:
        with self.builder.blamed(self.value):
            tally = _count(self.build(f"run {index}"), seconds=self.effort.seconds)
        counts = tally.counts
        if self.effort.walks > 1:
            # Errors cluster by run as they do by frame, if each run has a channel of its own.
            counts = replace(counts, frames=1, squared_frame_errors=counts.bit_errors**2)
        return replace(tally, counts=counts)


def _count(built: Built, **limit: Any) -> Tally:
    report = built.graph.run(**limit, quiet=True)
    if not built.counter.result.bits:
        raise InputError("no bits reached the counter; check the sources, or ask for a longer run")
    return Tally(batches=1, counts=built.counter.result, heard=notices.heard(report.warnings))
