"""When the reflected light arrives, quickly enough to follow a walk.

Light that has bounced once is timed exactly, ray by ray. For the rest, paths traced once for the
room give each LED's spread in time at a few nodes on each face. A pose then only weights those
spreads by what each photodiode sees, and delays them by its distance from there.
"""

import math
from functools import lru_cache

import numpy as np

from owclink._support.arrays import Floats
from owclink._support.compiled import (
    Cube,
    Integers,
    Matrix,
    MatrixOut,
    Vector,
    kernel,
    subroutine,
)
from owclink.optics.hardware.devices import Leds
from owclink.optics.hardware.low_pass import fold_tail
from owclink.optics.reflections.gather import Glow
from owclink.optics.reflections.radiosity import LitRoom

BINS_ACROSS = 40  # along the room's diagonal
MOST_BINS = 4096  # a room that rings for longer gets wider bins
SIDE_NODES = 11  # along each side of a face
OWN_DIAGONALS = 2.5  # after a path this long, the light fades alike at every node
FIRST_PATHS = 1 << 18  # from each LED
LEAST_PATHS = 1 << 11
PATHS_KEPT = 0.7  # from one bounce to the next, which is fainter and smoother
_NODES = 6 * SIDE_NODES**2


class Delays:
    """Spreads of path length, in bins that are ``bin_m`` apart."""

    def __init__(self, lit: LitRoom, leds: Leds) -> None:
        box, bounces = lit.patches, len(lit.exitance)
        self._leds, self._low, self._size = leds.positions_m, box.low, box.high - box.low
        self.glow = Glow(
            box, [np.hstack([lit.exitance[0], lit.exitance[1:].sum(axis=0)])], soft=True
        )
        """Has a column for each LED's first bounce, and then one for the rest of its bounces."""

        # No leg is longer than the diagonal, and many legs keep near the mean free path.
        diagonal, free_path = np.linalg.norm(self._size), 4 * self._size.prod() / box.areas.sum()
        longest = min(bounces * diagonal, 4 * diagonal + 1.5 * bounces * free_path)
        self.bin_m = float(max(diagonal / BINS_ACROSS, longest / MOST_BINS))
        traced, across = math.ceil(longest / self.bin_m) + 2, math.ceil(diagonal / self.bin_m) + 1
        own = min(round(OWN_DIAGONALS * across), traced - 1)
        self.bins = traced + across
        self.latest = np.zeros((len(leds), self.bins))
        """The spread of all reflected light, as if it crossed the whole room at its end."""
        self._spreads = np.zeros((len(leds), _NODES, own + 1))  # the last is the share that fades
        self._fading = np.zeros((len(leds), traced - own))
        for led in range(len(leds)):
            spreads = self._trace(lit, led, traced)
            self.latest[led, across:] = everywhere = spreads.sum(axis=0)
            # The tiny term gives a spread to a node so faint that no path found it.
            self._spreads[led] = _shares(fold_tail(spreads + 1e-30 * everywhere, own + 1))
            self._fading[led] = _shares(everywhere[own:])
        self.latest[:, min(2 * across, self.bins - 1)] += box.areas @ lit.exitance[0]

    def arrivals(self, spots: Floats, start_m: float, out: Floats) -> None:
        """Adds the light of a sighting of ``glow`` to ``(LEDs, bins)``, from ``start_m`` on."""
        room = (self._low, self._size, self.bin_m)
        _arrive(spots, self._leds, *room, self._spreads, self._fading, start_m, out)

    def _trace(self, lit: LitRoom, led: int, bins: int) -> Floats:
        """``(nodes, bins)``: the watts that leave after two bounces or more."""
        box, spreads = lit.patches, np.zeros((_NODES, bins))
        powers = lit.exitance[..., led] @ box.areas
        if len(powers) == 1 or not powers[0]:
            return spreads
        kept = FIRST_PATHS * PATHS_KEPT ** np.arange(len(powers) - 1)
        paths = np.maximum(kept, LEAST_PATHS).astype(np.int64)
        # Multiples of the square roots of primes fill a cube more evenly than random numbers.
        strides = np.sqrt(_primes(3 + 2 * len(paths))) % 1
        draws = (np.arange(FIRST_PATHS)[:, None] + 0.5) * strides[:3] % 1
        shares = np.cumsum(lit.exitance[0, :, led] * box.areas)
        patch = np.searchsorted(shares, draws[:, 0] * shares[-1])
        axis, points = box.faces[patch] // 2, box.centres[patch]
        for k in (1, 2):
            along = (axis + k) % 3
            points[np.arange(FIRST_PATHS), along] += (draws[:, k] - 0.5) * box.sides[along]
        lengths = np.linalg.norm(points - self._leds[led], axis=1)
        starts = (points - self._low, box.faces[patch], lengths)
        room = (self._size, box.reflectivity[box.starts[:6]], self.bin_m)
        _follow(*starts, paths, strides[3:], *room, spreads)
        spreads *= powers[0]
        return spreads


@lru_cache(maxsize=2)
def delays(lit: LitRoom, leds: Leds) -> Delays:
    return Delays(lit, leds)


def _shares(light: Floats) -> Floats:
    shares: Floats = light / np.maximum(light.sum(axis=-1, keepdims=True), 1e-300)
    return shares


def _primes(count: int) -> Floats:
    numbers = np.arange(2, 10 * count + 10)
    for divisor in range(2, math.isqrt(numbers[-1]) + 1):
        numbers = numbers[(numbers % divisor != 0) | (numbers == divisor)]
    return numbers[:count].astype(np.float64)


