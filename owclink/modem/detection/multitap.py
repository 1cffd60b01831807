"""MIMO equalisers with memory: trained on pilots, or solved for a known channel."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from owclink._support import checks
from owclink._support.arrays import Floats
from owclink._support.compiled import Cube, Samples, SamplesOut, Vector, fma, kernel, lane
from owclink.errors import InputError
from owclink.modem.detection.linear import checked_channel
from owclink.modem.signals.signals import SignalSet

MAX_TAPS = 128
MAX_WEIGHTS = 1024
"""The most taps times photodiodes."""
_MAX_UNKNOWNS = 8192
_TILE = 512


@dataclass(frozen=True, eq=False)
class MultiTapFilter:
    """``ŝ[t - delay] = bias + Σ_k weights[:, :, k] @ y[t - k]``."""

    weights: Floats
    """``(leds, photodiodes, taps)``."""
    bias: Floats
    """``(leds,)``."""
    delay: int
    mean_squared_error: float
    """``E‖ŝ - s‖² / leds``, in A²."""


def wiener_filter(
    response: ArrayLike, signals: SignalSet, noise_variance: ArrayLike, *, taps: int
) -> MultiTapFilter:
    """The filter of ``taps`` taps, and its delay, with the least mean squared error.

    The channel is ``y[t] = Σ_k response[:, :, k] @ s[t - k] + noise``, with ``response`` of shape
    ``(photodiodes, leds, length)``, independent symbols, and white noise of one variance or one a
    photodiode.

    >>> from owclink import modem
    >>> best = wiener_filter([[[0.0, 2.0]]], modem.flim(leds=1), noise_variance=0, taps=1)
    >>> best.weights.round(12), best.delay
    (array([[[0.5]]]), 1)
    """
    echoes = checks.finite_array("response [photodiode, led, tap]", response, (None, None, None))
    steady, variances = checked_channel(echoes.sum(axis=2), signals, noise_variance)
    lanes, leds, length = echoes.shape
    taps = checked_taps(taps, lanes)
    span = length + taps - 1
    checks.whole("the response's length", length, 1, _MAX_UNKNOWNS // leds)

    # Samples and symbols as mixtures of white sources: those of each past symbol, then the noise.
    values, directions = np.linalg.eigh(signals.autocorrelation - np.outer(*[signals.mean] * 2))
    root = directions * np.sqrt(values.clip(0))
    heard = np.zeros((span, leds, lanes, taps))
    for tap in range(taps):
        heard[tap : tap + length, :, :, tap] = np.einsum("plk,lu->kup", echoes, root)
    noise = np.diag(np.repeat(np.sqrt(variances), taps))
    design = np.vstack([heard.reshape(span * leds, -1), noise])
    basis, inverse = _decomposed(design)
    explained = np.einsum("ul,dur->dlr", root.T, basis[: span * leds].reshape(span, leds, -1))
    delay = int((explained**2).sum(axis=(1, 2)).argmax())
    wanted = np.zeros((len(design), leds))
    wanted[delay * leds : (delay + 1) * leds] = root.T
    solution = inverse @ explained[delay].T
    weights = np.ascontiguousarray(solution.T).reshape(leds, lanes, taps)
    bias = signals.mean - weights.sum(axis=2) @ steady @ signals.mean
    error = ((design @ solution - wanted) ** 2).sum() / leds
    return MultiTapFilter(weights, bias, delay, float(error))


def train_filter(samples: Floats, currents: Floats, taps: int) -> MultiTapFilter:
    """The least-squares filter from ``(pilots, lanes)`` samples to ``(pilots, leds)`` currents.

    Every delay below ``taps`` is tried. With ``n`` weights an LED, the error is about
    ``pilots / (pilots - n)`` times the Wiener filter's.
    """
    lanes, leds = samples.shape[1], currents.shape[1]
    design = sliding_window_view(samples, taps, axis=0)[:, :, ::-1].reshape(-1, lanes * taps)
    wanted = sliding_window_view(currents, taps, axis=0)[:, :, ::-1].reshape(-1, leds * taps)
    design_mean, wanted_mean = design.mean(axis=0), wanted.mean(axis=0)
    basis, inverse = _decomposed(design - design_mean)
    wanted = wanted - wanted_mean
    explained = basis.T @ wanted
    errors = ((wanted - basis @ explained) ** 2).sum(axis=0).reshape(leds, taps).mean(axis=0)
    delay = int(errors.argmin())
    solution = inverse @ explained[:, delay::taps]
    rows, unknowns = len(design), lanes * taps + 1
    return MultiTapFilter(
        np.ascontiguousarray(solution.T).reshape(leds, lanes, taps),
        wanted_mean[delay::taps] - design_mean @ solution,
        delay,
        float(errors[delay] * rows / (rows - unknowns) ** 2),  # as expected on fresh symbols
    )


def checked_taps(taps: int, lanes: int) -> int:
    taps = checks.whole("taps", taps, 1, MAX_TAPS)
    if taps * lanes > MAX_WEIGHTS:
        raise InputError(
            f"{taps} taps on {lanes} photodiodes make {taps * lanes:,} weights an LED, and the "
            f"limit is {MAX_WEIGHTS:,}; use at most {MAX_WEIGHTS // lanes} taps"
        )
    return taps


def _decomposed(design: Floats) -> tuple[Floats, Floats]:
    """An orthonormal basis of the columns, and the matrix that turns ``design`` into it."""
    left, values, right = np.linalg.svd(design, full_matrices=False)
    kept = values > 1e-13 * values[0]
    return left[:, kept], right[kept].T / values[kept]


@kernel
def apply_filter(samples: Samples, weights: Cube, bias: Vector, out: SamplesOut) -> None:
    """``samples`` starts ``taps - 1`` items before the newest one of the first output."""
    leds, lanes, taps = weights.shape
    last = taps - 1
    for start in range(0, len(out), _TILE):
        for led in range(leds):
            y = lane(out, led)[start : start + _TILE]
            for i in range(len(y)):
                y[i] = bias[led]
            for index in range(lanes):
                x, w = lane(samples, index)[start:], weights[led, index]
                # Four taps a pass; those past the last one get a weight of zero.
                for tap in range(0, taps, 4):
                    age = last - tap
                    x0, x1 = x[age:], x[max(age - 1, 0) :]
                    x2, x3 = x[max(age - 2, 0) :], x[max(age - 3, 0) :]
                    w0 = w[tap]
                    w1 = w[tap + 1] if age >= 1 else 0.0
                    w2 = w[tap + 2] if age >= 2 else 0.0
                    w3 = w[tap + 3] if age >= 3 else 0.0
                    for i in range(len(y)):
                        y[i] = fma(w3, x3[i], fma(w2, x2[i], fma(w1, x1[i], fma(w0, x0[i], y[i]))))
