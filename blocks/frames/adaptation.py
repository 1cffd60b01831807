"""The two ends of a FLIM link whose mode changes from frame to frame.

Its bit streams have as many lanes as the largest mode has bits. A mode uses the first of them.
"""

from typing import Any

import numpy as np

from owclink._support import checks
from owclink._support.arrays import Bytes, Floats
from owclink._support.mixing import mix
from owclink.blocks.frames.framing import FRAME, MODE, FrameStart, modes_of
from owclink.blocks.state import CHANNEL, ChannelState, SymbolMoments
from owclink.errors import GraphError
from owclink.modem.detection.linear import solve_mmse, solve_zf
from owclink.modem.detection.ml import Search
from owclink.modem.framing.frames import Frame
from owclink.modem.framing.modes import Mode
from owclink.runtime import Block, Port, Stream, Tag
from owclink.runtime.chunks import new_chunk


class AdaptiveMapper(Block):
    """Maps each frame's bits in the mode last asked for, by a message or by ``graph.change``.

    Its second output, ``sent``, repeats the bits with tags that say the mode: it is a BerCounter's
    reference. An Eb/N0 downstream refers to the largest mode, so all modes meet the same noise.
    """

    frame: Frame
    """The layout, the same at both ends."""
    mode: Mode | None = None
    """The mode until another is asked for; by default the lowest order on every LED."""

    outputs = ("out", "sent")
    input_dtype = np.uint8
    live_settings = (MODE,)

    _tagged = None

    def check(self) -> None:
        modes = self._modes = modes_of(self.frame)
        self._mode = Mode(modes.orders[0], modes.largest.leds) if self.mode is None else self.mode
        self._signals = modes.signals(self._mode)
        self.input_lanes = modes.largest.bits
        self.group_items = self.frame.payload

    @property
    def sent(self) -> Port:
        return self.port("sent")

    def setup(self, bits: Stream) -> tuple[Stream, Stream]:
        return bits.like(dtype=np.float64, lanes=self.frame.leds), bits

    def on_message(self, topic: str, value: Any) -> None:
        if topic != MODE or value != self._mode:
            super().on_message(topic, value)

    def work(self, bits: Bytes) -> tuple[Floats, Bytes]:
        modes, mode = self._modes, self._mode
        if self.first_item == 0:
            largest = modes.signals(modes.largest)
            moments = SymbolMoments(largest.bits, largest.mean, largest.autocorrelation, self.name)
            self.add_tag(CHANNEL, ChannelState.identity(modes.leds, moments))
        if mode != self._tagged:
            self._tagged = mode
            self.add_tag(MODE, mode)
        out = self.new_chunk(len(bits))
        self._signals.to_currents(bits[:, : mode.bits], out[:, : len(mode.leds)])
        for led in reversed(range(modes.leds)):  # from the first lanes to those of the LEDs
            if led not in mode.leds:
                out[:, led] = modes.off_a
            elif (place := mode.leds.index(led)) != led:
                out[:, led] = out[:, place]
        return out, bits


class AdaptiveDetector(Block):
    """Turns a PilotReceiver's payloads into bits, each in its own mode. Unused lanes are 0."""

    frame: Frame
    """The layout, the same at both ends."""
    detector: str = "mmse"
    """``"mmse"``, ``"zf"`` or ``"ml"``."""

    input_dtype = np.float64
    live_settings = ()

    def check(self) -> None:
        self._modes = modes_of(self.frame)
        checks.one_of("detector", self.detector, ("mmse", "zf", "ml"))
        self._mode: Mode | None = None
        self._prepared: Mode | None = None
        self._framed = False

    def setup(self, samples: Stream) -> Stream:
        return samples.like(dtype=np.uint8, lanes=self._modes.largest.bits)

    def on_tag(self, tag: Tag) -> Tag | None:
        if tag.key == FRAME:
            self._framed = True
            self._mode = tag.value.mode if isinstance(tag.value, FrameStart) else None
        elif tag.key == CHANNEL:
            if self._mode is not None:
                self._tune(self._mode, tag.value)
            return None
        return tag

    def _tune(self, mode: Mode, state: ChannelState) -> None:
        if mode != self._prepared:
            self._prepared, self._signals = mode, self._modes.signals(mode)
            if self.detector == "ml":
                self._search = Search(self._signals, len(state.gain))
        gain, offset = state.gain.take(mode.leds, axis=1), state.offset
        if self._modes.off_a:
            offset = offset + self._modes.off_a * (state.gain.sum(axis=1) - gain.sum(axis=1))
        if self.detector == "ml":
            self._search.tune(gain, offset, state.noise_variance)
            return
        self._filter = np.empty(gain.shape[::-1])
        if self.detector == "mmse":
            solve_mmse(gain, self._signals._root, state.noise_variance, self._filter)
        else:
            solve_zf(gain, state.noise_variance, self._filter)
        self._bias = -self._filter.dot(offset)

    def work(self, samples: Floats) -> Bytes:
        if not self._framed:
            raise GraphError("no frame has reached this block; put a PilotReceiver before it")
        items = len(samples)
        bits, used = self.new_chunk(items), 0
        if self._mode is not None:
            signals, used = self._signals, self._mode.bits
            indices = new_chunk(items, signals.leds, bits.dtype)
            if self.detector == "ml":
                self._search.detect(samples, indices)
            else:
                soft = new_chunk(items, signals.leds, samples.dtype)
                mix(samples, self._filter, self._bias, soft)
                signals.nearest(soft, indices)
            signals.to_bits(indices, bits[:, :used])
        bits[:, used:] = 0
        return bits
