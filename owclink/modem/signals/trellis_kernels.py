"""Kernels on a trellis: from bits to ranks to paths and back, and the path nearest to a point.

An array of ranks has a place for each item of the chunk, and may be longer.
"""

import numpy as np

from owclink._support.compiled import (
    Digits,
    DigitsOut,
    Integers,
    IntegersOut,
    IntegerTable,
    Matrix,
    Samples,
    SamplesOut,
    Vector,
    kernel,
    lane,
    scratch,
)
from owclink.modem.signals.trellis import DEAD, ROOT

TILE_ITEMS = 1024
SEARCH_CELLS = 2**14  # nodes × items of one batch of searches, to stay in the cache


@kernel
def pack(bits: Digits, gray_mask: int, ranks: IntegersOut) -> bool:
    """Reads each item's bits as a number. Returns whether every bit was 0 or 1.

    The bits are ``rank ^ (rank >> 1 & gray_mask)``, most significant first.
    """
    items, width = bits.shape
    octets, seen = scratch(TILE_ITEMS, np.uint8), np.uint8(0)
    for start in range(0, items, TILE_ITEMS):
        rank = ranks[start : min(start + TILE_ITEMS, items)]
        for place in range(width):  # a byte at a time, for eight times the vector width
            x, shift = lane(bits, place)[start : start + TILE_ITEMS], width - 1 - place
            chained, kept = np.uint8(gray_mask >> shift & 1), np.uint8(255 if place else 0)
            for i in range(len(x)):
                before = np.uint8(octets[i] & kept)
                octets[i] = np.uint8(before + before) | np.uint8((x[i] ^ (before & chained)) & 1)
                seen = np.uint8(seen | x[i])
            if shift % 8 == 0:
                for i in range(len(x)):
                    rank[i] = (rank[i] << 8 if place >= 8 else 0) | octets[i]
    return bool(seen <= 1)


@kernel
def relabel(label_of_rank: Integers, ranks: IntegersOut, chunk: Digits) -> None:
    """Puts each rank's label in its place."""
    for i in range(len(chunk)):
        ranks[i] = label_of_rank[ranks[i]]


@kernel
def unpack(ranks: Integers, gray_mask: int, out: DigitsOut) -> None:
    """The inverse of `pack`."""
    items, width = out.shape
    labels = scratch(TILE_ITEMS, np.uint8)
    for start in range(0, items, TILE_ITEMS):
        rank = ranks[start : min(start + TILE_ITEMS, items)]
        for shift in range(0, width, 8):  # a byte at a time, for eight times the vector width
            for i in range(len(rank)):
                labels[i] = (rank[i] ^ (rank[i] >> 1 & gray_mask)) >> shift
            for place in range(shift, min(shift + 8, width)):
                y = lane(out, width - 1 - place)[start : start + TILE_ITEMS]
                mask = np.uint8(1 << (place - shift))
                for i in range(len(y)):
                    y[i] = np.bitwise_and(labels[i], mask) > np.uint8(0)


@kernel
def look_up(labels: Integers, currents: Matrix, out: SamplesOut) -> None:
    """``out[item, led] = currents[led, labels[item]]``."""
    for led in range(out.shape[1]):
        y, column = lane(out, led), currents[led]
        for i in range(len(y)):
            y[i] = column[np.uint64(labels[i])]


@kernel
def unrank(
    ranks: Integers,
    successor: IntegerTable,
    offset: IntegerTable,
    remainders: IntegerTable,
    stride: int,
    levels: Vector,
    out: SamplesOut,
) -> None:
    """The currents along the path of each rank.

    A rank has two digits, its quotient and remainder by ``stride``. The path takes the edge with
    the largest offset that fits in both. ``remainders`` has those of the offsets, or ``stride``
    where there is no edge.
    """
    nodes, wholes = scratch(TILE_ITEMS, np.int64), scratch(TILE_ITEMS, np.int64)
    parts = scratch(TILE_ITEMS, np.int64)
    for start in range(0, len(out), TILE_ITEMS):
        rank = ranks[start : min(start + TILE_ITEMS, len(out))]
        for i in range(len(rank)):
            nodes[i], wholes[i], parts[i] = ROOT, rank[i], rank[i] % stride
        for led in range(out.shape[1]):
            y = lane(out, led)[start : start + TILE_ITEMS]
            for i in range(len(y)):
                node, chosen, largest = nodes[i], 0, -1
                for level in range(len(levels)):
                    step = offset[node, level]
                    fits = (step <= wholes[i]) & (remainders[node, level] <= parts[i])
                    step |= fits - 1  # -1 unless it fits, with no branch to mispredict
                    chosen += (level - chosen) * (step > largest)
                    largest = max(largest, step)
                y[i] = levels[chosen]
                nodes[i] = successor[node, chosen]
                wholes[i] -= largest
                parts[i] -= remainders[node, chosen]


