"""Blocks whose whole work is calls of kernels, so that the runtime can fuse them."""

from collections.abc import Iterable

from owclink._support.arrays import Array, lane_major
from owclink._support.calls import Call, run
from owclink.runtime.block import Block


class TiledBlock(Block):
    """Makes one item of each item, in a way that no cut of the stream changes."""

    def _calls(self, samples: Array, out: Array) -> Iterable[Call]:
        """The calls that fill ``out``, from ``first_item`` on. It may add tags, as ``work`` may.

        In a fused chain the arrays are tiles that hold nothing yet. The calls are then made again
        and again, until a tag or a message comes, or ``max_items`` have passed.
        """
        raise NotImplementedError

    def _has_calls(self) -> bool:
        """Whether ``_calls`` serves this block's streams."""
        return True

    def _calls_last(self) -> int | None:
        """For how many items the calls hold, if nothing comes."""
        return self.max_items()

    def work(self, samples: Array) -> Array:
        out = self.new_chunk(len(samples))
        run(self._calls(lane_major(samples, samples.dtype), out))
        return out


class Sampler(Block):
    """Reads only the last of every so many items, so a chain need not end to feed it.

    Its other rows may then hold anything.
    """

    def _read_every(self) -> int:
        raise NotImplementedError


def can_fuse(block: Block) -> bool:
    """Not if a subclass has a ``work`` of its own, which a fused chain would never call."""
    if not isinstance(block, TiledBlock) or not block._has_calls():
        return False
    owners = (vars(owner) for owner in (block, *type(block).__mro__))
    has_own_work = "_calls" not in next(o for o in owners if "work" in o or "_calls" in o)
    is_one_to_one = len(block.inputs) == len(block.outputs) == block.group_items == block.rate_ratio
    return is_one_to_one and block.rate_ratio == 1 and not (has_own_work or block.lead_items)