@subroutine
def _nodes(face: int, u: float, v: float) -> tuple[tuple[int, float], ...]:
    """The four nodes round a point, with their weights; u and v run from 0 to 1 over the face."""
    u, v = (min(max(u, 0.0), 1.0) * (SIDE_NODES - 1), min(max(v, 0.0), 1.0) * (SIDE_NODES - 1))
    row, column = min(int(u), SIDE_NODES - 2), min(int(v), SIDE_NODES - 2)
    node, u, v = (face * SIDE_NODES + row) * SIDE_NODES + column, u - row, v - column
    return (
        (node, (1 - u) * (1 - v)),
        (node + 1, (1 - u) * v),
        (node + SIDE_NODES, u * (1 - v)),
        (node + SIDE_NODES + 1, u * v),
    )


@subroutine
def _bin(place: float, bins: int) -> tuple[int, float]:
    """The bin before a place, and the share that goes to the next one."""
    place = min(max(place, 0.0), bins - 1.0)
    before = min(int(place), bins - 2)
    return before, place - before


@kernel
def _follow(
    points: Matrix,
    faces: Integers,
    lengths: Vector,
    paths: Integers,
    strides: Vector,
    size: Vector,
    reflectivity: Vector,
    bin_m: float,
    spreads: MatrixOut,
) -> None:
    """Follows paths on from their first bounce. The first ``paths[k]`` of them make leg k."""
    point, direction = np.empty(3), np.empty(3)
    for path in range(len(points)):
        face, travelled, weight = faces[path], lengths[path], 1.0
        for k in range(3):
            point[k] = points[path, k]
        for leg in range(len(paths)):
            if path >= paths[leg]:
                break
            axis = face // 2
            disc, turn = (path + 0.5) * strides[2 * leg], (path + 0.5) * strides[2 * leg + 1]
            disc, turn = disc - np.floor(disc), 2 * math.pi * (turn - np.floor(turn))
            direction[axis] = math.sqrt(1 - disc) * (-1 if face % 2 else 1)
            direction[(axis + 1) % 3] = math.sqrt(disc) * math.cos(turn)
            direction[(axis + 2) % 3] = math.sqrt(disc) * math.sin(turn)
            length = math.inf
            for k in range(3):
                ahead = direction[k] > 0
                reach = (size[k] - point[k] if ahead else point[k]) / abs(direction[k])
                if reach < length:
                    length, face = reach, 2 * k + ahead
            for k in range(3):
                point[k] += length * direction[k]
            travelled, weight = travelled + length, weight * reflectivity[face]
            a, b = (face // 2 + 1) % 3, (face // 2 + 2) % 3
            before, later = _bin(travelled / bin_m, spreads.shape[1])
            for node, share in _nodes(face, point[a] / size[a], point[b] / size[b]):
                part = share * weight / paths[leg]
                spreads[node, before] += part * (1 - later)
                spreads[node, before + 1] += part * later


@subroutine
def _add_shifted(spread: Floats, shift: int, light: float, out: Floats) -> None:
    early = min(max(-shift, 0), len(spread))
    for k in range(early):  # a node stands for its surroundings, so a little may come too soon
        out[0] += light * spread[k]
    source, target = spread[early:], out[max(shift, 0) :]
    for k in range(min(len(source), len(target))):
        target[k] += light * source[k]


@kernel
def _arrive(
    spots: Matrix,
    leds: Matrix,
    low: Vector,
    size: Vector,
    bin_m: float,
    spreads: Cube,
    fading: Matrix,
    start_m: float,
    out: MatrixOut,
) -> None:
    count, per_m = len(leds), 1 / bin_m
    seen = np.zeros((_NODES, count, 2))  # the light from round each node, and times its distance
    for i in range(len(spots)):
        face, distance = int(spots[i, 0]), spots[i, 4] - start_m
        a, b = (face // 2 + 1) % 3, (face // 2 + 2) % 3
        nodes = _nodes(
            face, (spots[i, 1 + a] - low[a]) / size[a], (spots[i, 1 + b] - low[b]) / size[b]
        )
        for led in range(count):
            x, y = spots[i, 1] - leds[led, 0], spots[i, 2] - leds[led, 1]
            z = spots[i, 3] - leds[led, 2]
            length = distance + math.sqrt(x * x + y * y + z * z)
            before, later = _bin(length * per_m, out.shape[1])
            first, rest = spots[i, 5 + led], spots[i, 5 + count + led]
            out[led, before] += first * (1 - later)
            out[led, before + 1] += first * later
            for node, share in nodes:
                seen[node, led, 0] += share * rest
                seen[node, led, 1] += share * rest * distance
    own = spreads.shape[2] - 1
    across = out.shape[1] - own - fading.shape[1]
    for led in range(count):
        fades = np.zeros(2 * across + 1)  # by its shift, from -across on
        for node in range(_NODES):
            light = seen[node, led, 0]
            if light > 0:
                place = min(max(seen[node, led, 1] / light * per_m, -across), across - 1)
                whole, spread = math.floor(place), spreads[led, node]
                for shift in range(whole, whole + 2):
                    part = light * (1 - abs(place - shift))
                    _add_shifted(spread[:own], shift, part, out[led])
                    fades[across + shift] += part * spread[own]
        for k in range(len(fades)):
            if fades[k]:
                _add_shifted(fading[led], own + k - across, fades[k], out[led])
