"""Bit error rates by formula: exact for linear equalisers, and a bound for maximum likelihood."""

import math

import numpy as np
from numpy.typing import ArrayLike

from owclink._support import checks
from owclink._support.arrays import Floats
from owclink._support.compiled import Cube, Matrix, Vector, kernel, subroutine
from owclink.errors import InputError
from owclink.modem.detection.linear import checked_channel, mmse_filter, whitening, zf_filter
from owclink.modem.signals.signals import SignalSet

MAX_TERMS = 2**28
"""The most Q functions in one sum: some seconds."""

_SIMULATE = "simulate it (method montecarlo or importance)"


def exact_ber(
    gain: ArrayLike, signals: SignalSet, noise_variance: ArrayLike, *, detector: str = "mmse"
) -> float:
    """The BER of an equaliser (``"mmse"`` or ``"zf"``) and a slicer, where labels are per LED.

    Given the vector ``s``, output k is Gaussian with mean ``(F H s)[k]`` and variance
    ``Σ F[k, p]² σ²[p]``, so the BER is a finite sum of Q functions. The arguments are those of
    `mmse_filter`.

    >>> from owclink import modem
    >>> f"{exact_ber([[1.0]], modem.gssk2(leds=1), 0.01, detector='zf'):.3e}"  # Q(0.4 / 0.1)
    '3.167e-05'
    """
    matrix, variances = checked_channel(gain, signals, noise_variance)
    if checks.one_of("detector", detector, ("mmse", "zf", "ml")) == "ml":
        raise InputError(
            "the exact method covers the mmse and zf detectors, not ml; "
            f"use the union bound (method bound), or {_SIMULATE}"
        )
    costs = bit_distances(signals)
    if costs is None:
        raise InputError(
            f"the exact method needs each LED to carry bits of its own, and this {signals.name} "
            f"set labels LEDs jointly; {_SIMULATE}, or use the union bound (method bound) for ml"
        )
    weights = (mmse_filter if detector == "mmse" else zf_filter)(matrix, signals, variances)
    coupling, sigmas = weights @ matrix, np.sqrt(weights**2 @ variances)

    # Crosstalk far below the noise is replaced by its mean, which moves the result by under 1e-9
    # of itself. Zero forcing then needs no sum over the other LEDs, however many they are.
    levels = signals.levels_a
    faint = np.abs(coupling) <= np.maximum(1e-6 * sigmas / levels[-1], 1e-14)[:, None]
    np.fill_diagonal(faint, False)
    terms = (float(len(levels)) ** (~faint).sum(axis=1)).sum() * (len(levels) - 1)
    if terms > MAX_TERMS:
        raise InputError(
            f"the exact method would sum {terms:.2g} terms for this set and channel, and the limit "
            f"is {MAX_TERMS:,}; {_SIMULATE}"
        )
    bias = (coupling * faint) @ signals.mean
    return _linear_errors(coupling * ~faint, bias, sigmas, levels, costs) / signals.bits


def union_bound(gain: ArrayLike, signals: SignalSet, noise_variance: ArrayLike) -> float:
    """An upper bound on the BER of maximum likelihood, tight at high SNR. It may exceed 1.

    ``Σᵢ Σⱼ hamming(i, j) Q(‖H (sᵢ − sⱼ) / σ‖ / 2) / (bits · 2**bits)``. The arguments are those of
    `mmse_filter`.

    >>> from owclink import modem
    >>> f"{union_bound([[1.0]], modem.gssk2(leds=1), 0.01):.3e}"
    '3.167e-05'
    """
    matrix, variances = checked_channel(gain, signals, noise_variance)
    columns = np.ascontiguousarray(matrix.T * whitening(matrix, signals, variances))
    terms = 4.0**signals.bits / 2
    costs = bit_distances(signals)
    if costs is not None:
        steps, shares, flips = _level_steps(signals.levels_a, costs)
        terms = float(len(steps)) ** signals.leds / 2
        if terms <= MAX_TERMS:
            return _errors_by_difference(columns, steps, shares, flips) / signals.bits
    if terms > MAX_TERMS:
        raise InputError(
            f"the union bound would sum {terms:.2g} terms for this set, and the limit is "
            f"{MAX_TERMS:,}; {_SIMULATE}"
        )
    return _errors_by_pair(signals.vectors() @ columns) / signals.bits


