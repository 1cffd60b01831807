"""Root-raised-cosine pulses, and the filters that send and match them."""

import math
from fractions import Fraction

import numpy as np

from owclink._support import checks
from owclink._support.arrays import Floats
from owclink.modem.waveform.resampling import Resampler

MATCHED_SAMPLES = 4
"""Samples a symbol after the matched filter."""


def check_rolloff(rolloff: float) -> float:
    return checks.number("rolloff", rolloff, 0.1, 1)


def reach_symbols(rolloff: float) -> int:
    """Where the pulse is cut off, each side. Symbols then disturb each other by under −40 dB."""
    return max(6, math.ceil(3 / rolloff))


def root_raised_cosine(symbols: Floats, rolloff: float) -> Floats:
    """The pulse of unit energy and unit area, at times in symbols.

    This form, the transform of the spectrum's flat part and of its flanks, has no poles.

    >>> float(root_raised_cosine(np.zeros(1), 0.5)[0].round(4))  # 1 − β + 4β/π
    1.1366
    """
    flat = (1 - rolloff) * np.sinc((1 - rolloff) * symbols)
    flanks = [
        np.sinc(rolloff * symbols + shift) * np.cos(np.pi * (symbols + shift))
        for shift in (0.25, -0.25)
    ]
    return flat + rolloff * (flanks[0] + flanks[1])


def raised_cosine(symbols: Floats, rolloff: float) -> Floats:
    """The pulse after its matched filter: 1 at 0, and 0 at every other symbol."""
    window = np.sinc(rolloff * symbols + 0.5) + np.sinc(rolloff * symbols - 0.5)
    return np.sinc(symbols) * window * (np.pi / 4)


def shaping_filter(samples_per_symbol: int, rolloff: float) -> Resampler:
    return Resampler(
        lambda symbols: root_raised_cosine(symbols, rolloff),
        reach_symbols(rolloff),
        Fraction(1, samples_per_symbol),
    )


def matched_filter(samples_per_symbol: Fraction, rolloff: float) -> Resampler:
    return Resampler(
        lambda samples: root_raised_cosine(samples / float(samples_per_symbol), rolloff),
        float(reach_symbols(rolloff) * samples_per_symbol),
        samples_per_symbol / MATCHED_SAMPLES,
    )
