"""Symbol timing from the signal alone, with no loop that could hang or need to pull in.

The square of a pulse train has a tone at the symbol rate, whose phase is the timing (Oerder and
Meyr's estimator). The tone is measured on each block of symbols and averaged over a window centred
on it, so a clock that is off causes no lag, and a jump is forgotten once it leaves the window.
"""

import math

import numpy as np

from owclink._support.arrays import Floats, lane_major
from owclink._support.compiled import (
    Matrix,
    MatrixOut,
    Samples,
    SamplesOut,
    Vector,
    VectorOut,
    fma,
    kernel,
    lane,
)
from owclink._support.history import History
from owclink.modem.waveform.clock_offset import ClockOffset
from owclink.modem.waveform.pulses import MATCHED_SAMPLES, raised_cosine
from owclink.modem.waveform.resampling import interpolate

BLOCK_SYMBOLS = 32
_BLOCK = BLOCK_SYMBOLS * MATCHED_SAMPLES
_HALF_SYMBOL = MATCHED_SAMPLES // 2
_PREFILTER_REACH = 20
_LOOK_BACK = _HALF_SYMBOL + _BLOCK // 2 + _PREFILTER_REACH  # from a knot, for its tone
_ROUNDING = 1e-24  # a steady level leaves a tone of less than this share of its square


class SymbolClock:
    """Takes the matched filter's output, at four samples a symbol, and picks out the symbols.

    Knot ``b`` lies half a symbol before the sample ``b × _BLOCK``. The timing is estimated at
    each knot and is linear between them, so it does not depend on how the stream is cut.
    """

    def __init__(self, rolloff: float, window_symbols: int) -> None:
        self._side = max(1, round(window_symbols / BLOCK_SYMBOLS / 2))
        self._weights = self._side + 1.0 - np.abs(np.arange(-self._side, self._side + 1))
        self._prefilter = _prefilter(rolloff)
        self._history = History(_LOOK_BACK, repeat_first=True)
        self._tones = np.zeros((self._side, 2))  # from knot `_knot - _side` on
        self._knot = 0
        self._state = np.zeros(2)  # how far the next symbol lies past the knot; the tone's phase
        self.offset = ClockOffset(BLOCK_SYMBOLS)

    def push(self, chunk: Floats) -> tuple[Floats, Floats]:
        """The symbols that more samples settle, and the time of each, in samples."""
        self._history.append(lane_major(chunk))
        return self._advance()

    def finish(self) -> tuple[Floats, Floats]:
        """The symbols that were held back."""
        end = self._history.end
        if not end:
            return np.empty((0, 0)), np.empty(0)
        self._history.repeat_last((self._side + 3) * _BLOCK)
        symbols, times = self._advance()
        count = np.searchsorted(times, end - _HALF_SYMBOL)
        return symbols[:count], times[:count]

    def _advance(self) -> tuple[Floats, Floats]:
        oldest = self._knot * _BLOCK - _LOOK_BACK
        self._history.forget_before(oldest)
        samples = self._history.window(oldest, self._history.end)
        self._measure_tones(samples[(len(self._tones) - self._side) * _BLOCK :])
        spans = len(self._tones) - 2 * self._side - 1
        if spans <= 0:
            return samples[:0], np.empty(0)
        times = np.empty(spans * (BLOCK_SYMBOLS + 1))
        count = _strobe(self._tones, self._weights, self._knot, self._state, times)
        symbols = np.empty((count, samples.shape[1]), order="F")
        _sample(samples, oldest, times, symbols)
        self._knot += spans
        self._tones = self._tones[spans:]
        return symbols, times[:count]

    def _measure_tones(self, samples: Floats) -> None:
        blocks = (len(samples) - self._prefilter.size) // _BLOCK
        if blocks > 0:
            filtered = np.empty((blocks * _BLOCK, samples.shape[1]), order="F")
            interpolate(samples, self._prefilter, filtered)
            tones = np.zeros((blocks, 2))
            _tones(filtered, tones)
            level = np.abs(samples[: blocks * _BLOCK : _BLOCK]).max(axis=1, keepdims=True)
            is_real = np.abs(tones).max(axis=1, keepdims=True) > _ROUNDING * level**2
            self.offset.push(tones * is_real)
            self._tones = np.concatenate([self._tones, tones])


def _prefilter(rolloff: float) -> Floats:
    """Makes the spectrum even about half the symbol rate, so that the data add no jitter.

    It passes no DC, which would otherwise drown the tone.
    """
    symbols = np.arange(-_PREFILTER_REACH, _PREFILTER_REACH + 1) / MATCHED_SAMPLES
    taper = np.cos(np.pi * symbols / (2 * symbols[-1] + 2))
    taps = raised_cosine(symbols, rolloff) * np.cos(2 * np.pi * symbols) * taper
    taps -= taper * (taps.sum() / taper.sum())
    return np.pad(taps, (0, -len(taps) % 4))[None]


@kernel
def _tones(filtered: Samples, out: MatrixOut) -> None:
    """Each block's tone as (cos, sin) of its lag. A block begins half a symbol off the grid."""
    for index in range(filtered.shape[1]):
        for block in range(len(out)):
            x = lane(filtered, index)[block * _BLOCK :]
            cos = sin = 0.0
            for k in range(BLOCK_SYMBOLS):
                cos += x[4 * k + 2] * x[4 * k + 2] - x[4 * k] * x[4 * k]
                sin += x[4 * k + 3] * x[4 * k + 3] - x[4 * k + 1] * x[4 * k + 1]
            out[block, 0] += cos
            out[block, 1] += sin


@kernel
def _strobe(
    tones: Matrix, weights: Vector, first_knot: int, state: VectorOut, times: VectorOut
) -> int:
    """Fills in the times of the symbols between the knots, and returns how many there are."""
    ahead, lag = state[0], state[1]  # in symbols
    count = 0
    for knot in range(0 if first_knot == 0 else 1, len(tones) - len(weights) + 1):
        cos = sin = 0.0
        for j in range(len(weights)):
            cos += weights[j] * tones[knot + j, 0]
            sin += weights[j] * tones[knot + j, 1]
        previous, lag = lag, math.atan2(sin, cos) / (2 * math.pi)
        if knot == 0:
            ahead = lag + 0.5
            continue
        drift = lag - previous - math.floor(lag - previous + 0.5)
        span = BLOCK_SYMBOLS - drift
        origin = (first_knot + knot - 1) * _BLOCK - _HALF_SYMBOL
        while ahead < span:
            times[count] = origin + ahead * (_BLOCK / span)
            count += 1
            ahead += 1.0
        ahead -= span
    state[0], state[1] = ahead, lag
    return count


@kernel
def _sample(samples: Samples, start: int, times: Vector, out: SamplesOut) -> None:
    """Lagrange interpolation through the six nearest samples."""
    for k in range(out.shape[0]):
        whole = math.floor(times[k])
        u = times[k] - whole
        a, b, c, d, e, f = u + 2, u + 1, u, u - 1, u - 2, u - 3
        ab, cd, ef = a * b, c * d, e * f
        w0, w1 = b * cd * ef * (-1 / 120), a * cd * ef * (1 / 24)
        w2, w3 = ab * d * ef * (-1 / 12), ab * c * ef * (1 / 12)
        w4, w5 = ab * cd * f * (-1 / 24), ab * cd * e * (1 / 120)
        for index in range(out.shape[1]):
            x = lane(samples, index)[whole - start - 2 :]
            near = fma(w2, x[2], fma(w1, x[1], w0 * x[0]))
            out[k, index] = fma(w5, x[5], fma(w4, x[4], fma(w3, x[3], near)))
