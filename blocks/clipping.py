"""The warning that every block that clips gives."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from owclink.runtime import Block

_SENTENCE = re.compile(r"[\d.]+% of the values \(([\d,]+) of ([\d,]+)\) were clipped to (.*)\.")


class Clipping(NamedTuple):
    """Warnings travel as text, so a study reads the counts back in order to add and judge them."""

    clipped: int
    values: int
    limits: str
    """What they were clipped to, and after a semicolon what to do about it."""

    @classmethod
    def read(cls, sentence: str) -> "Clipping | None":
        if not (found := _SENTENCE.fullmatch(sentence)):
            return None
        return cls(int(found[1].replace(",", "")), int(found[2].replace(",", "")), found[3])

    def __str__(self) -> str:
        share = np.format_float_positional(
            100 * self.clipped / self.values, 3, fractional=False, trim="-"
        )
        counts = f"{self.clipped:,} of {self.values:,}"
        return f"{share}% of the values ({counts}) were clipped to {self.limits}."


def clipping(block: Block, clipped: int, lanes: int, limits: str) -> Iterator[str]:
    """``clipped`` counts values, of which each item has ``lanes``."""
    if clipped:
        # A block that ran in another process has no worker here.
        items = block._worker.items if hasattr(block, "_worker") else block.first_item
        yield str(Clipping(clipped, lanes * items, limits))
