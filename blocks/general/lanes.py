"""Takes streams apart by lane, and puts them side by side."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from owclink._support import checks
from owclink._support.arrays import Array, Floats
from owclink.blocks.general.combining import Combiner
from owclink.blocks.state import ChannelState, LinkBlock, SymbolMoments, aligned_paths
from owclink.errors import InputError
from owclink.runtime import Stream


class PickLanes(LinkBlock):
    """Keeps some lanes of any stream, in the order given. The channel state follows."""

    lanes: Sequence[int]
    """Counted from 0. One may be listed twice."""

    input_dtype = cast(Any, None)

    def check(self) -> None:
        if np.ndim(self.lanes) != 1 or not len(self.lanes):
            raise InputError(f"lanes must be a list such as [0, 2], not {self.lanes!r}")
        self._picked = [checks.whole("each of lanes", lane) for lane in self.lanes]

    def setup(self, stream: Stream) -> Stream:
        checks.whole("each of lanes", max(self._picked), 0, stream.lanes - 1)
        return stream.like(lanes=len(self._picked))

    def follow(self, state: ChannelState) -> ChannelState:
        return state.mixed(np.eye(len(state.gain))[self._picked])

    def work(self, chunk: Array) -> Array:
        out = self.new_chunk(len(chunk))
        for place, lane in enumerate(self._picked):
            out[:, place] = chunk[:, lane]
        return out


class JoinLanes(Combiner):
    """Puts the lanes of ``in0``, ``in1`` and so on side by side.

    The channel state follows. Inputs that carry the same symbols with the same delay become more
    views of them, and the symbols of other inputs become more LEDs. The noises of different inputs
    are taken as independent, and an input with no state as carrying nothing.
    """

    def setup(self, *streams: Stream) -> Stream:
        self._edges = np.cumsum([0, *(stream.lanes for stream in streams)]).tolist()
        return streams[0].like(dtype=self._common_dtype(streams), lanes=self._edges[-1])

    def _combined(self, states: dict[int, ChannelState]) -> ChannelState:
        keys = {
            port: (state.symbols.origin, state.symbols.lag_items) if state.symbols else port
            for port, state in states.items()
        }
        columns: dict[Any, slice] = {}
        moments, leds = [], 0
        for port, state in states.items():
            if keys[port] not in columns:
                columns[keys[port]] = slice(leds, leds := leds + state.gain.shape[1])
                moments.append(state.symbols)

        paths, main_tap = aligned_paths(states.values())
        lanes, length = self._edges[-1], paths[0].shape[2]
        taps, offset, variance = np.zeros((lanes, leds, length)), np.zeros(lanes), np.zeros(lanes)
        shared = []
        for (port, state), own in zip(states.items(), paths, strict=True):
            rows = slice(*self._edges[port : port + 2])
            taps[rows, columns[keys[port]]] = own
            offset[rows], variance[rows] = state.offset, state.noise_variance
            if state.shared_noise is not None:
                shared.append(np.pad(state.shared_noise, ((rows.start, lanes - rows.stop), (0, 0))))
        known = [symbols for symbols in moments if symbols is not None]
        return ChannelState(
            np.ascontiguousarray(taps[..., main_tap]),
            offset,
            variance,
            _independent(known) if len(known) == len(moments) else None,
            taps if length > 1 else None,
            main_tap,
            np.hstack(shared) if shared else None,
        )

    def _merge(self, chunks: Sequence[Array]) -> Array:
        return np.concatenate(chunks, axis=1, out=self.new_chunk(len(chunks[0])))


def _independent(parts: list[SymbolMoments]) -> SymbolMoments:
    """The moments of several transmitters, seen as one."""
    if len(parts) == 1:
        return parts[0]
    mean = np.concatenate([part.mean for part in parts])
    swings = [part._covariance for part in parts]
    bits, information = sum(p.bits for p in parts), sum(p.information_bits for p in parts)
    joint = SymbolMoments(
        bits,
        mean,
        _block_diagonal(swings) + np.outer(mean, mean),
        " and ".join(f"{part.origin} (delay {part.lag_items})" for part in parts),
        rate_hz=parts[0].rate_hz,
        code_rate=None if information == bits else information / bits,
    )
    levels = [part.levels_a for part in parts if part.levels_a is not None]
    shares = [part.level_shares for part in parts if part.level_shares is not None]
    if not len(levels) == len(shares) == len(parts):
        return joint
    moved = [
        np.zeros_like(share) if part.distortion_a is None else part.distortion_a
        for part, share in zip(parts, shares, strict=True)
    ]
    order = np.argsort(np.concatenate(levels), kind="stable")
    distortion = _block_diagonal(moved).take(order, axis=1)
    return replace(
        joint,
        levels_a=np.concatenate(levels)[order],
        level_shares=_block_diagonal(shares).take(order, axis=1),
        distortion_a=distortion if distortion.any() else None,
    )


def _block_diagonal(blocks: list[Floats]) -> Floats:
    from scipy.linalg import block_diag  # slow to import, and seldom needed

    return np.asarray(block_diag(*blocks), np.float64)
