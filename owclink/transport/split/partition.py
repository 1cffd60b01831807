"""Which block runs in which part, and what cannot be right about that."""

import inspect
from collections.abc import Iterable, Mapping
from fractions import Fraction
from types import SimpleNamespace
from typing import Any

from owclink._support.code_hash import names_used
from owclink._version import __version__
from owclink.errors import GraphError, InputError
from owclink.runtime import Block
from owclink.runtime.plan import Plan
from owclink.runtime.wiring import Wiring
from owclink.transport.split.introspection import Fingerprint, methods_of, state_of
from owclink.transport.split.results import Snapshot

Parts = Mapping[str, Iterable[Block]]

MAIN = "main"
MAX_PARTS = 64


class Layout:
    """The parts of a graph. The main part holds every block that was not put elsewhere."""

    def __init__(self, wiring: Wiring, parts: Parts) -> None:
        self.wiring = wiring
        self.names = wiring.all_names()
        self.part_of = dict.fromkeys(wiring.blocks, MAIN) | self._assigned(parts)
        self.parts = [MAIN, *sorted(set(self.part_of.values()) - {MAIN})]
        self._refuse_stray_processes()
        self._refuse_reaching_across()

    def blocks(self, part: str) -> list[Block]:
        return [block for block, home in self.part_of.items() if home == part]

    def dialled_by(self, part: str) -> list[str]:
        """A part dials the main part, and each earlier part with which it shares a link."""
        ends = [(edge.source.block, edge.target.block) for edge in self.wiring.edges]
        ends += [(link.sender, link.receiver) for link in self.wiring.links]
        pairs = [{self.part_of[one], self.part_of[other]} for one, other in ends]
        earlier = self.parts[: self.parts.index(part)]
        return [other for other in earlier if other == MAIN or {part, other} in pairs]

    def callers_of(self, part: str) -> list[str]:
        return [other for other in self.parts if part in self.dialled_by(other)]

    def snapshots(self, part: str) -> dict[str, Snapshot]:
        """Of all that a part may change, by a name that every process gives it."""
        return {label: Snapshot(owner) for label, owner in self._owners(part).items()}

    def description(self, **length: float | Fraction | None) -> dict[str, bytes]:
        """Digests of all that hosts must agree on. Take them before the blocks are set up."""
        wiring, names = self.wiring, self.wiring.names()
        facts: dict[str, Any] = {
            "version of owclink": __version__,
            "seed": wiring.seed,
            "run length or chunk": [
                None if amount is None else str(Fraction(amount)) for amount in length.values()
            ],
            "set of blocks": [(name, type(block).__name__) for block, name in names.items()],
            "assignment to parts": list(self.part_of.values()),
            "wiring": [
                [(names[a.block], a.name, names[b.block], b.name, n) for a, b, n in wiring.edges],
                [(names[a], names[b], *rest) for a, b, *rest in wiring.links],
            ],
            "schedule of changes": [(names[block], *rest) for block, *rest in wiring.changes],
            "set of SimPy processes": [
                (function, names[blocks[0]]) for function, blocks in wiring.processes
            ],
        }
        facts |= {f"parameters of {name}": _parameters(block) for block, name in names.items()}
        return {fact: Fingerprint(content).digest for fact, content in facts.items()}

    def needs_lockstep(self, plan: Plan) -> bool:
        """Whether some sink's count would depend on how far the sources run ahead of a stop."""
        return any(has_sinks_beside(block, plan) and _may_stop_graph(block) for block in plan.order)

    def _assigned(self, parts: Parts) -> dict[Block, str]:
        if not isinstance(parts, Mapping):
            raise InputError("parts maps a name to blocks, as in {'receiver': [slicer, counter]}")
        if len(parts) > MAX_PARTS:
            raise InputError(f"a graph has at most {MAX_PARTS} parts, not {len(parts)}")
        assigned: dict[Block, str] = {}
        for part, blocks in parts.items():
            if not (isinstance(part, str) and part):
                raise InputError(f"a part's name is a string, not {part!r}")
            listed = list(blocks) if isinstance(blocks, Iterable) else [blocks]
            if not listed and part != MAIN:
                raise GraphError(f"part {part!r} has no block; give it one, or leave it out")
            for block in listed:
                if not isinstance(block, Block) or not self.wiring.holds(block):
                    what = type(block).__name__ if isinstance(block, Block) else repr(block)
                    raise GraphError(
                        f"part {part!r} lists {what}, which is not a block of this graph; "
                        "list the objects that you connected"
                    )
                for each in self.wiring.blocks_of(block):
                    if assigned.setdefault(each, part) != part:
                        raise GraphError(
                            f"{self.names[each]} is in both {assigned[each]!r} and {part!r}; "
                            "a block runs in one part"
                        )
        return assigned

    def _refuse_stray_processes(self) -> None:
        for function, blocks in self.wiring.processes:
            name = getattr(function, "__name__", "function")
            if not blocks or not all(block in self.names for block in blocks):
                raise GraphError(
                    f"the process {name} must name the blocks of this graph that it reads or "
                    f"changes, so that it can run beside them: graph.process({name}, block, ...)"
                )
            if len(homes := sorted({self.part_of[block] for block in blocks})) > 1:
                raise GraphError(
                    f"the process {name} names blocks in the parts {' and '.join(homes)}; "
                    "put them in one part, or give each part a process of its own"
                )

    def _refuse_reaching_across(self) -> None:
        """Code that holds a block of another part would read and change an idle copy of it."""
        for part in self.parts:
            for label, owner in self._owners(part).items():
                held = state_of(owner) if isinstance(owner, Block) else owner
                for block in Fingerprint(held, skim=True).blocks:
                    if self.part_of.get(block, part) != part:
                        raise GraphError(
                            f"{label} runs in part {part!r} but refers to {self.names[block]} in "
                            f"part {self.part_of[block]!r}; put them in one part, or join them "
                            "with connect_messages"
                        )

    def _owners(self, part: str) -> dict[str, Any]:
        owners: dict[str, Any] = {}
        own = self.blocks(part)
        whole = [g for g, inside in self.wiring.groups.items() if set(inside.blocks) <= set(own)]
        for block in own + whole:
            owners[self.names[block]] = block
            owners[f"the code of {self.names[block]}"] = methods_of(block)
        for number, (function, blocks) in enumerate(self.wiring.processes, 1):
            if self.part_of[blocks[0]] == part:
                name = getattr(function, "__name__", "function")
                owners[f"process {number} ({name})"] = SimpleNamespace(function=function)
        return owners


def has_sinks_beside(block: Block, plan: Plan) -> bool:
    """Whether some sink is not downstream of it."""
    ends = {each for each in plan.order if not (each.outputs or each.is_tap)}
    return not ends <= {block, *plan._after(block)}


def _parameters(block: Block) -> Any:
    """Private attributes count only if ``__init__`` is hand-written: others are derived."""
    declared = set(getattr(block, "__dataclass_fields__", ()))
    takes = set(inspect.signature(type(block)).parameters)
    return [
        (name, held)
        for name, held in sorted(state_of(block).items())
        if name in declared or takes != declared or not name.startswith("_")
    ]


def _may_stop_graph(block: Block) -> bool:
    if block.may_stop_graph is not None:
        return block.may_stop_graph
    methods = (method for kind in type(block).__mro__ for method in vars(kind).values())
    functions = filter(inspect.isfunction, map(inspect.unwrap, filter(inspect.isfunction, methods)))
    if any("stop_graph" in function.__code__.co_names for function in functions):
        return True
    held = (part for part in state_of(block).values() if not isinstance(part, Block))
    helpers = (part if callable(part) else type(part) for part in held)
    return any("stop_graph" in names_used(code) for code in (type(block), *helpers))
