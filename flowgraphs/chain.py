"""Blocks in the stages of a link, and the one place that wires them."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from owclink._support import checks
from owclink._support.arrays import Bytes
from owclink.blocks import ModeSwitch
from owclink.errors import GraphError
from owclink.runtime import Block, Flowgraph, Port, Stream, Tag
from owclink.runtime.wiring import QUEUE_ITEMS
from owclink.scenario import Scenario
from owclink.scenario.stages import RECEIVER, STAGES

Role = Literal["before", "own", "after"]
ROLES: tuple[Role, ...] = ("before", "own", "after")


class Slot(NamedTuple):
    """A block and its place. The role ``"own"`` is that of a block that does the stage's job."""

    block: Block
    stage: str
    role: Role = "own"
    is_tap: bool = False
    """Whether it hangs on a branch, and the stream passes it by."""
    is_foreign: bool = False
    """Whether a program put it in a Link's lists, and so wires its further ports itself."""

    @property
    def rank(self) -> tuple[int, int]:
        return STAGES.index(self.stage), ROLES.index(self.role)


@dataclass(frozen=True)
class Chain:
    """All or some of a link's stages, in stream order."""

    slots: tuple[Slot, ...]

    @classmethod
    def of(cls, slots: Iterable[Slot]) -> "Chain":
        """Sorts them by place. Those of one place keep their order."""
        return cls(tuple(sorted(slots, key=lambda slot: slot.rank)))

    def blocks(self, stages: Collection[str] = STAGES) -> list[Block]:
        return [slot.block for slot in self.slots if slot.stage in stages]

    def own(self, stage: str) -> list[Block]:
        place = checks.one_of("the stage", stage, STAGES), "own"
        return [slot.block for slot in self.slots if (slot.stage, slot.role) == place]

    def output(self, stage: str) -> Block:
        """The block whose output leaves a stage; for an empty stage, the last one before it."""
        last = STAGES.index(checks.one_of("the stage", stage, STAGES))
        return [slot.block for slot in self._path if slot.rank[0] <= last][-1]

    def replaced(self, **stages: Sequence[Block]) -> "Chain":
        """With other blocks to do these stages' jobs."""
        gone = [block for stage in stages for block in self.own(stage)]
        new = [Slot(block, stage) for stage, blocks in stages.items() for block in blocks]
        return Chain.of([*(slot for slot in self.slots if slot.block not in gone), *new])

    def connect(self, graph: Flowgraph, feed: Block | None = None) -> None:
        """Wires each block to the next, and the first to ``feed``."""
        branches = []
        for slot in self.slots:
            if feed is not None and slot.is_tap:
                branches.append((feed, slot.block))
                continue
            if feed is not None:
                graph.connect(feed, slot.block)
            feed = slot.block
        for watched, tap in branches:  # last, so that no tap takes another block's name
            graph.connect(watched, tap)

    def close_loops(
        self, graph: Flowgraph, scenario: Scenario, reference: Block | None = None
    ) -> None:
        """Wires the feedback of a link that adapts, and each block's further inputs by name.

        ``reference`` gets the source's bits, and ``sent`` the transmitter's symbols. Any other
        input is fed by the nearest further output of its name upstream.
        """
        outputs: dict[str, Block | Port] = {} if reference is None else {"reference": reference}
        queue_items = self._queue_items
        for slot in self.slots:
            block = slot.block
            for name in () if slot.is_foreign else block.inputs[1:]:
                if name == "reference" and name not in outputs:
                    outputs[name] = self._reference(graph, scenario)
                if name == "sent" and self.own("mapper"):
                    is_payload = slot.rank > (STAGES.index(RECEIVER[0]), ROLES.index("own"))
                    outputs[name] = self.output("mapper" if is_payload else "framer")
                if name in outputs:
                    graph.connect(outputs[name], block.port(name), queue_items=queue_items)
            outputs |= {name: block.port(name) for name in block.outputs[1:]}
        if (feedback := scenario.adaptation).enabled:
            graph.connect_messages(
                self.own("sync")[0],
                self._modes.block,
                latency_s=feedback.latency_s,
                loss=feedback.loss,
            )

    @property
    def _path(self) -> list[Slot]:
        return [slot for slot in self.slots if not slot.is_tap]

    @property
    def _queue_items(self) -> int:
        """Of a branch that waits for the whole link, in which an encoder holds a group back."""
        encoders = [block for block in self.blocks(("encoder",)) if not block.is_tap]
        held = max((block.group_items for block in encoders), default=1) - 1
        items_a_symbol = 1 / math.prod(block.rate_ratio for block in encoders)
        return math.ceil(QUEUE_ITEMS * max(items_a_symbol, 1)) + 3 * held

    @property
    def _modes(self) -> Port:
        """On a link with modes, the output whose tags say them. Its block takes the feedback."""
        for block in self.own("encoder"):
            if isinstance(block, ModeSwitch):
                return block.port("out")
        for block in self.own("mapper"):
            if "sent" in block.outputs:
                return block.port("sent")
        raise GraphError(
            "a link that adapts or leaves LEDs unused needs a mapper that says its mode on an "
            "output called sent; derive yours from blocks.AdaptiveMapper"
        )

    def _reference(self, graph: Flowgraph, scenario: Scenario) -> Block | Port:
        """The bits as the source made them, so that a code or a scrambler lies inside the count."""
        source = self.own("source")[-1]
        if not scenario.first_mode:
            return source
        path, modes = [slot.block for slot in self._path], self._modes
        if path.index(modes.block) == path.index(source) + 1:
            return modes
        labelled = _SourceBits().named("SourceBits")
        graph.connect(source, labelled, queue_items=self._queue_items)
        graph.connect(modes, labelled.port("modes"))
        return labelled


class _SourceBits(Block):
    """Gives the source's bits the mapper's tags, which say how many of them each mode sends."""

    inputs = ("in", "modes")
    mixed_inputs = True

    def setup(self, bits: Stream, mapped: Stream) -> None:
        if bits.lanes != mapped.lanes:
            raise GraphError(
                "a mode sends only the first of a symbol's bits, so on a link that adapts or "
                "leaves LEDs unused, a block before the mapper must keep the number of lanes"
            )

    def on_tag(self, tag: Tag) -> Tag | None:
        return tag if tag.port else None

    def work(self, bits: Bytes, mapped: Bytes) -> Bytes:
        return bits
