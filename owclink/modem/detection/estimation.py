"""Least-squares estimates of gain, offset and noise from known pilots."""

from typing import NamedTuple

import numpy as np

from owclink._support.arrays import Floats
from owclink._support.compiled import (
    Matrix,
    MatrixOut,
    Samples,
    VectorOut,
    kernel,
    lane,
    subroutine,
)


class Estimate(NamedTuple):
    """``samples = gain @ s + offset + noise``."""

    gain: Floats
    offset: Floats
    noise_variance: Floats


class Estimator:
    """Fits each lane to ``(pilots, leds)`` known currents and a constant.

    The fit's errors add about ``(leds + 1) / pilots`` of the noise variance to a payload that is
    distributed like the pilots, whatever the channel's condition.
    """

    def __init__(self, currents: Floats) -> None:
        pilots, leds = currents.shape
        shifted = currents - currents[0]  # an LED that never changes is then exactly zero
        slopes = np.linalg.pinv(shifted - shifted.mean(axis=0), rtol=1e-10)
        self._weights = np.vstack([slopes, 1 / pilots - currents.mean(axis=0) @ slopes])
        self._weights = np.ascontiguousarray(self._weights)
        self._currents = np.ascontiguousarray(currents.T)
        self._leds = leds

    def __call__(self, samples: Floats) -> Estimate:
        """``samples`` is ``(pilots, lanes)`` and lane-major."""
        lanes = samples.shape[1]
        estimate = Estimate(np.empty((lanes, self._leds)), np.empty(lanes), np.empty(lanes))
        _fit(samples, self._weights, self._currents, *estimate)
        return estimate


@kernel
def _fit(
    samples: Samples,
    weights: Matrix,
    currents: Matrix,
    gain: MatrixOut,
    offset: VectorOut,
    variance: VectorOut,
) -> None:
    leds, pilots = currents.shape
    y, fitted = np.empty(pilots), np.empty(leds + 1)
    for index in range(samples.shape[1]):
        x = lane(samples, index)
        for i in range(pilots):
            y[i] = x[i] - x[0]  # so that a large offset costs no digits
        for row in range(leds + 1):
            fitted[row] = _dot(weights[row], y)
        for led in range(leds):
            slope, sent = fitted[led], currents[led]
            gain[index, led] = slope
            for i in range(pilots):
                y[i] -= slope * sent[i]
        constant = fitted[leds]
        for i in range(pilots):
            y[i] -= constant
        offset[index] = constant + x[0]
        variance[index] = _dot(y, y) / (pilots - leds - 1)


@subroutine
def _dot(a: Floats, b: Floats) -> float:
    """Four sums side by side, as one would wait for each addition in turn."""
    s0 = s1 = s2 = s3 = 0.0
    fours = len(a) // 4
    for i in range(fours):
        s0 += a[4 * i] * b[4 * i]
        s1 += a[4 * i + 1] * b[4 * i + 1]
        s2 += a[4 * i + 2] * b[4 * i + 2]
        s3 += a[4 * i + 3] * b[4 * i + 3]
    for i in range(4 * fours, len(a)):
        s0 += a[i] * b[i]
    return (s0 + s1) + (s2 + s3)
