"""A user's function on its way to a worker, and the flowgraph that it builds."""

import math
import pickle
import reprlib
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import cloudpickle

from owclink._support.code_hash import code_hash, own_modules
from owclink._version import __version__
from owclink.blocks import BerCounter, Framer
from owclink.errors import InputError, PeerError
from owclink.runtime import Block, Flowgraph, Source
from owclink.runtime.plan import Plan
from owclink.runtime.report import blame

Build = Callable[[Any, int], tuple[Flowgraph, BerCounter]]


class Builder:
    """Pickles as the function stood when it was hashed, whatever a worker has on its disk."""

    def __init__(self, name: str, function: Build, *, travels: bool) -> None:
        if not callable(function):
            raise InputError(
                f"{name} must be a function of a value and a seed, not {reprlib.repr(function)}"
            )
        self.name, self.code_hash, self.version = name, code_hash(function), __version__
        self._function: Build | None = function
        self._pickled = _pickled(name, function) if travels else b""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_function": None}

    def build(self, value: Any, seed: int) -> "Built":
        function = self._function or _unpickled(self._pickled, self.version)
        match function(value, seed):
            case [Flowgraph() as graph, BerCounter() as counter]:
                return Built(graph, counter, seed)
            case list() | tuple() as parts:
                given = f"({', '.join(type(part).__name__ for part in parts[:4])})"
            case other:
                given = "None" if other is None else f"a {type(other).__name__}"
        raise InputError(f"the function must return a Flowgraph and its BerCounter, not {given}")

    @contextmanager
    def blamed(self, value: Any) -> Iterator[None]:
        """Says which function and value an error is about."""
        try:
            yield
        except Exception as error:
            raise blame(f"{self.name} at the value {reprlib.repr(value)}", error) from error


class Pace(NamedTuple):
    """How long a graph must run for its counter to get some symbols."""

    counter_hz: Fraction
    source_hz: Fraction
    """Of the fastest source. The streams end when it does."""
    frame_s: Fraction
    is_finite: bool

    def seconds_for(self, symbols: int) -> Fraction:
        """Rounded up to whole frames."""
        return math.ceil(symbols / self.counter_hz / self.frame_s) * self.frame_s

    def items_for(self, symbols: int) -> int:
        return math.ceil(self.seconds_for(symbols) * self.source_hz)


class Built:
    """One graph, ready for its one run."""

    def __init__(self, graph: Flowgraph, counter: BerCounter, seed: int) -> None:
        if counter not in graph.blocks.values():
            raise InputError("the counter is not in the graph; connect it")
        if counter.stop_after_errors is not None:
            raise InputError("give stop_after_errors to the sweep, not to the counter")
        self.graph, self.counter, self.seed = graph, counter, seed

    @cached_property
    def plan(self) -> Plan:
        """It sets the blocks up, so ask only of a graph whose counts will not be used."""
        return Plan(self.graph._wiring)

    @cached_property
    def upstream(self) -> list[Block]:
        """The counter, and the blocks that feed it."""
        found: list[Block] = [self.counter]
        for block in found:
            feeding = (out.block for to, out in self.plan.feeds.items() if to.block is block)
            found += [other for other in dict.fromkeys(feeding) if other not in found]
        return found

    @property
    def settles(self) -> bool:
        """Whether it has frames, delays, feedback or a change of rate."""
        return bool(self.plan.wiring.links) or any(
            block.group_items > 1
            or block.lead_items
            or block.variable_rate
            or block.rate_ratio != 1
            for block in self.upstream
        )

    @cached_property
    def pace(self) -> Pace:
        rates, sources = self.plan.rates, [block for block in self.upstream if not block.inputs]
        frame_s = max(
            (block.frame.payload if isinstance(block, Framer) else block.group_items) / rates[block]
            for block in self.upstream
        )
        is_finite = any(isinstance(block, Source) and not block.is_endless for block in sources)
        return Pace(rates[self.counter], max(rates[block] for block in sources), frame_s, is_finite)


def _pickled(name: str, function: Build) -> bytes:
    by_value = cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as registered, suppress(Exception):
        for module in (own_modules(function) & sys.modules.keys()) - by_value - {"__main__"}:
            cloudpickle.register_pickle_by_value(sys.modules[module])
            registered.callback(cloudpickle.unregister_pickle_by_value, sys.modules[module])
        return bytes(cloudpickle.dumps(function))
    try:  # a module that cannot be pickled can still be imported
        return bytes(cloudpickle.dumps(function))
    except Exception as error:
        raise InputError(
            f"{name} cannot be sent to other processes ({error}); make that object inside the "
            "function, or use workers=1"
        ) from error


@lru_cache(maxsize=32)
def _unpickled(pickled: bytes, version: str) -> Build:
    if version != __version__:
        raise PeerError(
            f"a worker has owclink {__version__}, and its client {version}; install one on both"
        )
    function: Build = pickle.loads(pickled)
    return function
