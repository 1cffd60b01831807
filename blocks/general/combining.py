"""Blocks that make one stream of several, and one channel state of theirs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from numpy.typing import DTypeLike

from owclink._support import checks
from owclink._support.arrays import Array
from owclink._support.covariance import compact, root_of
from owclink.blocks.state import CHANNEL, ChannelState, SymbolMoments, aligned_paths
from owclink.errors import GraphError
from owclink.runtime import Block, Stream, Tag
from owclink.runtime.stream import MAX_LANES


class Combiner(Block):
    """Makes one stream, and one channel state, of those at ``in0``, ``in1`` and so on."""

    count: int = 2
    """The number of inputs."""

    mixed_inputs = True
    live_settings = ()

    def check(self) -> None:
        self.inputs = tuple(
            f"in{index}" for index in range(checks.whole("count", self.count, 1, MAX_LANES))
        )
        self._states: dict[int, ChannelState] = {}
        self._state_is_new = False

    def on_tag(self, tag: Tag) -> Tag | None:
        if tag.key != CHANNEL:
            return tag
        self._states[tag.port] = tag.value
        self._state_is_new = self.output_streams[0].dtype.kind != "c"
        return None

    def work(self, *chunks: Array) -> Array:
        if self._state_is_new:
            self._state_is_new = False
            self.add_tag(CHANNEL, self._combined(dict(sorted(self._states.items()))))
        return self._merge(chunks)

    def _combined(self, states: dict[int, ChannelState]) -> ChannelState:
        raise NotImplementedError

    def _merge(self, chunks: Sequence[Array]) -> Array:
        raise NotImplementedError

    def _common_dtype(self, streams: Sequence[Stream]) -> DTypeLike:
        names = sorted({stream.dtype.name for stream in streams})
        if len(names) > 1 and names != ["complex128", "float64"]:
            raise GraphError(f"its inputs must be of one type, and are {' and '.join(names)}")
        return names[0]


class Add(Combiner):
    """Adds the streams at ``in0``, ``in1`` and so on. Real and complex ones may be mixed.

    The channel state is of the first input that carries a mapper's symbols. Another path of those
    symbols, with the same ``Delay``, adds to its gain. Any other symbols are interference: their
    mean joins the offset, and their covariance joins the noise.
    """

    def setup(self, *streams: Stream) -> Stream:
        self.input_lanes = self.input_lanes or streams[0].lanes
        return streams[0].like(dtype=self._common_dtype(streams))

    def _combined(self, states: dict[int, ChannelState]) -> ChannelState:
        return reduce(_summed, sorted(states.values(), key=lambda state: state.symbols is None))

    def _merge(self, chunks: Sequence[Array]) -> Array:
        return sum(chunks[1:], start=chunks[0])


def _summed(state: ChannelState, other: ChannelState) -> ChannelState:
    ours, theirs = state.symbols, other.symbols
    if ours and theirs and (ours.origin, ours.lag_items) == (theirs.origin, theirs.lag_items):
        (first, second), main_tap = aligned_paths([state, other])
        taps = first + second if first.shape[2] > 1 else None
        state = replace(state, gain=state.gain + other.gain, taps=taps, main_tap=main_tap)
    elif theirs:
        other = _as_noise(other, theirs)
    roots = [each.shared_noise for each in (state, other) if each.shared_noise is not None]
    state = state.scaled(1.0, other.offset).with_noise(other.noise_variance)
    return replace(state, shared_noise=compact(np.hstack(roots))) if roots else state


def _as_noise(state: ChannelState, symbols: SymbolMoments) -> ChannelState:
    swing = root_of(symbols._covariance)
    rest = state._covariance_root()
    root = np.hstack([state.gain @ swing, state._noise_root() if rest is None else rest])
    offset = state.offset + state.gain @ symbols.mean
    return ChannelState(0 * state.gain, offset, (root**2).sum(axis=1), shared_noise=root)
