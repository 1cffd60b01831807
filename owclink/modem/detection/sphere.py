"""Kernels of the maximum-likelihood search.

They minimise ``‖z − T s‖²`` for a lower triangular ``T``: row d then depends on the first d + 1
LEDs alone, and a partial sum bounds every vector that starts the same way. Each term is a
difference that is then squared, so nothing cancels however ill-conditioned the channel is.
"""

import math

import numpy as np

from owclink._support.compiled import (
    DigitsOut,
    Integers,
    IntegersOut,
    IntegerTable,
    Matrix,
    MatrixOut,
    Samples,
    SamplesOut,
    Vector,
    VectorOut,
    fma,
    kernel,
    lane,
    subroutine,
)
from owclink.modem.signals.trellis import DEAD, ROOT

TILE_ITEMS = 256

_Podium = tuple[float, float, float]


@kernel
def triangulate(
    gain: Matrix,
    weights: Vector,
    reorder: bool,
    order: IntegersOut,
    triangle: MatrixOut,
    projection: MatrixOut,
) -> None:
    """Finds ``projection`` with ``projection @ gain[:, order] = triangle``, which whitens noise.

    With ``reorder``, the LEDs that are hardest to see go last, where few branches are left. An LED
    that adds no new direction gets a row of zeros.
    """
    photodiodes, leds = gain.shape
    work = np.zeros((photodiodes, leds + photodiodes))
    for p in range(photodiodes):
        for led in range(leds):
            work[p, led] = weights[p] * gain[p, led]
        work[p, leds + p] = weights[p]
    for depth in range(leds):
        order[depth] = depth
    top = 0  # the rows above it are used up
    for depth in range(leds - 1, -1, -1):
        weakest, least = depth, math.inf
        for place in range(0 if reorder else depth, depth + 1):
            energy = 0.0
            for p in range(top, photodiodes):
                energy += work[p, order[place]] ** 2
            if energy <= least:
                weakest, least = place, energy
        order[depth], order[weakest] = order[weakest], order[depth]
        led = order[depth]
        for p in range(top + 1, photodiodes):  # Givens rotations
            radius = math.hypot(work[top, led], work[p, led])
            if radius > 0:
                cos, sin = work[top, led] / radius, work[p, led] / radius
                for k in range(work.shape[1]):
                    x, y = work[top, k], work[p, k]
                    work[top, k], work[p, k] = cos * x + sin * y, cos * y - sin * x
                work[p, led] = 0.0
        sign = math.copysign(1.0, work[top, led]) if least > 0 else 0.0
        row = min(top, photodiodes - 1)
        for column in range(leds):  # in the LEDs' own order, until the search order is known
            triangle[depth, column] = sign * work[row, column]
        for p in range(photodiodes):
            projection[depth, p] = sign * work[row, leds + p]
        top += least > 0
    for depth in range(leds):
        for column in range(leds):
            work[0, column] = triangle[depth, order[column]]
        for column in range(leds):
            triangle[depth, column] = work[0, column]


@kernel
def shortlist(
    points: Samples,
    triangle: Matrix,
    order: Integers,
    levels: Vector,
    full_depth: int,
    currents: SamplesOut,
    margin: VectorOut,
) -> None:
    """A search of fixed shape, which therefore runs on many items at once.

    It tries every level of the first ``full_depth`` LEDs, and only the nearest level of each later
    one. ``margin`` is the least cost of any branch left out, less the cost of the best vector
    found. Where it is positive, no combination of levels can beat that vector.
    """
    items, leds = points.shape
    count = len(levels)
    trial, kept = np.empty((leds, TILE_ITEMS)), np.empty((leds, TILE_ITEMS))
    cost, best = np.empty(TILE_ITEMS), np.empty(TILE_ITEMS)
    residual, first, second = np.empty(TILE_ITEMS), np.empty(TILE_ITEMS), np.empty(TILE_ITEMS)
    for start in range(0, items, TILE_ITEMS):
        left_out = margin[start : start + TILE_ITEMS]
        size = len(left_out)
        for i in range(size):
            best[i] = left_out[i] = math.inf
        for branch in range(count**full_depth):
            digits = branch
            for i in range(size):
                cost[i] = 0.0
            for depth in range(leds):
                point, scale = lane(points, depth)[start : start + size], triangle[depth, depth]
                for i in range(size):
                    residual[i] = point[i]
                for earlier in range(depth):
                    weight = -triangle[depth, earlier]
                    for i in range(size):
                        residual[i] = fma(weight, trial[earlier, i], residual[i])
                if depth < full_depth:
                    level, digits = levels[digits % count], digits // count
                    for i in range(size):
                        miss = residual[i] - scale * level
                        cost[i], trial[depth, i] = fma(miss, miss, cost[i]), level
                    continue
                for k in range(0, count, 4):  # four levels a pass; those past the last are far off
                    l0, l1 = levels[k], levels[min(k + 1, count - 1)]
                    l2, l3 = levels[min(k + 2, count - 1)], levels[min(k + 3, count - 1)]
                    e1 = scale * l1 if k + 1 < count else math.inf
                    e2 = scale * l2 if k + 2 < count else math.inf
                    e3 = scale * l3 if k + 3 < count else math.inf
                    for i in range(size):
                        r, two = residual[i], (first[i], second[i], trial[depth, i])
                        two = _enter(
                            (math.inf, math.inf, l0) if k == 0 else two, r - scale * l0, l0
                        )
                        two = _enter(_enter(_enter(two, r - e1, l1), r - e2, l2), r - e3, l3)
                        first[i], second[i], trial[depth, i] = two
                for i in range(size):
                    left_out[i] = _lesser(left_out[i], fma(second[i], second[i], cost[i]))
                    cost[i] = fma(first[i], first[i], cost[i])
            for depth in range(leds):
                for i in range(size):
                    new, old = trial[depth, i], kept[depth, i]
                    kept[depth, i] = new if cost[i] <= best[i] else old
            for i in range(size):
                best[i] = _lesser(best[i], cost[i])
        for depth in range(leds):
            y = lane(currents, order[depth])[start : start + size]
            for i in range(size):
                y[i] = kept[depth, i]
        for i in range(size):
            left_out[i] -= best[i]


