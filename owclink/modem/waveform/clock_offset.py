"""How fast a sampling clock runs, from the drift of the tone at the symbol rate.

Wherever symbols arrive, the tone's phase rises along a line whose slope is the clock's offset.
Silence has no steady phase, and lost samples shift the line. So the phase is read at regular
intervals, the readings are cut into unbroken runs, and one slope is fitted to all the runs.
"""

import math

import numpy as np
from numpy.typing import NDArray

from owclink._support.arrays import Array, Floats

MAX_UNCERTAINTY_PPM = 10.0

_READING_BLOCKS = 8
_BATCH_BLOCKS = 512 * _READING_BLOCKS
_STEADY = 3.0  # |Σ tone|² / Σ |tone|² over a reading: up to 8, and for noise above 3 once in 27
_FAINT = 0.01  # of the strong readings' tone, which is a power: what is 20 dB down is silence
_JUMP_DEVIATIONS = 4.0
_JUMP_SYMBOLS = (1e-3, 0.15)  # a smaller step is never a jump, and a larger one always
_RUN_READINGS = 3
_MIN_FREEDOM = 4


class ClockOffset:
    """Takes the tone of each block of ``block_symbols``. Its memory is one batch of them."""

    def __init__(self, block_symbols: int) -> None:
        self._reading_symbols = block_symbols * _READING_BLOCKS
        self._tones = np.empty((_BATCH_BLOCKS, 2))
        self._count = 0
        self._sums = np.zeros(4)

    def push(self, tones: Floats) -> None:
        """Adds rows of (cos, sin)."""
        while len(tones):
            taken, tones = np.split(tones, [_BATCH_BLOCKS - self._count])
            self._tones[self._count : self._count + len(taken)] = taken
            self._count += len(taken)
            if self._count == _BATCH_BLOCKS:
                self._sums += _fit(self._tones)
                self._count = 0

    def estimate(self) -> tuple[float, float]:
        """The offset to the nearest ppm, and half the width of its 95% interval.

        Both are NaN if that would be more than ``MAX_UNCERTAINTY_PPM``.
        """
        rise, spread, scatter, freedom = (self._sums + _fit(self._tones[: self._count])).tolist()
        if freedom < _MIN_FREEDOM or not spread > 0:
            return math.nan, math.nan
        drift = rise / spread / self._reading_symbols
        error = math.sqrt(scatter) / spread / self._reading_symbols
        student = 1.96 + 2.4 / freedom + 3.5 / freedom**2  # Student's t at 97.5%, within 1%
        uncertainty_ppm = 1e6 * student * error + 0.5  # and the rounding
        if not uncertainty_ppm <= MAX_UNCERTAINTY_PPM:
            return math.nan, math.nan
        return float(round(1e6 * drift / (1 - drift))), uncertainty_ppm


def _fit(rows: Floats) -> Floats:
    """The slope's numerator and denominator, the former's variance, and the degrees of freedom.

    These add up over batches. Readings are weighted by their strength, and each run has its own
    intercept.
    """
    blocks = rows[: len(rows) - len(rows) % _READING_BLOCKS].view(np.complex128).ravel()
    if len(blocks) < _RUN_READINGS * _READING_BLOCKS:
        return np.zeros(4)
    # A rough slope comes out first, so that a fast clock neither blurs nor aliases the readings.
    turn = np.angle(np.sum(blocks[1:] * blocks[:-1].conj()))
    blocks = (blocks * np.exp(-1j * turn * np.arange(len(blocks)))).reshape(-1, _READING_BLOCKS)
    readings = blocks.sum(axis=1)
    steps = np.angle(readings[1:] * readings[:-1].conj()) / (2 * np.pi)
    kept, run = _runs(_has_signal(blocks), steps)
    if not len(kept):
        return np.zeros(4)
    weight = np.abs(readings[kept])

    def centred(values: Array) -> Floats:
        means = np.bincount(run, weight * values) / np.bincount(run, weight)
        return np.asarray(values - means[run], np.float64)

    time = centred(kept)
    lag = centred(np.append(0.0, np.cumsum(steps))[kept])
    lag += time * (turn * _READING_BLOCKS / (2 * np.pi))
    rise, spread = np.sum(weight * time * lag), np.sum(weight * time * time)
    misses = weight * (lag - time * (rise / spread))
    freedom = len(kept) - (run[-1] + 1) - 1
    power = np.sum(misses**2)
    # Misses that resemble their neighbours, as after a jump too small to see, average out slowly.
    alike = min(max(np.sum(misses[1:] * misses[:-1]) / power, 0.0), 0.95) if power else 0.0
    scatter = power / freedom * np.sum(time**2) * (1 + alike) / (1 - alike)
    return np.array([rise, spread, scatter, freedom])


def _has_signal(blocks: NDArray[np.complex128]) -> Array:
    strength = np.abs(blocks.sum(axis=1))
    steady: Array = strength**2 > _STEADY * np.sum(np.abs(blocks) ** 2, axis=1)
    strong = np.sort(strength[steady])[-_RUN_READINGS:]
    return steady & (strength > _FAINT * strong[0]) if len(strong) else steady


def _runs(has_signal: Array, steps: Floats) -> tuple[Array, Array]:
    """The readings that lie inside unbroken runs, and the number of each one's run."""
    joined = has_signal[1:] & has_signal[:-1]
    if joined.any():
        surprise = np.abs(steps - np.median(steps[joined]))
        deviation = 1.4826 * np.median(surprise[joined])
        joined &= surprise < np.clip(_JUMP_DEVIATIONS * deviation, *_JUMP_SYMBOLS)
    # The reading at either end of a run may hold a part of the jump or the silence.
    kept = 1 + np.flatnonzero(joined[1:] & joined[:-1])
    run = np.cumsum(~joined)[kept]
    long = np.bincount(run)[run] >= _RUN_READINGS
    return kept[long], np.unique(run[long], return_inverse=True)[1]
