"""Kernels on a trellis: from bits to ranks to paths and back, and the path nearest to a point."""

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
    seen = 0
    for start in range(0, items, TILE_ITEMS):
        rank = ranks[start : start + TILE_ITEMS]
        for i in range(len(rank)):
            rank[i] = 0
        for place in range(width):
            x = lane(bits, place)[start : start + TILE_ITEMS]
            chained = gray_mask >> (width - 1 - place) & 1
            for i in range(len(x)):
                rank[i] = rank[i] << 1 | (x[i] & 1) ^ (rank[i] & chained)
                seen |= x[i]
    return seen <= 1


@kernel
def unpack(ranks: Integers, gray_mask: int, out: DigitsOut) -> None:
    """The inverse of `pack`."""
    items, width = out.shape
    labels = np.empty(TILE_ITEMS, np.uint8)
    for start in range(0, items, TILE_ITEMS):
        rank = ranks[start : start + TILE_ITEMS]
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
        for i in range(len(labels)):
            y[i] = column[np.uint64(labels[i])]


@kernel
def unrank(
    ranks: Integers,
    successor: IntegerTable,
    offset: IntegerTable,
    stride: int,
    levels: Vector,
    out: SamplesOut,
) -> None:
    """The currents along the path of each rank.

    A rank has two digits, its quotient and remainder by ``stride``. The path takes the edge with
    the largest offset that fits in both.
    """
    remainders = np.empty(offset.shape, np.int64)
    for node in range(len(offset)):
        for level in range(len(levels)):
            dead = successor[node, level] == DEAD
            remainders[node, level] = stride if dead else offset[node, level] % stride
    nodes = np.empty(TILE_ITEMS, np.int64)
    wholes = np.empty(TILE_ITEMS, np.int64)
    parts = np.empty(TILE_ITEMS, np.int64)
    for start in range(0, len(ranks), TILE_ITEMS):
        rank = ranks[start : start + TILE_ITEMS]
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
    nodes = np.empty(TILE_ITEMS, np.uint64)
    outside = 0
    for start in range(0, items, TILE_ITEMS):
        rank = ranks[start : start + TILE_ITEMS]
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
def mend(
    soft: Samples,
    items: Integers,
    branches: IntegerTable,
    levels: Vector,
    indices: DigitsOut,
) -> None:
    """Moves the per-LED slices in the rows ``items`` to the path nearest to their soft values.

    This is Viterbi's algorithm, run backwards and on a batch of items at once. The best level of
    a branch is the slice, clamped to the branch's range.
    """
    leds, end = soft.shape[1], branches[-1, 2]
    size = min(len(items), max(1, SEARCH_CELLS // end), 256)
    doubled, sliced = np.empty((leds, size)), np.empty((leds, size))
    cost, choice = np.empty((end + 1, size)), np.empty((end + 1, size), np.int64)
    nodes = np.empty(size, np.int64)
    for i in range(size):
        cost[end, i] = 0.0
    for start in range(0, len(items), size):
        batch = items[start : start + size]
        for led in range(leds):
            x, index = lane(soft, led), lane(indices, led)
            for i in range(len(batch)):
                doubled[led, i] = 2 * x[batch[i]]
                sliced[led, i] = levels[index[batch[i]]]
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
            index = lane(indices, led)
            for i in range(len(batch)):
                row = choice[nodes[i], i]
                index[batch[i]] = min(max(index[batch[i]], branches[row, 3]), branches[row, 4])
                nodes[i] = branches[row, 2]
