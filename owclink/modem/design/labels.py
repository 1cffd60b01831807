"""Bit labels that keep easily confused vectors few bits apart."""

import numpy as np
from numpy.typing import NDArray

from owclink._support.arrays import Floats
from owclink._support.compiled import IntegersOut, Matrix, kernel, subroutine

Labels = NDArray[np.int64]

SEARCH_WORK = 2**27
"""Rounds × vectors² × bits. It bounds the search by work, so the result is repeatable."""
MAX_ROUNDS = 2000


def by_halving(points: Floats) -> Labels:
    """Labels from halving the points again and again, each time along their widest axis.

    The upper half is mirrored, as in a Gray code, so that neighbours across a cut get like labels.
    """
    count = len(points)
    rows = np.arange(count)[None, :]
    points = points.copy()
    while rows.shape[1] > 1:
        groups = points[rows]
        axis = groups.var(axis=1).round(12).argmax(axis=1)
        along = groups[np.arange(len(rows)), :, axis]
        rows = np.take_along_axis(rows, along.argsort(axis=1, kind="stable"), axis=1)
        rows = rows.reshape(2 * len(rows), -1)
        points[rows[1::2], axis[:, None]] *= -1
    return np.argsort(rows[:, 0])


def improve(confusion: Floats, starts: list[Labels]) -> Labels:
    """Labels with a low ``Σ confusion[i, j] · hamming(i, j)``, never worse than any start.

    ``confusion`` is symmetric with a zero diagonal. Pairs of labels are swapped while that helps;
    then the best so far is shaken and the descent repeated.
    """
    count = len(confusion)
    rounds = min(MAX_ROUNDS, SEARCH_WORK // (count**2 * count.bit_length() * 4))
    random = np.random.default_rng(0)
    best, least = starts[0], np.inf
    for attempt in range(len(starts) + rounds):
        if attempt < len(starts):
            labels = starts[attempt].copy()
        else:
            labels = best.copy()
            shaken = random.choice(count, random.integers(2, min(count, 16) + 1), replace=False)
            labels[shaken] = labels[np.roll(shaken, 1)]
        cost = _swap_downhill(confusion, labels)
        if cost < least * (1 - 1e-9):
            best, least = labels, cost
    return best


@kernel
def _swap_downhill(confusion: Matrix, labels: IntegersOut) -> float:
    """Swaps labels until no swap lowers the cost, and returns the cost."""
    count, bits = len(labels), 0
    while 1 << bits < count:
        bits += 1
    # Flipping one bit of vector i alone changes the cost by signs[bit, i] * pull[bit, i].
    signs, pull = np.empty((bits, count)), np.zeros((bits, count))
    change = np.empty(count)
    for bit in range(bits):
        for i in range(count):
            signs[bit, i] = 1 - 2 * (labels[i] >> bit & 1)
        for i in range(count):
            for j in range(count):
                pull[bit, j] += confusion[i, j] * signs[bit, i]
    tolerance = 1e-12 * _cost(confusion, labels)
    swapped = True
    while swapped:
        swapped = False
        for i in range(count):
            for j in range(count):
                change[j] = 0.0
            for bit in range(bits):
                sign, own = signs[bit, i], pull[bit, i]
                for j in range(count):
                    flips = signs[bit, j] != sign
                    change[j] += flips * (sign * (own - pull[bit, j]) + 2 * confusion[i, j])
            other = i
            for j in range(count):
                if change[j] < change[other]:
                    other = j
            if change[other] < -tolerance:
                swapped = True
                labels[i], labels[other] = labels[other], labels[i]
                for bit in range(bits):
                    step = signs[bit, other] - signs[bit, i]
                    signs[bit, i], signs[bit, other] = signs[bit, other], signs[bit, i]
                    for j in range(count):
                        pull[bit, j] += step * (confusion[i, j] - confusion[other, j])
    return _cost(confusion, labels)


@subroutine
def _cost(confusion: Floats, labels: Labels) -> float:
    weights = np.zeros(len(labels))  # how many bits each number has set
    for number in range(1, len(labels)):
        weights[number] = weights[number >> 1] + (number & 1)
    total = 0.0
    for i in range(len(labels)):
        for j in range(i):
            total += confusion[i, j] * weights[labels[i] ^ labels[j]]
    return total
