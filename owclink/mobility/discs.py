"""People as discs on the floor: rows of x, y and radius, at even steps in time."""

import math

import numpy as np

from owclink._support.arrays import Array, Floats

LOOKS = 10
"""How often in a step those who do not give way are looked at."""

_SMOOTH_STEPS = 3
_SWELL_STEPS = 8
_SWELL_M = 0.04  # in a step
COVER_MARGIN_STEPS = _SMOOTH_STEPS + _SWELL_STEPS + 2

_SPIRAL_PLACES = 2000


def spline(points: Floats, first: Array, part: Floats) -> tuple[Floats, Floats]:
    """The values and slopes of a quadratic B-spline, which never leaves the hull of its points.

    As ``part`` goes from 0 to 1, it runs from half a step after ``first`` to one and a half.
    """
    part = part.reshape(-1, *[1] * (points.ndim - 1))
    middle = points[first + 1]
    before, after = middle - points[first], points[first + 2] - middle
    values = middle - (1 - part) ** 2 / 2 * before + part**2 / 2 * after
    return values, (1 - part) * before + part * after


def at_looks(points: Floats) -> Floats:
    """The whole spline, ``LOOKS`` times a step, from half a step after the first point."""
    looks = np.arange((len(points) - 2) * LOOKS)
    return spline(points, looks // LOOKS, looks % LOOKS / LOOKS)[0]


def smooth_cover(places_m: Floats) -> Floats:
    """A disc for each step that moves smoothly and covers a point, which may jump or shake.

    ``places_m`` is ``(looks, 2)``, and has ``COVER_MARGIN_STEPS`` to spare at each end. The disc
    swells in good time before a jump, and shrinks after it.
    """
    steps_m = places_m[::LOOKS]
    count = len(steps_m) - 2 * COVER_MARGIN_STEPS
    window = np.hanning(2 * _SMOOTH_STEPS + 3)[1:-1]
    centres_m = np.zeros((len(steps_m) - 2 * _SMOOTH_STEPS, 2))
    for offset, weight in enumerate(window / window.sum()):
        centres_m += weight * steps_m[offset:][: len(centres_m)]
    along_m = at_looks(centres_m)
    misses_m = places_m[_SMOOTH_STEPS * LOOKS + LOOKS // 2 :][: len(along_m)] - along_m
    miss_m = np.hypot(*misses_m.T).reshape(-1, LOOKS).max(axis=1)
    radii_m = np.zeros(count)
    for offset in range(-_SWELL_STEPS - 1, _SWELL_STEPS + 2):
        nearby_m = miss_m[_SWELL_STEPS + 1 + offset :][:count]
        radii_m = np.maximum(radii_m, nearby_m - _SWELL_M * max(abs(offset) - 1, 0))
    return np.column_stack([centres_m[_SWELL_STEPS + 2 :][:count], radii_m])


def free_places(wanted: Floats, taken: Floats, areas: Floats, gap_m: float) -> Floats:
    """For each wanted disc in turn, the nearest place with a gap all round, or else the freest."""
    turns = np.arange(_SPIRAL_PLACES)
    angle = turns * np.pi * (3 - math.sqrt(5))
    spiral = np.sqrt(turns) * np.array([np.cos(angle), np.sin(angle)])
    for (x, y, radius_m), (half_x, half_y, cell_m) in zip(wanted, areas, strict=True):
        xs, ys = [[x], [y]] + spiral * (radius_m + gap_m) / 4
        xs, ys = xs.clip(-half_x, half_x), ys.clip(-half_y, half_y)
        outside = np.maximum(np.hypot(xs, ys) / cell_m, 1)
        xs, ys = xs / outside, ys / outside
        apart_m = np.sqrt((xs - taken[:, :1]) ** 2 + (ys - taken[:, 1:2]) ** 2) - taken[:, 2:]
        best = np.argmax(apart_m.min(axis=0, initial=radius_m + gap_m))
        taken = np.vstack([taken, [xs[best], ys[best], radius_m]])
    return taken[-len(wanted) :, :2]


def least_gaps_m(discs: Floats, count: int) -> Floats:
    """At each time of ``(T, B, 3)``, the least gap from one of the first ``count`` to any other."""
    x, y, radius = discs.T.copy()
    gaps_m = np.full(len(discs), np.inf)
    for one in range(count):
        rest = slice(one + 1, None)
        apart_m = np.sqrt((x[rest] - x[one]) ** 2 + (y[rest] - y[one]) ** 2) - radius[rest]
        gaps_m = np.minimum(gaps_m, apart_m.min(axis=0, initial=np.inf) - radius[one])
    return gaps_m
