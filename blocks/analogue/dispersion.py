"""Channels with memory, which spread each symbol over its neighbours."""

import numpy as np
from numpy.typing import ArrayLike

from owclink._support import checks
from owclink._support.arrays import Floats
from owclink._support.compiled import Cube, Samples, SamplesOut, fma, kernel, lane
from owclink._support.mixing import TILE_ITEMS
from owclink.blocks.state import ChannelState, LinkBlock
from owclink.errors import InputError
from owclink.optics import ImpulseResponse, low_pass_taps
from owclink.runtime import Stream, Tag
from owclink.runtime.chunks import new_chunk


class _Filter(LinkBlock):
    """Output item n is the one in which input item n is strongest: the bulk delay is taken out."""

    variable_rate = True

    def _taps_for(self, stream: Stream) -> Floats:
        """``(outputs, inputs, taps)``, a symbol apart."""
        raise NotImplementedError

    def setup(self, stream: Stream) -> Stream:
        self._taps = np.ascontiguousarray(self._taps_for(stream))
        self._delay = int((self._taps**2).sum(axis=(0, 1)).argmax())
        self._history = np.zeros((self._taps.shape[2] - 1, stream.lanes))
        return stream.like(lanes=len(self._taps))

    def follow(self, state: ChannelState) -> ChannelState:
        before = state.gain[..., None] if state.taps is None else state.taps
        taps = np.zeros(
            (len(self._taps), before.shape[1], self._history.shape[0] + before.shape[2])
        )
        for lag in range(before.shape[2]):
            later = np.einsum("rck,cl->rlk", self._taps, before[..., lag])
            taps[..., lag : lag + later.shape[2]] += later
        main_tap = state.main_tap + self._delay
        gain = np.ascontiguousarray(taps[..., main_tap])
        offset = self._taps.sum(axis=2) @ state.offset
        if state.symbols is not None:
            echoes_before = (before.sum(axis=2) - state.gain) @ state.symbols.mean
            echoes = (taps.sum(axis=2) - gain) @ state.symbols.mean
            offset += echoes - self._taps.sum(axis=2) @ echoes_before
        variance = (self._taps**2).sum(axis=2) @ state.noise_variance
        return ChannelState(gain, offset, variance, state.symbols, taps, main_tap)

    def on_tag(self, tag: Tag) -> None:
        if passed := super().on_tag(tag):
            self.add_tag(passed.key, passed.value, at=min(self._delay, tag.item))

    def work(self, samples: Floats) -> Floats:
        if self._assume_state(samples):
            self.announce()
        kept, items = len(self._history), len(samples)
        extended = new_chunk(kept + items, samples.shape[1], samples.dtype)
        extended[:kept], extended[kept:] = self._history, samples
        self._history = extended[items:].copy()
        out = self.new_chunk(items)
        _convolve(extended, self._taps, out)
        return out[max(self._delay - self.first_item, 0) :]

    def flush(self) -> Floats:
        return self.work(np.zeros((self._delay, self._history.shape[1])))


class LowPass(_Filter):
    """The bandwidth of LEDs and photodiodes: first-order poles in series, on every lane.

    Symbols are rectangles and the receiver averages over each. Give all the poles of a link to one
    block, since sampling between two blocks is not the same thing.
    """

    poles_hz: ArrayLike
    """The 3 dB frequency of each pole."""

    def check(self) -> None:
        for pole_hz in checks.finite_array("poles_hz", self.poles_hz).ravel().tolist():
            checks.positive("poles_hz", pole_hz)

    def _taps_for(self, stream: Stream) -> Floats:
        checks.whole("the number of lanes", stream.lanes, 1, checks.MAX_LEDS)
        return np.eye(stream.lanes)[..., None] * low_pass_taps(stream.rate_hz, self.poles_hz)


class DispersiveChannel(_Filter):
    """A MIMO channel given by its impulse response, resampled to the stream's rate."""

    response: ImpulseResponse
    """From ``Scene.impulse_response`` or ``read_impulse_response``."""
    poles_hz: ArrayLike = ()
    """The 3 dB frequencies of the LEDs and photodiodes, if the response leaves them out."""

    def check(self) -> None:
        if not isinstance(self.response, ImpulseResponse):
            raise InputError("response must be an optics.ImpulseResponse(taps, step_s)")
        self.input_lanes = self.response.taps.shape[1]

    def _taps_for(self, stream: Stream) -> Floats:
        return self.response.resample(stream.rate_hz, poles_hz=self.poles_hz, drop_delay=True).taps


@kernel
def _convolve(extended: Samples, taps: Cube, out: SamplesOut) -> None:
    items, last = out.shape[0], taps.shape[2] - 1
    for start in range(0, items, TILE_ITEMS):
        count = min(TILE_ITEMS, items - start)
        for row in range(taps.shape[0]):
            y = lane(out, row)[start:]
            for i in range(count):
                y[i] = 0.0
            for column in range(taps.shape[1]):
                for lag in range(last + 1):
                    tap = taps[row, column, lag]
                    if tap:
                        x = lane(extended, column)[start + last - lag :]
                        for i in range(count):
                            y[i] = fma(tap, x[i], y[i])
