"""Converters between numbers and currents: a range, and a resolution."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from owclink._support import checks
from owclink._support.arrays import Floats
from owclink._support.calls import Call
from owclink._support.compiled import (
    Samples,
    SamplesOut,
    Vector,
    VectorOut,
    bits_of,
    float_of,
    fma,
    kernel,
    lane,
)
from owclink.blocks.clipping import clipping
from owclink.blocks.state import ChannelState, LinkBlock, bent
from owclink.errors import InputError
from owclink.runtime import Stream
from owclink.runtime.tiled import TiledBlock

_HEADROOM = 1.5
_RELEASE = 0.9  # the range shrinks by at most a tenth a period, and grows at once
_MOST_GAIN = 1e6


class _Converter(LinkBlock, TiledBlock):
    range_a: tuple[float, float] | None = None
    """The lowest and highest current; with none, the converter is ideal."""
    bits: int | None = None
    """The resolution: ``2 ** bits`` levels, one on each end of the range."""

    def check(self) -> None:
        self._is_identity = self.range_a is None
        self.clipped = 0
        if self.range_a is None:
            if self.bits is not None:
                raise InputError("bits needs a range_a to divide")
            self._low, self._high, self._step = -math.inf, math.inf, 0.0
            return
        self._low, self._high = checks.interval("range_a", self.range_a)
        levels = math.inf if self.bits is None else 2 ** checks.whole("bits", self.bits, 1, 48)
        self._step = (self._high - self._low) / (levels - 1)

    def setup(self, stream: Stream) -> None:
        self._scale, self._peak = np.ones(stream.lanes), np.zeros(stream.lanes)

    def work(self, samples: Floats) -> Floats:
        return samples if self._is_identity else super().work(samples)

    def _calls(self, samples: Floats, out: Floats) -> Iterator[Call]:
        yield self._rounding(samples, out)._replace(then=self._count)

    def _count(self, clipped: int) -> None:
        self.clipped += clipped

    def warnings(self) -> Iterable[str]:
        lanes = self.output_streams[0].lanes
        return clipping(self, self.clipped, lanes, "the converter's range; check range_a")

    def _rounding(self, samples: Floats, out: Floats) -> Call:
        limits = self._low, self._high, self._step, self._scale
        return Call(_convert, (samples, *limits, self._peak, out))


class Dac(_Converter):
    """A digital-to-analogue converter. ``clipped`` counts the samples outside its range.

    Its rounding moves each level by a fixed amount, so it is distortion and not noise.
    """

    def follow(self, state: ChannelState) -> ChannelState:
        if self._is_identity:
            return state
        return bent(state, lambda levels, out: self._rounding(levels, out).run(), state)


class Adc(_Converter):
    """An analogue-to-digital converter. ``clipped`` counts the samples outside its range.

    Its output is in the input's units whatever its gain control does, and its rounding adds
    ``step² / 12`` to the noise that the receiver is told of.
    """

    gain_control_s: float | None = None
    """How often each lane's range is narrowed to 1.5 times the peak just seen; never by default."""

    def check(self) -> None:
        super().check()
        if self.gain_control_s is not None:
            checks.positive("gain_control_s", self.gain_control_s)
            if self.range_a is None or not self._low <= 0 < self._high:
                raise InputError("gain control needs a range_a from 0 or below to above 0")

    def setup(self, stream: Stream) -> None:
        super().setup(stream)
        seconds = self.gain_control_s
        self._period = max(1, round(seconds * stream.rate_hz)) if seconds else 0

    def follow(self, state: ChannelState) -> ChannelState:
        if self.bits is None:
            return state
        if self._period:
            self._control_gain()
        return state.with_noise(self._scale * self._scale * (self._step**2 / 12))

    def max_items(self) -> int | None:
        return self._period - self.first_item % self._period if self._period else None

    def _calls(self, samples: Floats, out: Floats) -> Iterator[Call]:
        if self._period and self._control_gain():
            self.announce()
        return super()._calls(samples, out)

    _controlled_at = 0

    def _control_gain(self) -> bool:
        if self.first_item % self._period or self.first_item == self._controlled_at:
            return False
        self._controlled_at = self.first_item
        _fit_range(self._peak, self._high, self._scale)
        return True


@kernel
def _fit_range(peak: VectorOut, high: float, scale: VectorOut) -> None:
    for index in range(len(peak)):
        wanted = max(_HEADROOM * peak[index] / high, _RELEASE * scale[index])
        scale[index] = min(max(wanted, 1 / _MOST_GAIN), 1.0)
        peak[index] = 0.0


@kernel
def _convert(
    samples: Samples,
    low: float,
    high: float,
    step: float,
    scale: Vector,
    peak: VectorOut,
    out: SamplesOut,
) -> int:
    clipped = 0
    for index in range(samples.shape[1]):
        x, y = lane(samples, index), lane(out, index)
        bottom, top, size = low * scale[index], high * scale[index], step * scale[index]
        per_size = 1.0 / size
        largest = bits_of(peak[index])  # an integer maximum vectorises, and a float one does not
        for i in range(len(x)):
            held = min(max(x[i], bottom), top)
            clipped += held != x[i]
            largest = max(largest, bits_of(abs(x[i])))
            y[i] = fma(np.rint((held - bottom) * per_size), size, bottom) if step else held
        peak[index] = float_of(largest)
    return clipped