def bit_distances(signals: SignalSet) -> Floats | None:
    """``[led, sent level, decided level]``: the bits that go wrong, if labels are per LED."""
    leds, count, table = signals.leds, len(signals.levels_a), signals._labelling.table
    if signals._labelling.per_led:
        index = np.arange(count)
        codes = np.tile(index ^ index >> 1, (leds, 1))
    elif table is not None and signals._trellis.is_product:
        labels = signals._label_of_rank
        codes = labels[np.outer(count ** np.arange(leds)[::-1], np.arange(count))] ^ labels[0]
        rebuilt = np.bitwise_xor.reduce(codes[np.arange(leds), table], axis=1) ^ labels[0]
        owned = np.bitwise_count(np.bitwise_or.reduce(codes, axis=1)).sum()
        if owned != signals.bits or (rebuilt != np.arange(len(table))).any():
            return None
    else:
        return None
    return np.bitwise_count(codes[:, :, None] ^ codes[:, None, :]).astype(np.float64)


def _level_steps(levels: Floats, costs: Floats) -> tuple[Floats, Floats, Floats]:
    """The distinct differences of two levels, ascending.

    With them: how many pairs a sent level has at each on average, and the mean bits that such a
    pair flips on each LED.
    """
    differences = np.subtract.outer(levels, levels).ravel()
    rounded = np.round(differences / np.diff(levels).min(), 10)
    _, example, which, pairs = np.unique(
        rounded, return_index=True, return_inverse=True, return_counts=True
    )
    flips = np.array([np.bincount(which, cost.ravel()) for cost in costs]) / pairs
    return differences[example], pairs / len(levels), flips


@kernel
def _linear_errors(
    coupling: Matrix, bias: Vector, sigmas: Vector, levels: Vector, costs: Cube
) -> float:
    """Bit errors a symbol. Each threshold crossed adds its change in cost, so tails stay exact."""
    leds, count = len(bias), len(levels)
    total = 0.0
    for led in range(leds):
        cases = 1
        for other in range(leds):
            if other != led and coupling[led, other] != 0:
                cases *= count
        errors = 0.0
        for case in range(cases):
            crosstalk, digits = bias[led], case
            for other in range(leds):
                if other != led and coupling[led, other] != 0:
                    crosstalk += coupling[led, other] * levels[digits % count]
                    digits //= count
            for sent in range(count):
                mean = crosstalk + coupling[led, led] * levels[sent]
                for k in range(count - 1):
                    room = (levels[k] + levels[k + 1]) / 2 - mean
                    # With no noise, a value right on a threshold goes to the level below.
                    z = room / sigmas[led] if sigmas[led] else math.copysign(math.inf, room)
                    rise = costs[led, sent, k + 1] - costs[led, sent, k]
                    errors += rise * _q(z) if k >= sent else -rise * _q(-z)
        total += errors / (cases * count)
    return total


@kernel
def _errors_by_pair(points: Matrix) -> float:
    """The union bound on bit errors a symbol, for points in label order with unit noise."""
    count, size = points.shape
    total = 0.0
    for flipped in range(1, count):
        chance = 0.0
        for i in range(count):
            j = i ^ flipped
            if i < j:
                energy = 0.0
                for p in range(size):
                    energy += (points[i, p] - points[j, p]) ** 2
                chance += _q(math.sqrt(energy) / 2)
        bits = flipped
        while bits:
            total += chance * (bits & 1)
            bits >>= 1
    return float(2 * total / count)


@kernel
def _errors_by_difference(columns: Matrix, steps: Vector, shares: Vector, flips: Matrix) -> float:
    """The same for per-LED labels, summed over the distinct differences of two vectors.

    The steps are symmetric, so the differences before zero in dictionary order mirror the rest.
    """
    leds, size = columns.shape
    digits = np.zeros(leds, np.int64)
    # Row k of each of these sums up the LEDs before k.
    moved, pairs, bits = np.zeros((leds + 1, size)), np.zeros(leds + 1), np.zeros(leds + 1)
    pairs[0] = 1.0
    total, changed = 0.0, 0
    for _ in range(len(steps) ** leds // 2):
        energy = 0.0
        for led in range(changed, leds):
            digit = digits[led]
            pairs[led + 1] = pairs[led] * shares[digit]
            bits[led + 1] = bits[led] + flips[led, digit]
            for p in range(size):
                moved[led + 1, p] = moved[led, p] + steps[digit] * columns[led, p]
        for p in range(size):
            energy += moved[leds, p] ** 2
        total += pairs[leds] * bits[leds] * _q(math.sqrt(energy) / 2)
        changed = leds - 1
        while digits[changed] == len(steps) - 1:
            digits[changed] = 0
            changed -= 1
        digits[changed] += 1
    return 2 * total


@subroutine
def _q(z: float) -> float:
    """The chance that a standard normal value exceeds ``z``."""
    return 0.0 if z > 39 else 0.5 * math.erfc(z / math.sqrt(2.0))
