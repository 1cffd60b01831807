"""The worst confusion of a signal set, which a run that draws its vectors at random may not meet.

A confusion is a sent vector and a rival. Its *stake* is what it adds to the sum of weighted errors
when it happens: the chance that the noise passes its margin, times its share of wrong bits. A run
of N symbols may miss any event whose chance is under 3.7 / N, so its BER may be too low by 3.7 / N
of the largest stake.
"""

import math

import numpy as np

from owclink._support.arrays import Floats
from owclink._support.compiled import Matrix, Vector, kernel, subroutine
from owclink.modem.ber.importance import COMMON_MARGIN, Bias
from owclink.modem.ber.theory import _level_steps, bit_distances
from owclink.modem.signals.signals import SignalSet

MAX_PAIRED_BITS = 14
"""Up to this size, every pair of vectors can be tried."""
MAX_STEPS = 2**23


def largest_stake(
    bias: Bias, gain: Floats, emitted: Floats, variances: Floats, harmless: float
) -> float:
    """A bound on the stake of any confusion. It is not tightened below ``harmless``.

    ``emitted`` is ``(leds, levels)``: the currents after the DAC and the LED have bent them.
    ``variances`` is ``(2, lanes)``: of the noise with no light, and what each ampere adds.
    """
    signals = bias.signals
    brightest = (gain[..., None] * emitted).max(axis=2).sum(axis=1)
    spread = bias.projection * np.sqrt(variances[0] + variances[1] * brightest.clip(0))
    # What each LED at each level adds to the detector's miss, (outputs, leds, levels).
    misses = (bias.projection @ gain)[..., None] * emitted
    misses -= bias.triangle[..., None] * signals.levels_a
    misses[:, 0] += bias.constant[:, None]  # the first LED is always at some level
    if bias.is_linear:
        stake = _by_thresholds(signals, misses, spread)
    else:
        stake = _by_differences(bias, misses, spread, harmless)
    if stake <= harmless or signals.bits > MAX_PAIRED_BITS:
        return stake

    vectors = signals.vectors()
    clean = emitted[np.arange(signals.leds), np.searchsorted(signals.levels_a, vectors)] @ gain.T
    points = vectors @ bias.triangle.T
    by_pairs = _by_pairs(
        points,
        clean @ bias.projection.T + bias.constant - points,
        points @ bias.projection,
        variances[0] + variances[1] * clean.clip(0),
    )
    return min(stake, by_pairs / signals.bits)


def _by_thresholds(signals: SignalSet, misses: Floats, spread: Floats) -> float:
    """An equaliser errs only past a threshold, and the other LEDs may all push it that way."""
    leds, half_gaps = np.arange(signals.leds), np.diff(signals.levels_a) / 2
    own, others = misses[leds, leds], misses * (1 - np.eye(len(leds)))[..., None]
    up = half_gaps - own[:, :-1] - others.max(axis=2).sum(axis=1)[:, None]
    down = half_gaps + own[:, 1:] + others.min(axis=2).sum(axis=1)[:, None]
    sigmas = np.maximum(np.linalg.norm(spread, axis=1), 1e-150)
    chances = _chances(np.minimum(up, down).min(axis=1) / sigmas)
    if (costs := bit_distances(signals)) is None:
        return float(chances.max())
    return float(chances @ costs.diagonal(1, 1, 2).max(axis=1)) / signals.bits


def _by_differences(bias: Bias, misses: Floats, spread: Floats, harmless: float) -> float:
    """Tries the differences of any two vectors of levels, whether or not the set holds them."""
    signals, costs = bias.signals, bit_distances(bias.signals)
    levels = len(signals.levels_a)
    joint = np.broadcast_to(signals.bits * (1 - np.eye(levels)), (signals.leds, levels, levels))
    steps, _, flips = _level_steps(signals.levels_a, joint if costs is None else costs)
    slack = float(np.linalg.norm(np.abs(misses).max(axis=2).sum(axis=1)))
    widest = max(float(np.linalg.norm(spread, 2)), 1e-150)
    return _search(bias.triangle, steps, flips / signals.bits, slack, widest, harmless)


@kernel
def _search(
    triangle: Matrix, steps: Vector, shares: Matrix, slack: float, widest: float, best: float
) -> float:
    """Branch and bound. Out of steps, it returns 1, which no stake exceeds."""
    leds = len(triangle)
    tried, change = np.zeros(leds, np.int64), np.zeros(leds)
    energy, wrong = np.zeros(leds), np.zeros(leds)
    led = 0
    for _ in range(MAX_STEPS):
        while tried[led] == len(steps):
            if led == 0:
                return best
            led -= 1
        change[led], share = steps[tried[led]], wrong[led] + shares[led, tried[led]]
        tried[led] += 1
        gap = 0.0
        for other in range(led + 1):
            gap += triangle[led, other] * change[other]
        total = energy[led] + gap**2
        chance = _chance((math.sqrt(total) / 2 - slack) / widest)
        if led == leds - 1:
            best = max(best, chance * min(share, 1.0))
        elif chance > best:
            led += 1
            tried[led], energy[led], wrong[led] = 0, total, share
    return 1.0


@kernel
def _by_pairs(points: Matrix, misses: Matrix, images: Matrix, variances: Matrix) -> float:
    """In bits, for rows in the order of their labels. ``images`` are the points seen by a lane."""
    best, far = 0.0, math.inf
    for sent in range(len(points)):
        for rival in range(len(points)):
            room, energy = 0.0, 1e-300
            for led in range(points.shape[1]):
                gap = points[rival, led] - points[sent, led]
                room += gap * (gap / 2 - misses[sent, led])
            for p in range(images.shape[1]):
                energy += (images[rival, p] - images[sent, p]) ** 2 * variances[sent, p]
            margin = room / math.sqrt(energy)
            if margin < far and rival != sent:
                bits, flipped = 0, sent ^ rival
                while flipped:
                    bits, flipped = bits + (flipped & 1), flipped >> 1
                best = max(best, bits * _chance(margin))
                far = min(far, max(margin, COMMON_MARGIN) + 2)  # no count of bits makes up for that
    return best


@kernel
def _chances(margins: Vector) -> Floats:
    return np.array([_chance(margin) for margin in margins])


@subroutine
def _chance(margin: float) -> float:
    """The weight of one error: a near rival's noise is not biased, so its errors count in full."""
    return 1.0 if margin < COMMON_MARGIN else 0.5 * math.erfc(margin / math.sqrt(2.0))
