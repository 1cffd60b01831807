"""The warning that every block that clips gives."""

from collections.abc import Iterator

from owclink.runtime import Block


def clipping(block: Block, clipped: int, lanes: int, limits: str) -> Iterator[str]:
    """``clipped`` counts values, of which each item has ``lanes``."""
    if clipped:
        # A block that ran in another process has no worker here.
        values = lanes * (block._worker.items if hasattr(block, "_worker") else block.first_item)
        share = 100 * clipped / values
        yield f"{share:.3g}% of the values ({clipped:,} of {values:,}) were clipped to {limits}."