@subroutine
def _enter(two: _Podium, miss: float, level: float) -> _Podium:
    """Enters one more level into ``(least miss, next least miss, level of the least)``."""
    first, second, winner = two
    miss = abs(miss)
    wins = miss < first
    return (
        miss if wins else first,
        _lesser(second, first if wins else miss),
        level if wins else winner,
    )


@subroutine
def _lesser(a: float, b: float) -> float:
    """One instruction, which ``min`` is not, because of its rules for NaN."""
    return a if a < b else b


@kernel
def exhaust(points: Samples, expected: Matrix, labels: IntegersOut) -> None:
    """The row of ``expected`` nearest to each point, by trying them all. Quickest for few rows."""
    items, last = points.shape[0], points.shape[1] - 1
    cost, best = np.empty(TILE_ITEMS), np.empty(TILE_ITEMS)
    for start in range(0, items, TILE_ITEMS):
        stop = min(start + TILE_ITEMS, items)
        label = labels[start:stop]
        for i in range(len(label)):
            best[i], label[i] = math.inf, 0
        for row in range(len(expected)):
            for k in range(0, last + 1, 4):  # four lanes a pass; those past the last weigh nothing
                k1, k2, k3 = min(k + 1, last), min(k + 2, last), min(k + 3, last)
                x0, x1 = lane(points, k)[start:stop], lane(points, k1)[start:stop]
                x2, x3 = lane(points, k2)[start:stop], lane(points, k3)[start:stop]
                e0, e1, e2, e3 = (
                    expected[row, k],
                    expected[row, k1],
                    expected[row, k2],
                    expected[row, k3],
                )
                w1, w2, w3 = float(k1 - k), float(k2 - k1), float(k3 - k2)
                for i in range(len(label)):
                    d0, d1, d2, d3 = x0[i] - e0, x1[i] - e1, x2[i] - e2, x3[i] - e3
                    before = cost[i]
                    total = fma(d0, d0, before if k else 0.0)
                    cost[i] = fma(w3 * d3, d3, fma(w2 * d2, d2, fma(w1 * d1, d1, total)))
            for i in range(len(label)):
                least, leader = best[i], label[i]
                label[i] = row if cost[i] < least else leader
                best[i] = _lesser(cost[i], least)


@kernel
def descend(
    points: Samples,
    items: Integers,
    triangle: Matrix,
    order: Integers,
    levels: Vector,
    successor: IntegerTable,
    max_steps: int,
    out: DigitsOut,
) -> tuple[int, int]:
    """A depth-first search of the trellis for the rows ``items``, nearest level first.

    Returns how many items it finished and the steps it took. It starts no item once ``max_steps``
    have been taken, and gives up on one that alone takes more.
    """
    leds, count = points.shape[1], len(levels)
    nodes, path = np.empty(leds, np.int64), np.empty(leds, np.int64)
    below, above = np.empty(leds, np.int64), np.empty(leds, np.int64)  # the next levels to try
    residuals, costs = np.empty(leds), np.empty(leds)
    nodes[0], costs[0] = ROOT, 0.0
    steps = 0
    for done in range(len(items)):
        if steps > max_steps:
            return done, steps
        item, last_step = items[done], steps + max_steps
        best, depth, entering = math.inf, 0, True
        while depth >= 0:
            steps += 1
            if steps > last_step:
                return done, steps
            scale = triangle[depth, depth]
            if entering:
                residual = points[item, depth]
                for earlier in range(depth):
                    residual -= triangle[depth, earlier] * levels[path[earlier]]
                split = 0
                for level in range(count):
                    split += scale * levels[level] < residual
                residuals[depth], below[depth], above[depth] = residual, split - 1, split
                entering = False
            low, high = below[depth], above[depth]
            down = residuals[depth] - scale * levels[low] if low >= 0 else math.inf
            up = scale * levels[high] - residuals[depth] if high < count else math.inf
            cost = costs[depth] + min(down, up) ** 2
            if not cost < best:  # and the other levels are further still
                depth -= 1
                continue
            if down <= up:
                path[depth], below[depth] = low, low - 1
            else:
                path[depth], above[depth] = high, high + 1
            node = successor[nodes[depth], path[depth]]
            if node == DEAD:
                continue
            if depth < leds - 1:
                depth += 1
                nodes[depth], costs[depth], entering = node, cost, True
            else:
                best = cost
                for place in range(leds):
                    out[item, order[place]] = path[place]
                depth -= 1
    return len(items), steps
