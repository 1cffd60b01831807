"""Flat MIMO channels: one gain from each LED to each photodiode, which may change with time."""

from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from owclink._support import checks
from owclink._support.arrays import Floats
from owclink._support.mixing import mix, mix_moving
from owclink.blocks.state import ChannelState, LinkBlock
from owclink.errors import InputError
from owclink.mobility import Body, Standing, Trajectory, cylinders
from owclink.optics import GainTrace, Leds, Photodiodes, Room, Scene
from owclink.runtime import Stream

_BATCH_STEPS = 128


class MatrixChannel(LinkBlock):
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

    def work(self, samples: Floats) -> Floats:
        if self._assume_state(samples):
            self.announce()
        out = self.new_chunk(len(samples))
        mix(samples, self._matrix, self._no_offset, out)
        return out


class VaryingChannel(LinkBlock):
    """A channel whose gain is a function of time. Subclasses define ``gains_at``.

    The gain is evaluated every ``step_s``, whatever the chunk size.
    """

    _: KW_ONLY
    step_s: float = 2e-3
    """The channel's time step; at least one item."""
    smooth: bool = False
    """Whether the gain moves in a line from one step to the next, as pilots should see it, or
    holds. The channel state is exact if it holds, and that of the step's middle if it moves."""

    def gains_at(self, times_s: Floats) -> Floats:
        """``(T, photodiodes, leds)``."""
        raise NotImplementedError

    def _is_still(self) -> bool:
        return False

    def check(self) -> None:
        checks.positive("step_s", self.step_s)

    def setup(self, stream: Stream) -> Stream:
        photodiodes, self.input_lanes = self.gains_at(np.zeros(1)).shape[1:]
        self._no_offset = np.zeros(photodiodes)
        self._rate_hz = stream.rate_hz
        self._moves = not self._is_still()
        self._step_items = max(1, round(self.step_s * stream.rate_hz)) if self._moves else 1 << 62
        self._step = self._batch = -1
        return stream.like(lanes=photodiodes)

    def follow(self, state: ChannelState) -> ChannelState:
        self._seek()
        return state.mixed(self._told)

    def on_message(self, topic: str, value: Any) -> None:
        self._step = self._batch = -1  # the gains worked out ahead may no longer hold
        super().on_message(topic, value)

    def max_items(self) -> int:
        return self._step_items - self.first_item % self._step_items

    def work(self, samples: Floats) -> Floats:
        if self._assume_state(samples) | self._seek():
            self.announce()
        out = self.new_chunk(len(samples))
        if self.smooth and self._moves:
            into_step = self.first_item % self._step_items
            mix_moving(samples, self._gain, self._drift, into_step, out)
        else:
            mix(samples, self._gain, self._no_offset, out)
        return out

    def _seek(self) -> bool:
        """Moves to the step of the current item, and returns whether that is a new one."""
        step = self.first_item // self._step_items
        if step == self._step:
            return False
        self._step = step
        batch, index = divmod(step, _BATCH_STEPS)
        if batch != self._batch:
            self._batch = batch
            steps = batch * _BATCH_STEPS + np.arange(_BATCH_STEPS + 1 if self._moves else 2)
            times_s = steps.astype(float) * (self._step_items / self._rate_hz if self._moves else 0)
            self._gains = checks.finite_array("the channel's gain", self.gains_at(times_s))
            change = np.diff(self._gains, axis=0)
            self._drifts = change / self._step_items
            self._middles = self._gains[:-1] + change / 2 if self.smooth else self._gains
        self._gain, self._drift = self._gains[index], self._drifts[index]
        self._told = self._middles[index]
        return True


class MeasuredChannel(VaryingChannel):
    """A channel that replays measured gains."""

    trace: GainTrace
    """From ``optics.read_gain_trace``."""

    def gains_at(self, times_s: Floats) -> Floats:
        return self.trace.at(times_s)


class OpticalChannel(VaryingChannel):
    """Light from fixed LEDs to the photodiodes of a device that follows a trajectory."""

    leds: Leds
    """Where they are, and their beams."""
    photodiodes: Photodiodes
    """Where they are on the device, and what they see."""
    trajectory: Trajectory
    """Of the device."""
    room: Room | None = None
    """Adds reflections. Their delays are left out; ``DispersiveChannel`` has them."""
    bodies: Sequence[Body] = ()
    """People who cast shadows."""

    def check(self) -> None:
        super().check()
        if not isinstance(self.trajectory, Trajectory):
            raise InputError(
                f"trajectory must be a Trajectory, such as mobility.Standing([0, 0, 1.44]), "
                f"not {self.trajectory!r}"
            )
        self._scene = Scene(self.leds, self.photodiodes, self.room)
        if self.room is not None:
            self.trajectory.check_inside(self.room.size_m)
        self.input_lanes = len(self.leds)

    def gains_at(self, times_s: Floats) -> Floats:
        poses = self.trajectory.poses(times_s)
        bodies = cylinders(self.bodies, times_s) if self.bodies else None
        return self._scene.gain(poses.position_m, poses.rotation, bodies)

    def _is_still(self) -> bool:
        paths = [self.trajectory, *(body.trajectory for body in self.bodies)]
        return all(type(path) is Standing for path in paths)
