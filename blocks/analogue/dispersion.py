"""Channels with memory, which spread each symbol over its neighbours."""

from collections import deque
from collections.abc import Iterable
from dataclasses import KW_ONLY

import numpy as np
from numpy.typing import ArrayLike

from owclink._support import checks
from owclink._support.arrays import Floats
from owclink._support.history import History
from owclink._support.mixing import convolve
from owclink.blocks.state import CHANNEL, ChannelState, LinkBlock
from owclink.errors import InputError
from owclink.optics import ImpulseResponse, low_pass_taps
from owclink.runtime import Stream, Tag


class ChannelWithMemory(LinkBlock):
    """``out[n] = Σ_k taps[:, :, k] @ samples[n + shift_items - k]``. Tags keep their items."""

    _: KW_ONLY
    causal: bool = False
    """Whether the output starts with the first tap, as a real filter's does. If not, it is advanced
    by ``shift_items``, so that each symbol stays on the item where it is strongest."""

    variable_rate = True
    shift_items = 0
    """How many items early the output comes. It is known once the run is set up."""

    def warnings(self) -> Iterable[str]:
        # After a mapper, the channel state tells the receiver which tap is the main one.
        if self.shift_items and self._state is not None and self._state.symbols is None:
            yield (
                f"The output is {self.shift_items} item{'s' * (self.shift_items > 1)} early, which "
                "puts the strongest tap at no delay; for a waveform such as OFDM, give causal=True."
            )

    def _start_memory(self, stream: Stream, taps: int, main_tap: int) -> None:
        self.shift_items = 0 if self.causal else main_tap
        self._memory, self._lanes, self._made = taps - 1, stream.lanes, 0
        self._history = History(self._memory)
        self._tags: deque[Tag] = deque()

    def _filter(self, samples: Floats, out: Floats) -> None:
        """Fills ``out``, which starts at the output item ``_made``."""
        raise NotImplementedError

    def _enter(self, row: int, items: int) -> int:
        """Gets ready for the item ``_made``, and returns how many of ``items`` may go with it."""
        return items

    def on_tag(self, tag: Tag) -> None:
        self._tags.append(tag)  # until its item is made, with the taps of that time

    def work(self, samples: Floats) -> Floats:
        if self.first_item == 0 and all(tag.key != CHANNEL for tag in self._tags):
            self._tags.append(Tag(0, CHANNEL, ChannelState.identity(self._lanes)))
        return self._make(samples)

    def flush(self) -> Floats:
        return self._make(np.zeros((self.shift_items, self._lanes), order="F"))

    def _make(self, samples: Floats) -> Floats:
        """All the output that is possible with these further samples."""
        history, tags, seam, row = self._history, self._tags, self._history.end, 0
        history.append(samples)
        out = self.new_chunk(max(history.end - self.shift_items - self._made, 0))
        while items := len(out) - row:
            while tags and tags[0].item <= self._made:
                if passed := super().on_tag(tags.popleft()):
                    self.add_tag(passed.key, passed.value, at=row)
            start = self._made + self.shift_items - self._memory
            if tags:
                items = min(items, tags[0].item - self._made)
            if start < seam:  # only these items need a copy of their window
                items = min(items, seam - start)
            items = self._enter(row, items)
            self._filter(
                history.window(start, start + items + self._memory), out[row : row + items]
            )
            row, self._made = row + items, self._made + items
        history.forget_before(self._made + self.shift_items - self._memory)
        return out


class _FixedFilter(ChannelWithMemory):
    def _taps_for(self, stream: Stream) -> Floats:
        """``(outputs, inputs, taps)``, a symbol apart."""
        raise NotImplementedError

    def setup(self, stream: Stream) -> Stream:
        taps = self._taps = np.ascontiguousarray(self._taps_for(stream))
        self._start_memory(stream, taps.shape[2], int((taps**2).sum(axis=(0, 1)).argmax()))
        return stream.like(lanes=len(taps))

    def follow(self, state: ChannelState) -> ChannelState:
        return state.filtered(self._taps, self.shift_items)

    def _filter(self, samples: Floats, out: Floats) -> None:
        convolve(samples, self._taps, out)


class LowPass(_FixedFilter):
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


class DispersiveChannel(_FixedFilter):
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
