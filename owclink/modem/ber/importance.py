"""Noise that is pushed to where the detector errs, and the weight that undoes the push.

Every detector here projects the samples, ``z = A y``, and picks the vector whose ``B s`` is
nearest. So a *rival* beats the sent vector exactly when the noise, in units of its deviation, has
more than some *margin* t along some direction. For each symbol a search finds the rivals that
matter. One is drawn with a chance in proportion to ``exp(−t²/2) / t``, and the noise along its
direction is redrawn from a Rayleigh tail beyond t. The weight is the true density over that of the
whole mixture, so it is hardly ever above the symbol's union bound.
"""

import math

import numpy as np

from owclink._support.arrays import Floats
from owclink._support.compiled import (
    Integers,
    IntegerTable,
    Matrix,
    MatrixOut,
    Vector,
    VectorOut,
    kernel,
    subroutine,
)
from owclink.errors import InputError
from owclink.modem.ber.weighted import PLAIN_SHARE
from owclink.modem.detection.linear import decorrelation, equaliser, whitening
from owclink.modem.signals.signals import SignalSet
from owclink.modem.signals.trellis import DEAD, ROOT

COMMON_MARGIN = 2.0
"""A symbol with a rival this near errs often enough, and keeps its noise."""
WINDOW = 2 * math.log(1e5)
"""In t²: rivals that are 1e5 times less likely than the nearest are left to the plain share."""
MAX_RIVALS = 2048
MAX_ML_STEPS, MAX_LINEAR_STEPS = 2**22, 2**15
"""Of one symbol's search. Past its limit, an equaliser falls back on the slicer's thresholds."""


class Bias:
    """The biased noise for one detector on one channel. It checks no shapes.

    ``variances`` are the noise's. If the detector allows for distortion too, ``root`` is a square
    root of the covariance that it is told.
    """

    def __init__(
        self,
        gain: Floats,
        signals: SignalSet,
        variances: Floats,
        detector: str,
        root: Floats | None,
    ) -> None:
        self.signals, self._sigmas, leds = signals, np.sqrt(variances), signals.leds
        self.is_linear = detector != "ml"
        rotation, told = (np.eye(len(gain)), variances) if root is None else decorrelation(root)
        gain = rotation @ gain
        self.constant = np.zeros(leds)
        if self.is_linear:
            turn = None if root is None else np.eye(len(gain))  # the gain is rotated already
            projection, self.constant = equaliser(detector, gain, signals, told, turn)
            triangle = np.eye(leds)
            self._steps = 0 if signals._trellis.is_product else MAX_LINEAR_STEPS
        else:
            # A lower triangle lets the search take the LEDs in the order of the trellis.
            weights = whitening(gain, signals, told)
            padded = np.vstack([gain * weights[:, None], np.zeros((leds, leds))])
            basis, upper = np.linalg.qr(padded[:, ::-1])
            projection, triangle = basis[: len(gain), ::-1].T * weights, upper[::-1, ::-1]
            self._steps = MAX_ML_STEPS
        self.projection = np.ascontiguousarray(projection @ rotation)
        self.triangle = np.ascontiguousarray(triangle)
        self._widest = float(np.linalg.norm(self.projection * self._sigmas, 2))

    def push(
        self, sent: Floats, clean: Floats, sigmas: Floats, chances: Floats, noise: Floats
    ) -> Floats:
        """Changes standard normal ``noise`` in place, and returns each item's weight.

        ``clean`` is the samples with no noise or offset, ``sigmas`` their noise's deviations, and
        ``chances`` two uniform numbers an item. ``noise`` is C-ordered.
        """
        weights = np.empty(len(sent))
        found = _push(
            np.ascontiguousarray(sent),
            np.ascontiguousarray(clean),
            np.ascontiguousarray(sigmas),
            np.ascontiguousarray(chances),
            self._widest * (sigmas / self._sigmas).max(axis=1),
            self.projection,
            self.constant,
            self.triangle,
            self.signals.levels_a,
            self.signals._trellis.successor,
            self._steps,
            self.is_linear,
            noise,
            weights,
        )
        if not found:
            raise InputError(
                f"importance sampling gave up on a symbol's rivals after {MAX_ML_STEPS:,} steps; "
                "use fewer LEDs or levels, the mmse detector, or the method montecarlo"
            )
        return weights


@kernel
def _push(
    sent: Matrix,
    clean: Matrix,
    sigmas: Matrix,
    chances: Matrix,
    widest: Vector,
    projection: Matrix,
    constant: Vector,
    triangle: Matrix,
    levels: Vector,
    successor: IntegerTable,
    steps: int,
    is_linear: bool,
    noise: MatrixOut,
    weights: VectorOut,
) -> bool:
    leds, lanes = projection.shape
    rivals = np.empty((MAX_RIVALS, lanes + 1))  # each row: a unit direction, then its margin
    spread, miss, gap = np.empty((leds, lanes)), np.empty(leds), np.empty(leds)
    own = np.zeros(leds, np.int64)
    for item in range(len(sent)):
        for led in range(leds):
            miss[led] = constant[led]  # how far from B s the detector's z is with no noise
            for p in range(lanes):
                spread[led, p] = projection[led, p] * sigmas[item, p]
                miss[led] += projection[led, p] * clean[item, p]
            for other in range(led + 1):
                miss[led] -= triangle[led, other] * sent[item, other]
            own[led] = 0
            while own[led] < len(levels) - 1 and levels[own[led]] < sent[item, led]:
                own[led] += 1
        count = _search(own, miss, spread, widest[item], triangle, levels, successor, steps, rivals)
        if count < 0:
            if not is_linear:
                return False
            count = _thresholds(own, miss, spread, levels, gap, rivals)
        weights[item] = _redraw(rivals, count, chances[item, 0], chances[item, 1], noise[item])
    return True


