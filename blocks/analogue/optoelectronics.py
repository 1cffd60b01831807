"""From current to light, and back."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from owclink._support import checks
from owclink._support.arrays import Floats
from owclink._support.calls import Call, Then, run
from owclink._support.compiled import Samples, SamplesOut, Vector, bits_of, fma, kernel, lane
from owclink.blocks.clipping import clipping
from owclink.blocks.state import ChannelState, LinkBlock, bent
from owclink.errors import InputError
from owclink.optics import LedCurve
from owclink.runtime import Stream
from owclink.runtime.tiled import TiledBlock


class Led(LinkBlock, TiledBlock):
    """Turns each lane's current into optical power.

    A legal current is ``off_a`` or lies within ``current_a``. Any other goes to the nearest legal
    one and is counted in ``clipped``. The channel state follows the best straight line through
    the signal set's levels, and what the limits or a curve move off that line is distortion.
    """

    current_a: tuple[float, float] = (0.5, 0.8)
    """The lower and upper limit of a lit LED."""
    off_a: float | None = 0.0
    """The current of an LED that is off, from 0 to the lower limit. With ``None`` it is never off
    and simply clips to ``current_a``, which suits a continuous waveform."""
    watts_per_amp: float | None = None
    """The slope of a linear LED; 1 by default."""
    curve: LedCurve | None = None
    """Measured power against current, in place of the slope."""
    predistort: bool = False
    """Whether the driver undoes the curve, making power proportional to the current asked for."""

    def check(self) -> None:
        low, high = checks.interval("current_a", self.current_a, 0)
        off = low if self.off_a is None else checks.number("off_a", self.off_a, 0, low)
        self._limits = off, low, high
        self.clipped = 0
        self._slope, self._intercept, self._bends = 1.0, 0.0, None
        if self.curve is None:
            if self.predistort:
                raise InputError("predistort needs a curve to undo")
            if self.watts_per_amp is not None:
                self._slope = checks.positive("watts_per_amp", self.watts_per_amp)
        elif self.watts_per_amp is not None:
            raise InputError("give watts_per_amp or a curve, not both")
        elif self.predistort:
            self._slope = float(self.curve.power_w(high)) / high
        else:
            dark_w, full_w = self.curve.power_w([off, high]).tolist()
            self._slope = (full_w - dark_w) / (high - off)
            self._intercept = dark_w - self._slope * off
            knots = self.curve.currents_a
            currents = np.unique([off, low, high, *knots[(knots > low) & (knots < high)]])
            powers = self.curve.power_w(currents)
            self._bends = currents, powers, np.append(np.diff(powers) / np.diff(currents), 0.0)

    def follow(self, state: ChannelState) -> ChannelState:
        straight = state.scaled(self._slope, self._intercept)
        return bent(state, lambda levels, out: run(self._shining(levels, out)), straight)

    def _calls(self, currents: Floats, out: Floats) -> Iterator[Call]:
        return self._shining(currents, out, self._count)

    def _count(self, clipped: int) -> None:
        self.clipped += clipped

    def warnings(self) -> Iterable[str]:
        off, low, high = self._limits
        limits = f"the range from {low:g} to {high:g} A"
        if off < low:
            limits += f", or to {off:g} A for off; check current_a and off_a against the signal"
        return clipping(self, self.clipped, self.output_streams[0].lanes, limits)

    def _shining(self, currents: Floats, out: Floats, count: Then | None = None) -> Iterator[Call]:
        slope = 1.0 if self._bends else self._slope
        yield Call(_limit, (currents, *self._limits, slope, out), count)
        if self._bends:
            yield Call(_bend, (*self._bends, out))


class Photodiode(LinkBlock, TiledBlock):
    """Turns each lane's optical power into current."""

    responsivity_a_per_w: ArrayLike = 1.0
    """One number, or one a lane."""
    offset_a: ArrayLike = 0.0
    """The steady current, from ambient light or the dark, that the front end leaves in."""

    live_settings = ("responsivity_a_per_w", "offset_a")

    def check(self) -> None:
        gain = checks.finite_array("responsivity_a_per_w", self.responsivity_a_per_w)
        offset = checks.finite_array("offset_a", self.offset_a)
        if (gain < 0).any():
            raise InputError("responsivity_a_per_w cannot be negative")
        self.input_lanes = checks.lanes_of(responsivity_a_per_w=gain, offset_a=offset)
        self._is_identity = bool((gain == 1).all() and not offset.any())
        if self.output_streams:
            self.setup(self.output_streams[0])

    def setup(self, stream: Stream) -> None:
        self._gain = np.full(stream.lanes, self.responsivity_a_per_w, np.float64)
        self._offset = np.full(stream.lanes, self.offset_a, np.float64)

    def follow(self, state: ChannelState) -> ChannelState:
        return state.scaled(self._gain, self._offset)

    def work(self, powers: Floats) -> Floats:
        return powers if self._is_identity else super().work(powers)

    def _calls(self, powers: Floats, out: Floats) -> Iterator[Call]:
        yield Call(_scale, (powers, self._gain, self._offset, out))


@kernel
def _limit(
    currents: Samples, off: float, low: float, high: float, slope: float, out: SamplesOut
) -> int:
    clipped, turn_on = 0, (off + low) / 2
    for index in range(currents.shape[1]):
        x, y = lane(currents, index), lane(out, index)
        signs = np.uint64(0)  # a current out of range makes one of the two differences negative
        for i in range(len(x)):  # most links clip nothing, and this costs half as much
            signs |= np.uint64(0) if x[i] == off else bits_of(x[i] - low) | bits_of(high - x[i])
            y[i] = slope * x[i]
        for i in range(len(x) if signs >> np.uint64(63) else 0):
            legal = off if x[i] < turn_on else min(max(x[i], low), high)
            clipped += abs(legal - x[i]) > 1e-12  # a rounding error is not clipping
            y[i] = slope * legal
    return clipped


@kernel
def _bend(knots: Vector, powers: Vector, slopes: Vector, values: SamplesOut) -> None:
    """Interpolates in place. The search has no branch that the data decides."""
    for index in range(values.shape[1]):
        y = lane(values, index)
        for i in range(len(y)):
            knot, span = 0, len(knots)
            while span > 1:
                half = span // 2
                knot += half * (knots[knot + half] <= y[i])
                span -= half
            y[i] = fma(y[i] - knots[knot], slopes[knot], powers[knot])


@kernel
def _scale(samples: Samples, gain: Vector, offset: Vector, out: SamplesOut) -> None:
    for index in range(samples.shape[1]):
        x, y, factor, shift = lane(samples, index), lane(out, index), gain[index], offset[index]
        for i in range(len(x)):
            y[i] = fma(x[i], factor, shift)
