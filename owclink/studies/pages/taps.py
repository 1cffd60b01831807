"""Taps that pick the same few symbols from a link, as they were sent and as they were received."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from owclink._support.arrays import Array, Floats
from owclink.blocks.frames.framing import FRAME, FrameStart
from owclink.blocks.state import CHANNEL, MAIN_GAIN, ChannelState
from owclink.modem import Mode
from owclink.runtime import Sink, Stream, Tag
from owclink.runtime.tiled import Sampler


class Piece(NamedTuple):
    """Picks that follow one another, and what the receiver knew of them."""

    first: int
    """Counted in picks since the transmitter began."""
    values: Array
    state: ChannelState | None = None
    main_gain: Floats | None = None
    mode: Mode | None = None


def by_state(pieces: Iterable[Piece]) -> Iterator[Piece]:
    """Joins the pieces that only the end of a chunk has parted."""
    whole: Piece | None = None
    for piece in pieces:
        is_next = whole is not None and piece.first == whole.first + len(whole.values)
        if whole and is_next and piece.state is whole.state and piece.mode == whole.mode:
            whole = whole._replace(values=np.vstack([whole.values, piece.values]))
            continue
        if whole:
            yield whole
        whole = piece
    if whole:
        yield whole


class Picks:
    """Those that wait for the counter's verdict on their stretch."""

    def __init__(self) -> None:
        self.pieces: deque[Piece] = deque()
        self.reach = 0
        """No pick before this one is still to come."""

    def add(self, piece: Piece) -> None:
        if (late := self.reach - piece.first) > 0:
            piece = piece._replace(first=self.reach, values=piece.values[late:])
        if len(piece.values):
            self.pieces.append(piece)
            self.reach = piece.first + len(piece.values)

    def between(self, start: int, stop: int) -> Iterator[Piece]:
        for piece in self.pieces:
            if piece.first >= stop:
                return
            if start <= piece.first and piece.first + len(piece.values) <= stop:
                yield piece
            elif start < piece.first + len(piece.values):
                first = max(start, piece.first)
                values = piece.values[first - piece.first : stop - piece.first]
                yield piece._replace(first=first, values=values)

    def forget_before(self, pick: int) -> None:
        pieces = self.pieces
        while pieces and pieces[0].first + len(pieces[0].values) <= pick:
            pieces.popleft()


class SymbolPicker(Sampler):
    """Passes on the last of every ``stride`` items, so that few have to leave a process."""

    stride: int

    is_tap = variable_rate = True
    live_settings = ()

    def check(self) -> None:
        self.rate_ratio = Fraction(1, self.stride)

    def on_tag(self, tag: Tag) -> None:
        return None

    def _read_every(self) -> int:
        return self.stride

    def work(self, symbols: Array) -> Array:
        return symbols[~self.first_item % self.stride :: self.stride]


class SentPicks(Sink):
    """Collects what a ``SymbolPicker`` gives."""

    picks: Picks

    is_tap = True
    live_settings = ()

    def setup(self, symbols: Stream) -> None:
        self.stream = symbols

    def work(self, symbols: Array) -> None:
        self.picks.add(Piece(self.first_item, symbols.copy("F")))


class ReceivedPicks(Sink, Sampler):
    """Picks the same symbols from a detector's input. Frames go by their numbers."""

    picks: Picks
    stride: int
    on_picks: Callable[[], None]
    max_delay_items: float = math.inf
    """How long the counter waits for a frame."""
    may_have_frames: bool = True
    """If so, any item may turn out to be a pick."""

    is_tap = True
    live_settings = ()

    def setup(self, samples: Stream) -> None:
        self.stream = samples
        self._place = 0  # of the next item, among the symbols sent
        self._in_gap = False
        self._state: ChannelState | None = None
        self._main_gain: Floats | None = None
        self._mode: Mode | None = None

    def _read_every(self) -> int:
        return 1 if self.may_have_frames else self.stride

    def on_tag(self, tag: Tag) -> None:
        if tag.key == CHANNEL:
            self._state = tag.value
        elif tag.key == MAIN_GAIN:
            self._main_gain = tag.value
        elif tag.key == FRAME:
            self._in_gap = not isinstance(frame := tag.value, FrameStart)
            if not self._in_gap:
                self._place, self._mode = frame.number * frame.payload, frame.mode

    def work(self, samples: Array) -> None:
        place, stride, picks = self._place, self.stride, self.picks
        self._place += len(samples)
        if self._in_gap:
            picks.reach = int(max(picks.reach * stride, place - self.max_delay_items)) // stride
        else:
            values = samples[~place % stride :: stride].copy("F")
            picks.add(Piece(place // stride, values, self._state, self._main_gain, self._mode))
        self.on_picks()
