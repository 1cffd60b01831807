"""The channel state of several cells at once, and that of one cell among the others."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from owclink._support.arrays import Floats
from owclink._support.covariance import compact, root_of
from owclink._support.records import record
from owclink.blocks.state import ChannelState, SymbolMoments


@record
@dataclass(frozen=True, eq=False, slots=True)
class CellMoments(SymbolMoments):
    """Of a state whose columns are the LEDs of ``cells``, then the far cells, then stray light.

    The far cells are a white source of unit variance for each lane. The last column is the light of
    other bands, which adds shot noise and nothing else. The lanes go band by band.
    """

    cells: tuple[int, ...] = ()
    """An Eb/N0 refers to the first."""
    own: tuple[SymbolMoments, ...] = ()
    first_lanes: tuple[int, ...] = ()
    """Of each cell's band."""
    photodiodes: int = 0
    swing_root: Floats = field(default_factory=lambda: np.empty((0, 0)))

    @classmethod
    def of(
        cls, own: dict[int, SymbolMoments], first_lanes: Sequence[int], lanes: int, photodiodes: int
    ) -> "CellMoments":
        from scipy.linalg import block_diag

        each = list(own.values())
        mean = np.concatenate([*(moments.mean for moments in each), np.zeros(lanes + 1)])
        roots = (root_of(moments._covariance) for moments in each)
        root = block_diag(*roots, np.eye(lanes), np.zeros((1, 1)))
        return cls(
            each[0].bits,
            mean,
            root @ root.T + np.outer(mean, mean),
            rate_hz=each[0].rate_hz,
            cells=tuple(own),
            own=tuple(each),
            first_lanes=tuple(first_lanes),
            photodiodes=photodiodes,
            swing_root=root,
        )

    def _stray_a(self, state: ChannelState) -> Floats:
        return state.gain[:, -1]

    def _measured(self, state: ChannelState) -> ChannelState:
        return self.alone(state, self.cells[0])

    def alone(self, state: ChannelState, cell: int) -> ChannelState:
        """The lanes of the cell's band, as if the other cells were dark."""
        lanes, leds = self._place(cell)
        shared, taps = state.shared_noise, state.taps
        return ChannelState(
            np.ascontiguousarray(state.gain[lanes, leds]),
            state.offset[lanes],
            state.noise_variance[lanes],
            self.own[self.cells.index(cell)],
            None if taps is None else np.ascontiguousarray(taps[lanes, leds]),
            state.main_tap,
            None if shared is None else np.ascontiguousarray(shared[lanes]),
        )

    def among_others(self, state: ChannelState, cell: int) -> ChannelState:
        """The same, with the mean of the other cells in the offset and the rest in the noise."""
        (lanes, leds), alone = self._place(cell), self.alone(state, cell)
        others = state._paths[lanes].copy()
        others[:, leds] = 0
        if not others.any():
            return alone
        swings = (self.swing_root.T @ others).reshape(len(others), -1)
        shared = swings if alone.shared_noise is None else np.hstack([swings, alone.shared_noise])
        return ChannelState(
            alone.gain,
            alone.offset + others[..., state.main_tap] @ self.mean,
            alone.noise_variance + (swings**2).sum(axis=1),
            alone.symbols,
            alone.taps,
            alone.main_tap,
            compact(shared),
        )

    def hearing(self, state: ChannelState) -> dict[int, tuple[Floats, float]]:
        """Each cell's main tap, and the largest share of a lane's variance that it makes."""
        swings = (self.swing_root.T @ state._paths) ** 2
        variance = swings.sum(axis=(1, 2)) + state.noise_variance + 1e-300
        heard = {}
        for cell in self.cells:
            lanes, leds = self._place(cell)
            shares = swings[lanes, leds, state.main_tap].sum(axis=1) / variance[lanes]
            heard[cell] = state.gain[lanes, leds], float(shares.max())
        return heard

    def _place(self, cell: int) -> tuple[slice, slice]:
        index = self.cells.index(cell)
        first, leds = self.first_lanes[index], len(self.own[index].mean)
        return slice(first, first + self.photodiodes), slice(index * leds, (index + 1) * leds)
