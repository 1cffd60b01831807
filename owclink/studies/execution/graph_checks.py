"""Refuses graphs whose batches are not independent trials of one link: the interval would lie."""

import dataclasses
import hashlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from types import FunctionType, MethodType
from typing import Any, NamedTuple

import numpy as np

from owclink import blocks
from owclink._support.code_hash import code_hash
from owclink.errors import InputError
from owclink.runtime import Block
from owclink.studies.execution.builders import Builder, Built

_PROBE_SYMBOLS = 512
_PROBE_SEEDS = range(271_828, 271_836)
_REPEATS = "so every batch would repeat the same noise, and the interval would be too narrow"
_WHOLE_RUNS = "give runs and seconds, so that each point is that many whole runs"


class _Probe(NamedTuple):
    """What a short run showed."""

    streams: str
    generators: dict[str, str]
    """By block, the state of each NumPy generator that it drew from."""


def require_own_seed(built: Built) -> None:
    if built.graph._wiring.seed != built.seed:
        raise InputError(f"the graph ignores its seed, {_REPEATS}; write Flowgraph(seed)")


def require_steady(built: Built, symbols: int) -> None:
    """Each batch starts the clock again, so it would see only the start of whatever changes."""
    wiring = built.plan.wiring
    changing = [change.block.name for change in wiring.changes if change.time_s]
    changing += ["a process"] * bool(wiring.processes)
    times_s = float(built.pace.seconds_for(symbols)) * np.array([0, 1e-4, 1e-3, 0.01, 0.1, 1])
    for block in built.upstream:
        if isinstance(block, blocks.VaryingChannel | blocks.MultipathChannel):
            if isinstance(block, blocks.MultipathChannel):  # whose taps sum to this gain
                gains = block._scene.gain(*block._poses_at(times_s))
            else:
                gains = block.gains_at(times_s)
            changing += [block.name] * (not np.allclose(gains, gains[0], rtol=1e-9, atol=0))
    if changing and not built.pace.is_finite:
        raise InputError(
            f"{changing[0]} changes with time, and every batch would start at 0; {_WHOLE_RUNS}"
        )


def require_one_channel(builder: Builder, value: Any) -> None:
    """A point is a few long batches, and so would rest on a few draws of a random channel."""
    seen: dict[str, str] = {}
    with builder.blamed(value):
        for seed in _PROBE_SEEDS:
            for name, block in builder.build(value, seed).graph.blocks.items():
                if _is_fixture(block) and seen.setdefault(name, now := _parameters(block)) != now:
                    raise InputError(
                        f"the parameters of {name} depend on the seed, so a point would rest on a "
                        f"few draws of them; fix them, or {_WHOLE_RUNS}"
                    )


def require_fresh_noise(builder: Builder, values: Sequence[Any]) -> None:
    """Runs the graph briefly: twice with one seed, and once with another."""
    is_random = False
    for value in values:
        with builder.blamed(value):
            first, again, other = (_probe(builder.build(value, _PROBE_SEEDS[i])) for i in (0, 0, 1))
            if first.streams != again.streams:
                raise InputError(
                    "two runs with one seed differ, so the counts would depend on the workers; "
                    "draw every random number from a block's self.random, or from the seed"
                )
            for name, state in first.generators.items():
                if other.generators.get(name) == state:
                    raise InputError(
                        f"{name} has a generator that ignores the seed, {_REPEATS}; use the "
                        "block's self.random, or default_rng(seed)"
                    )
        is_random |= first.streams != other.streams
    if not is_random:
        raise InputError(
            f"nothing in the graph of {builder.name} depends on the seed, {_REPEATS}; to count a "
            "fixed stream once, give runs=1"
        )


def _probe(built: Built) -> _Probe:
    require_own_seed(built)
    sinks = {port: blocks.ArraySink() for port in built.plan.feeds.values()}
    for port, sink in sinks.items():
        built.graph.connect(port, sink)
    before = _generators(built.upstream)
    built.graph.run(items=built.pace.items_for(_PROBE_SYMBOLS), quiet=True)
    drawn = dict(_generators(built.upstream).items() - before.items())
    streams = hashlib.sha256(b"".join(sink.data.tobytes() for sink in sinks.values()))
    return _Probe(streams.hexdigest(), drawn)


def _is_fixture(block: Block) -> bool:
    """A source, or a user's block or function, may take the seed to make its noise."""
    is_ours = type(block).__module__.startswith("owclink.blocks.")
    return is_ours and bool(block.inputs) and not isinstance(block, blocks.Function)


def _parameters(block: Any) -> str:
    fields = dataclasses.fields(block) if dataclasses.is_dataclass(block) else ()
    return code_hash([getattr(block, field.name, None) for field in fields])


def _generators(members: Sequence[Block]) -> dict[str, str]:
    held = {block.name: list(_generators_in(list(vars(block).values()))) for block in members}
    return {name: code_hash(found) for name, found in held.items() if found}


def _generators_in(held: Sequence[Any]) -> Iterator[object]:
    for item in held:
        if isinstance(item, np.random.Generator | np.random.RandomState):
            yield item
        elif isinstance(item, partial):
            yield from _generators_in([item.func, *item.args, *item.keywords.values()])
        elif isinstance(item, FunctionType | MethodType):
            inner = [*(getattr(item, "__defaults__", None) or ()), getattr(item, "__self__", None)]
            for cell in getattr(item, "__closure__", None) or ():
                with suppress(ValueError):  # not assigned yet
                    inner.append(cell.cell_contents)
            yield from _generators_in([value for value in inner if not callable(value)])
