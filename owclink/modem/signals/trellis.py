"""A set of vectors as the paths through a layered graph: one layer an LED, one edge a level.

A few hundred nodes hold billions of vectors. Counting paths gives their labels and moments, and
the shortest path gives the nearest one.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from owclink._support.arrays import Bytes, Floats
from owclink.errors import InputError

DEAD, ROOT = 0, 1
"""The node where a vector outside the set ends up, and the node before the first LED."""

MAX_CELLS = 2**23
"""The limit on nodes × levels."""
_MOST_TABLED = 2**16


class Edge(NamedTuple):
    """One level that an LED may take, and the state in which that leaves the later LEDs."""

    level: int
    state: Hashable
    offset: int | None = None
    """What the edge adds to a path's rank. By default, the paths through the edges before it."""


@dataclass(frozen=True, eq=False)
class Trellis:
    """Nodes are numbered layer by layer. The last column of each table stands for a bad level."""

    successor: NDArray[np.int64]
    """``(nodes, levels + 1)``: where each level leads."""
    offset: NDArray[np.int64]
    """``(nodes, levels + 1)``: a vector's rank is the sum of these along its path."""
    first_node: NDArray[np.int64]
    """``(leds + 1,)``: where each layer starts. The last holds one node, where all paths end."""

    @property
    def leds(self) -> int:
        return len(self.first_node) - 1

    @cached_property
    def is_product(self) -> bool:
        """Whether every combination of levels is a path."""
        return bool((self.successor[ROOT:-1, :-1] != DEAD).all())

    @cached_property
    def branches(self) -> NDArray[np.int64]:
        """Rows of ``(led, node, successor, lowest level, highest level)``, ordered by node.

        Neighbouring levels that lead to the same node share a row.
        """
        before = np.roll(self.successor, 1, axis=1)
        after = np.roll(self.successor, -1, axis=1)
        alive = self.successor != DEAD
        node, lowest = np.nonzero(alive & (self.successor != before))
        highest = np.nonzero(alive & (self.successor != after))[1]
        led = np.searchsorted(self.first_node, node, side="right") - 1
        rows = np.column_stack([led, node, self.successor[node, lowest], lowest, highest])
        return np.ascontiguousarray(rows, np.int64)

    @cached_property
    def rank_table(self) -> NDArray[np.int64] | None:
        """If they are few: the rank of every vector of indices, bad ones too, or -1 for no path."""
        if (radix := self.successor.shape[1]) > 256 or radix**self.leds > _MOST_TABLED:
            return None
        nodes, ranks = np.array([ROOT]), np.zeros(1, np.int64)
        for _ in range(self.leds):
            ranks = (ranks[:, None] + self.offset[nodes]).ravel()
            nodes = self.successor[nodes].ravel()
        return np.where(nodes == DEAD, -1, ranks)

    def moments(self, values: Floats) -> Floats:
        """``E[v vᵀ]`` over all paths, where ``v`` is a 1 and then each LED's ``values[level]``."""
        layers, suffixes = list(self._edges()), self._suffixes()
        size = self.leds + 1
        prefix_sums = np.zeros((len(suffixes), size))
        prefix_sums[ROOT, 0] = 1
        lower = np.zeros((size, size))
        lower[0, 0] = suffixes[ROOT]
        for column, (node, level, successor) in enumerate(layers, start=1):
            sums = prefix_sums[node, : column + 1]
            sums[:, column] = sums[:, 0] * values[level]
            lower[column, : column + 1] = (values[level] * suffixes[successor]) @ sums
            np.add.at(prefix_sums[:, : column + 1], successor, sums)
        moments: Floats = (lower + np.tril(lower, -1).T) / suffixes[ROOT]
        return moments

    def level_shares(self) -> Floats:
        """``(leds, levels)``: the share of the paths on which each LED has each level."""
        suffixes, prefixes = self._suffixes(), np.zeros(len(self.successor))
        prefixes[ROOT] = 1
        counts = np.zeros((self.leds, self.successor.shape[1]))
        for row, (node, level, successor) in zip(counts, self._edges(), strict=True):
            np.add.at(row, level, prefixes[node] * suffixes[successor])
            np.add.at(prefixes, successor, prefixes[node])
        shares: Floats = counts / suffixes[ROOT]
        return shares

    def _suffixes(self) -> Floats:
        """How many paths lead from each node to the end."""
        suffixes = np.zeros(len(self.successor))
        suffixes[-1] = 1
        for node, _, successor in reversed(list(self._edges())):
            np.add.at(suffixes, node, suffixes[successor])
        return suffixes

    def _edges(self) -> Iterator[tuple[NDArray[np.int64], ...]]:
        for start, stop in zip(self.first_node[:-1], self.first_node[1:], strict=True):
            row, level = np.nonzero(self.successor[start:stop])
            yield row + start, level, self.successor[row + start, level]


def grow(
    leds: int, levels: int, root: Hashable, edges: Callable[[int, Any], Iterable[Edge]]
) -> Trellis:
    """The trellis in which ``edges(led, state)`` leave each state. Equal states share a node."""
    links: list[list[tuple[int, int, int | None]]] = [[]]
    first_node = [ROOT]
    layer: dict[Hashable, int] = {root: ROOT}
    for led in range(leds):
        start = first_node[-1] + len(layer)
        following: dict[Hashable, int] = {}
        for state in layer:
            links.append([])
            for level, reached, step in edges(led, state):
                key = reached if led < leds - 1 else None
                links[-1].append((level, following.setdefault(key, start + len(following)), step))
            if (start + len(following)) * (levels + 1) > MAX_CELLS:
                raise InputError(
                    f"this signal set is too intricate: it needs more than {MAX_CELLS:,} "
                    "combinations of a state and a level; use fewer LEDs, levels or vectors"
                )
        first_node.append(start)
        layer = following

    successor = np.zeros((len(links) + 1, levels + 1), np.int64)
    offset = np.zeros_like(successor)
    paths = [0] * len(links) + [1]
    for node in reversed(range(ROOT, len(links))):
        for level, target, step in links[node]:
            successor[node, level] = target
            offset[node, level] = paths[node] if step is None else step
            paths[node] += paths[target]
    return Trellis(successor, offset, np.array(first_node, np.int64))


def of_rows(rows: Bytes, levels: int) -> Trellis:
    """The smallest trellis of distinct rows of level indices, ranked in dictionary order."""

    def edges(_: int, tails: tuple[bytes, ...]) -> Iterator[Edge]:
        for level, group in groupby(tails, key=lambda tail: tail[0]):
            yield Edge(level, tuple(tail[1:] for tail in group))

    return grow(rows.shape[1], levels, tuple(sorted(row.tobytes() for row in rows)), edges)
