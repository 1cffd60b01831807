"""Filters that change the sample rate of a stream, and round alike wherever it is cut."""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from owclink._support.arrays import Floats, lane_major
from owclink._support.compiled import Matrix, Samples, SamplesOut, fma, kernel, lane
from owclink._support.history import History

_MAX_PHASES = 2048
_MAX_TAPS = 1 << 22
_MAX_DENOMINATOR = 1 << 32
_TILE = 512


class Resampler:
    """``y[k] = Σ x[n] pulse(k step − n)``, scaled so that a constant passes unchanged.

    ``pulse`` takes times in input items, and is zero beyond ``±reach``. There is no delay: output
    is held back until its input is known, and the stream's ends are extended by repeating them.

    >>> double = Resampler(lambda t: 1 - abs(t), reach=1, step=Fraction(1, 2))
    >>> double.push(np.array([[0.0], [2.0], [6.0]])).ravel(), double.finish().ravel()
    (array([0., 1.]), array([2., 4., 6., 6.]))
    """

    def __init__(self, pulse: Callable[[Floats], Floats], reach: float, step: Fraction) -> None:
        self.step = step.limit_denominator(_MAX_DENOMINATOR)
        self.made = 0
        self._before = math.ceil(reach)
        self._width = (2 * self._before + 4) & -4  # the kernels take four taps a pass
        phases = min(self.step.denominator, _MAX_PHASES, _MAX_TAPS // self._width)
        times = np.arange(phases)[:, None] / phases + self._before - np.arange(self._width)
        taps = np.where(np.abs(times) <= reach, pulse(times), 0.0)
        self.taps: Floats = taps / taps.sum(axis=1, keepdims=True)
        """``(phases, inputs)``."""
        self._history = History(self._before, repeat_first=True)
        self._lanes = 0

    def push(self, chunk: Floats) -> Floats:
        """The outputs that ``(items, lanes)`` more inputs settle."""
        self._lanes = chunk.shape[1]
        self._history.append(lane_major(chunk))
        return self._emit(self._history.end - (self._width - self._before - 1))

    def finish(self) -> Floats:
        """The outputs that were held back."""
        end = self._history.end
        if end:
            self._history.repeat_last(self._width)
        return self._emit(end)

    def _emit(self, end: int) -> Floats:
        """The outputs before the time ``end``."""
        history = self._history
        step, parts = self.step.as_integer_ratio()
        count = max(0, -(-end * parts // step) - self.made)
        out = np.empty((count, self._lanes), order="F")
        if count:
            whole, part = divmod(self.made * step, parts)
            inputs = history.window(whole - self._before, history.end)
            if step == 1 and parts == len(self.taps):
                interpolate(inputs, self.taps, out)
            else:
                _resample(inputs, self.taps, part, *divmod(step, parts), parts, out)
            self.made += count
            history.forget_before(min(self.made * step // parts - self._before, history.end - 1))
        return out


@kernel
def interpolate(samples: Samples, taps: Matrix, out: SamplesOut) -> None:
    """``out[i × phases + p] = Σ taps[p, j] samples[i + j]``, for a multiple of four taps."""
    phases, width = taps.shape
    items = out.shape[0] // phases
    total = np.empty(_TILE)
    for index in range(out.shape[1]):
        x, y = lane(samples, index), lane(out, index)
        for start in range(0, items, _TILE):
            count = min(_TILE, items - start)
            for phase in range(phases):
                for i in range(count):
                    total[i] = 0.0
                for j in range(0, width, 4):
                    w0, w1 = taps[phase, j], taps[phase, j + 1]
                    w2, w3 = taps[phase, j + 2], taps[phase, j + 3]
                    near = x[start + j :]
                    for i in range(count):
                        half = fma(w1, near[i + 1], fma(w0, near[i], total[i]))
                        total[i] = fma(w3, near[i + 3], fma(w2, near[i + 2], half))
                target = y[start * phases + phase :]
                for i in range(count):
                    target[np.uint64(i * phases)] = total[i]


@kernel
def _resample(
    samples: Samples,
    taps: Matrix,
    first_part: int,
    whole_step: int,
    part_step: int,
    parts: int,
    out: SamplesOut,
) -> None:
    """Any step. Time is counted in whole inputs and ``parts`` of one, so it never drifts."""
    phases, width = taps.shape
    for index in range(out.shape[1]):
        x, y = lane(samples, index), lane(out, index)
        whole, part = 0, first_part
        for k in range(len(y)):
            w, near = taps[part * phases // parts], x[whole:]
            a = b = c = d = 0.0
            for j in range(width // 4):
                a, b = fma(w[4 * j], near[4 * j], a), fma(w[4 * j + 1], near[4 * j + 1], b)
                c, d = fma(w[4 * j + 2], near[4 * j + 2], c), fma(w[4 * j + 3], near[4 * j + 3], d)
            y[k] = (a + b) + (c + d)
            whole, part = whole + whole_step, part + part_step
            if part >= parts:
                whole, part = whole + 1, part - parts