@subroutine
def _describe(gap: Floats, miss: Floats, spread: Floats, rival: Floats) -> float:
    """Fills in the rival that lies at ``gap`` from the sent vector, and returns its margin."""
    leds, lanes = spread.shape
    room, energy = 0.0, 0.0
    for led in range(leds):
        room += gap[led] * (gap[led] / 2 - miss[led])
    for p in range(lanes):
        rival[p] = 0.0
        for led in range(leds):
            rival[p] += gap[led] * spread[led, p]
        energy += rival[p] ** 2
    length = max(math.sqrt(energy), 1e-150)
    for p in range(lanes):
        rival[p] /= length
    rival[lanes] = min(room / length, 1e100)
    return float(rival[lanes])


@subroutine
def _thresholds(
    own: Integers, miss: Floats, spread: Floats, levels: Floats, gap: Floats, rivals: Floats
) -> int:
    """The next level up and down on each LED: an equaliser errs only past one of these."""
    count = 0
    for led in range(len(own)):
        for level in range(own[led] - 1, own[led] + 2, 2):
            if 0 <= level < len(levels):
                for other in range(len(own)):
                    gap[other] = (other == led) * (levels[level] - levels[own[led]])
                _describe(gap, miss, spread, rivals[count])
                count += 1
    return count


@subroutine
def _search(
    own: Integers,
    miss: Floats,
    spread: Floats,
    widest: float,
    triangle: Floats,
    levels: Floats,
    successor: IntegerTable,
    steps: int,
    rivals: Floats,
) -> int:
    """Walks the trellis, own level first. Returns the number of rivals, or -1 if out of steps.

    A rival at the distance d has a margin of at least ``(d / 2 − ‖miss‖) / widest``, which prunes.
    """
    if not steps:
        return -1
    leds = len(own)
    tried, node = np.zeros(leds, np.int64), np.zeros(leds, np.int64)
    change, gap, energy = np.empty(leds), np.empty(leds), np.zeros(leds)
    slack = 0.0
    for led in range(leds):
        slack += miss[led] ** 2
    count, led, node[0] = 0, 0, ROOT
    nearest, window, reach = math.inf, WINDOW, math.inf
    for _ in range(steps):
        while tried[led] == len(levels):
            if led == 0:
                return count
            led -= 1
        level = (own[led] + tried[led]) % len(levels)
        tried[led] += 1
        change[led], gap[led] = levels[level] - levels[own[led]], 0.0
        for other in range(led + 1):
            gap[led] += triangle[led, other] * change[other]
        total = energy[led] + gap[led] ** 2
        if successor[node[led], level] == DEAD or total > reach:
            continue
        if led < leds - 1:
            led += 1
            tried[led], node[led], energy[led] = 0, successor[node[led - 1], level], total
            continue
        moved = False
        for other in range(leds):
            moved |= tried[other] > 1
        if not moved:
            continue
        margin = _describe(gap, miss, spread, rivals[count])
        if margin < COMMON_MARGIN:
            return 0
        nearest = min(nearest, margin)
        count += margin**2 <= nearest**2 + window
        if count == len(rivals):
            count = _keep_within(rivals, count, nearest**2 + window)
            while count > 3 * len(rivals) // 4:
                if window < 1e-3:
                    return -1
                window *= 0.8
                count = _keep_within(rivals, count, nearest**2 + window)
        reach = 4 * (widest * math.sqrt(nearest**2 + window) + math.sqrt(slack)) ** 2
    return -1


@subroutine
def _keep_within(rivals: Floats, count: int, squared_margin: float) -> int:
    kept, width = 0, rivals.shape[1]
    for row in range(count):
        if rivals[row, width - 1] ** 2 <= squared_margin:
            for column in range(width):
                rivals[kept, column] = rivals[row, column]
            kept += 1
    return kept


@subroutine
def _redraw(rivals: Floats, count: int, choice: float, depth: float, noise: Floats) -> float:
    """Pushes one item's noise past a rival's margin, or leaves it. Returns its weight."""
    lanes, nearest = len(noise), math.inf
    for row in range(count):
        nearest = min(nearest, rivals[row, lanes])
    if not count or nearest < COMMON_MARGIN:
        return 1.0
    odds = 0.0
    for row in range(count):
        odds += _odds(rivals[row, lanes], nearest)
    chosen = -1
    left = (choice - PLAIN_SHARE) / (1 - PLAIN_SHARE) * odds
    while left > 0 and chosen < count - 1:
        chosen += 1
        left -= _odds(rivals[chosen, lanes], nearest)
    if chosen >= 0:
        beyond = math.sqrt(rivals[chosen, lanes] ** 2 - 2 * math.log(depth))
        shift = beyond - _along(rivals[chosen], noise)
        for p in range(lanes):
            noise[p] += shift * rivals[chosen, p]
    density = 0.0
    for row in range(count):
        past = _along(rivals[row], noise) / rivals[row, lanes]
        if past > 1 or row == chosen:
            density += past
    if not density:
        return 1 / PLAIN_SHARE
    tails = odds * math.exp(-(nearest**2) / 2) / math.sqrt(2 * math.pi)
    return tails / (PLAIN_SHARE * tails + (1 - PLAIN_SHARE) * density)


@subroutine
def _odds(margin: float, nearest: float) -> float:
    return math.exp((nearest - margin) * (nearest + margin) / 2) / margin


@subroutine
def _along(rival: Floats, noise: Floats) -> float:
    total = 0.0
    for p in range(len(noise)):
        total += rival[p] * noise[p]
    return total
