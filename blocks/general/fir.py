"""A filter with a finite impulse response."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from owclink._support import checks
from owclink._support.arrays import Array, Floats, lane_major
from owclink._support.history import History
from owclink._support.pool import new_chunk
from owclink.blocks.baseband import BasebandBlock, finite_numbers, items_per_symbol
from owclink.blocks.state import CHANNEL, ChannelState
from owclink.errors import InputError
from owclink.modem.waveform.resampling import interpolate
from owclink.runtime import Stream, Tag

MAX_TAPS = 16_384


class FirFilter(BasebandBlock):
    """``y[n] = Σ taps[k] x[n − k]`` on every lane, from rest, with one output for each input.

    It is causal, so the stream comes out ``delay_items`` late, which is the place of the strongest
    tap. Tags and the channel state follow that tap, as they would through a ``Delay``.

    >>> from owclink import run_block
    >>> run_block(FirFilter([0.5, 1.0]), [2.0, 0.0, 4.0]).data.ravel()
    array([1., 2., 2.])
    """

    taps: ArrayLike
    """Real or complex. Complex taps make a real stream complex."""

    def check(self) -> None:
        taps = self._taps = finite_numbers("taps", self.taps)
        if taps.ndim != 1:
            raise InputError(f"taps must be one row of numbers, not of the shape {taps.shape}")
        checks.whole("the number of taps", len(taps), 1, MAX_TAPS)
        self.delay_items = int(np.abs(taps).argmax())
        # The kernel takes the oldest sample first, and four at a time.
        self._weights = np.pad(taps, (0, -len(taps) % 4))[None, ::-1]
        self._memory = self._weights.size - 1
        self._history = History(self._memory)
        self._is_state_rough = False

    def setup(self, stream: Stream) -> Stream:
        return stream.like(dtype=np.result_type(stream.dtype, self._taps))

    def follow(self, state: ChannelState) -> ChannelState:
        if items_per_symbol(state, self.output_streams[0]) != 1:  # a state's taps are symbols apart
            self._is_state_rough = len(self._taps) > 1
            state = state.scaled(float(self._taps.sum()))
        else:
            state = state.filtered(
                np.eye(len(state.gain))[..., None] * self._taps, self.delay_items
            )
        if not (symbols := state.symbols):
            return state
        return replace(
            state, symbols=replace(symbols, lag_items=symbols.lag_items + self.delay_items)
        )

    def on_tag(self, tag: Tag) -> None:
        if passed := super().on_tag(tag):
            is_first_state = passed.key == CHANNEL and not tag.item
            self.add_tag(passed.key, passed.value, at=0 if is_first_state else self.delay_items)

    def work(self, samples: Array) -> Array:
        history, weights = self._history, self._weights
        history.append(samples)
        recent = history.window(self.first_item - self._memory, history.end)
        history.forget_before(history.end - self._memory)
        if self.output_streams[0].dtype.kind != "c":
            return self._filtered(recent, weights)
        out = self.new_chunk(len(samples))
        out.real = self._filtered(recent.real, weights.real)
        out.imag = self._filtered(recent.real, weights.imag) if weights.dtype.kind == "c" else 0
        if recent.dtype.kind == "c":
            out.imag += self._filtered(recent.imag, weights.real)
            if weights.dtype.kind == "c":
                out.real -= self._filtered(recent.imag, weights.imag)
        return out

    def warnings(self) -> Iterable[str]:
        if self._is_state_rough:
            yield (
                "The stream is not at the symbol rate, so a receiver with ideal knowledge is told "
                "only this filter's gain at 0 Hz."
            )

    def _filtered(self, samples: Floats, weights: Floats) -> Floats:
        out = new_chunk(len(samples) - self._memory, samples.shape[1], samples.dtype)
        interpolate(lane_major(samples), np.ascontiguousarray(weights), out)
        return out