@kernel
def rank_paths(
    indices: Digits, successor: IntegerTable, offset: IntegerTable, ranks: IntegersOut
) -> int:
    """The rank of each vector, or -1 if it is no path. Returns how many are none."""
    items, leds = indices.shape
    bad_level = np.uint64(successor.shape[1] - 1)
    nodes = scratch(TILE_ITEMS, np.uint64)
    outside = 0
    for start in range(0, items, TILE_ITEMS):
        rank = ranks[start : min(start + TILE_ITEMS, items)]
        for i in range(len(rank)):
            nodes[i], rank[i] = ROOT, 0
        for led in range(leds):
            x = lane(indices, led)[start : start + TILE_ITEMS]
            for i in range(len(x)):
                node, level = nodes[i], min(np.uint64(x[i]), bad_level)
                rank[i] += offset[node, level]
                nodes[i] = successor[node, level]
        for i in range(len(rank)):
            dead = nodes[i] == np.uint64(DEAD)
            rank[i] = -1 if dead else rank[i]
            outside += dead
    return outside


@kernel
def rank_by_table(indices: Digits, radix: int, table: Integers, ranks: IntegersOut) -> int:
    """Like `rank_paths`, from the ranks of all vectors of indices below ``radix``, in order."""
    items, leds = indices.shape
    codes, last, outside = scratch(TILE_ITEMS, np.uint16), np.uint8(radix - 1), 0
    for start in range(0, items, TILE_ITEMS):
        for led in range(leds):
            x, base = lane(indices, led)[start : start + TILE_ITEMS], np.uint16(radix * (led > 0))
            for i in range(len(x)):
                codes[i] = codes[i] * base + min(x[i], last)
        rank = ranks[start : min(start + TILE_ITEMS, items)]
        for i in range(len(rank)):
            rank[i] = table[codes[i]]
        for i in range(len(rank)):
            outside += rank[i] < 0
    return outside


@kernel
def mend(
    soft: Samples,
    slices: Digits,
    branches: IntegerTable,
    offset: IntegerTable,
    levels: Vector,
    ranks: IntegersOut,
    indices: DigitsOut,
) -> None:
    """For each row of rank -1, finds the path nearest to its soft values: its indices and rank.

    If ``soft`` has no lanes, the soft values are the levels of the per-LED ``slices``. This is
    Viterbi's algorithm, run backwards and on a batch of items at once. The best level of a branch
    is the slice, clamped to the branch's range.
    """
    outside = 0
    for i in range(len(slices)):
        outside += ranks[i] < 0
    if not outside:
        return
    items, outside = np.empty(outside, np.int64), 0
    for i in range(len(slices)):
        if ranks[i] < 0:
            items[outside], ranks[i] = i, 0
            outside += 1
    leds, end = slices.shape[1], branches[-1, 2]
    size = min(len(items), max(1, SEARCH_CELLS // end), 256)
    doubled, sliced = np.empty((leds, size)), np.empty((leds, size))
    cost, choice = np.empty((end + 1, size)), np.empty((end + 1, size), np.int64)
    nodes = np.empty(size, np.int64)
    for i in range(size):
        cost[end, i] = 0.0
    for start in range(0, len(items), size):
        batch = items[start : start + size]
        for led in range(leds):
            for i in range(len(batch)):
                level = sliced[led, i] = levels[min(slices[batch[i], led], len(levels) - 1)]
                doubled[led, i] = 2 * (soft[batch[i], led] if soft.shape[1] else level)
        for row in range(len(branches) - 1, -1, -1):
            led, node, successor = branches[row, 0], branches[row, 1], branches[row, 2]
            lowest, highest = levels[branches[row, 3]], levels[branches[row, 4]]
            fresh = row == len(branches) - 1 or branches[row + 1, 1] != node
            best, chosen, onward = cost[node], choice[node], cost[successor]
            target, nearest = doubled[led], sliced[led]
            for i in range(len(batch)):
                current = min(max(nearest[i], lowest), highest)
                # (current - x)² less x², which all paths share and which would swamp the rest.
                total = onward[i] + current * (current - target[i])
                better = fresh | (total <= best[i])
                best[i] = total if better else best[i]
                chosen[i] = row if better else chosen[i]
        for i in range(len(batch)):
            nodes[i] = ROOT
        for led in range(leds):
            for i, item in enumerate(batch):
                row = choice[nodes[i], i]
                index = min(max(slices[item, led], branches[row, 3]), branches[row, 4])
                indices[item, led] = index
                ranks[item] += offset[nodes[i], index]
                nodes[i] = branches[row, 2]
