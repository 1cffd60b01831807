"""Flat MIMO channels: one gain from each LED to each photodiode, which may change with time."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from owclink._support import checks
from owclink._support.arrays import Floats
from owclink._support.calls import Call
from owclink._support.mixing import convolve_moving, mix
from owclink.blocks.analogue.stepping import OpticalPath, SteppedChannel
from owclink.blocks.state import ChannelState, LinkBlock
from owclink.optics import GainTrace
from owclink.runtime import Stream
from owclink.runtime.tiled import TiledBlock


class MatrixChannel(LinkBlock, TiledBlock):
    """``y = H s`` with a given matrix."""

    gain: ArrayLike
    """``H[photodiode, led]``."""

    live_settings = ("gain",)

    def check(self) -> None:
        shape = self._matrix.shape if self.output_streams else (None, None)
        self._matrix: Floats = checks.finite_array("gain", self.gain, shape)
        self.input_lanes = self._matrix.shape[1]
        self._no_offset = np.zeros(len(self._matrix))

    def setup(self, stream: Stream) -> Stream:
        return stream.like(lanes=len(self._matrix))

    def follow(self, state: ChannelState) -> ChannelState:
        return state.mixed(self._matrix)

    def _calls(self, samples: Floats, out: Floats) -> Iterator[Call]:
        if self._assume_state(samples):
            self.announce()
        yield Call(mix, (samples, self._matrix, self._no_offset, out))


class VaryingChannel(SteppedChannel, TiledBlock):
    """A channel whose gain is a function of time. Subclasses define ``gains_at``.

    The gain is evaluated every ``step_s``, whatever the chunk size.
    """

    def gains_at(self, times_s: Floats) -> Floats:
        """``(T, photodiodes, leds)``."""
        raise NotImplementedError

    def _values_at(self, times_s: Floats) -> Floats:
        return self.gains_at(times_s)

    def setup(self, stream: Stream) -> Stream:
        photodiodes, self.input_lanes = self._start_steps(stream.rate_hz)
        self._no_offset = np.zeros(photodiodes)
        return stream.like(lanes=photodiodes)

    def follow(self, state: ChannelState) -> ChannelState:
        return state.mixed(self._told_at(self.first_item))

    def max_items(self) -> int:
        return self._items_left(self.first_item)

    def _calls(self, samples: Floats, out: Floats) -> Iterator[Call]:
        if self._assume_state(samples):
            self.announce()
        if self._seek(self.first_item):
            self.announce()
        if self._drift is None:
            yield Call(mix, (samples, self._value, self._no_offset, out))
        else:
            into_step = self.first_item % self._step_items
            line = self._value[..., None], self._drift[..., None]
            yield Call(convolve_moving, (samples, *line, into_step, out))


class MeasuredChannel(VaryingChannel):
    """A channel that replays measured gains."""

    trace: GainTrace
    """From ``optics.read_gain_trace``."""

    def gains_at(self, times_s: Floats) -> Floats:
        return self.trace.at(times_s)


class OpticalChannel(OpticalPath, VaryingChannel):
    """Light from fixed LEDs to the photodiodes of a device that follows a trajectory.

    The light's delays are left out; ``MultipathChannel`` has them.
    """

    def gains_at(self, times_s: Floats) -> Floats:
        return self._scene.gain(*self._poses_at(times_s))
