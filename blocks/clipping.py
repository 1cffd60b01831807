"""The warning that every block that clips gives."""

from collections.abc import Iterator

from owclink.runtime import Block


def clipping(block: Block, clipped: int, limits: str) -> Iterator[str]:
    """``clipped`` counts values, one an item and a lane of the block's input."""
    if clipped:
        worker = block._worker
        values = worker.items * worker.inputs[0].stream.lanes
        share = 100 * clipped / values
        yield f"{share:.3g}% of the values ({clipped:,} of {values:,}) were clipped to {limits}."
