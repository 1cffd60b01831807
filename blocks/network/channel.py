"""The light of every cell of a network, as one user's photodiodes receive it."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, replace
from typing import Any, NamedTuple

import numpy as np

from owclink._support import checks
from owclink._support.arrays import Floats
from owclink._support.covariance import root_of
from owclink._support.history import History
from owclink._support.mixing import convolve, convolve_moving, mix
from owclink._support.pool import new_chunk
from owclink.blocks.analogue.multipath import MultipathChannel
from owclink.blocks.network.messages import GRANT, MAX_USERS
from owclink.blocks.network.paths import Paths
from owclink.blocks.network.state import CellMoments
from owclink.blocks.state import CHANNEL, ChannelState, SymbolMoments, aligned_paths
from owclink.errors import GraphError, InputError
from owclink.modem.framing.frames import Frame
from owclink.modem.framing.modes import Mode
from owclink.runtime import Block, Stream, Tag
from owclink.runtime.report import sentences


class _Near(NamedTuple):
    cell: int
    taps: Floats
    drift: Floats | None
    told: Floats


class NetworkChannel(Block):
    """Takes each cell's light at ``in0``, ``in1`` and so on, and gives what one user receives.

    Its output has a lane for each photodiode on each band, band by band. A cell adds only shot
    noise to the other bands. Far cells are summed as noise of their mean, covariance and spectrum.
    ``streamed`` lists the cells that it has ever taken in full.
    """

    channel: Block
    """From the LEDs of all cells to this user: an OpticalChannel, a MultipathChannel, a
    MatrixChannel or the like. It only lends its gains, so leave it out of the graph."""
    cells: Sequence[Sequence[int]]
    """Which of that channel's LEDs each cell has. All have as many."""
    _: KW_ONLY
    bands: Sequence[int] | None = None
    """The band of each cell; by default they share one."""
    wired: Sequence[int] | None = None
    """The cell at each input; by default all, in their order. Any other always counts as far."""
    far_db: float | None = None
    """A cell is far while it is this much weaker than the strongest, unless it serves this user or
    is among the three strongest, of all or of the strongest's band. By default none is."""
    user: int = 0
    """The number of this user."""
    cell: int = 0
    """The cell that serves the user at the start, to which an Eb/N0 refers."""
    frame: Frame | None = None
    """On a link with modes, so that the mean and covariance of a far cell follow its mode."""
    mode: Any = None
    """Likewise, the mode of the cells that are not wired."""

    input_dtype = np.float64
    variable_rate = True
    live_settings = ()

    def check(self) -> None:
        count = len(checks.finite_array("cells", self.cells, (None, None)))
        self.input_lanes, self._bands = len(self.cells[0]), band_indices(self.bands, count)
        wired = range(count) if self.wired is None else self.wired
        self._wired = [checks.whole("each of wired", cell, 0, count - 1) for cell in wired]
        if self.cell not in self._wired or len(set(self._wired)) < len(self._wired):
            raise InputError("wired must name no cell twice, and the serving cell among them")
        checks.whole("user", self.user, 0, MAX_USERS - 1)
        if self.far_db is not None:
            checks.positive("far_db", self.far_db)
        self.inputs = tuple(f"in{index}" for index in range(len(self._wired)))
        self.streamed: set[int] = set()

    def setup(self, stream: Stream, *_: Stream) -> Stream:
        paths = self._paths = Paths(self.channel, self.cells, stream)
        self._memory = paths.prepare([self.cell, *sorted(set(self._wired) - {self.cell})])
        self._light = {cell: History(self._memory) for cell in self._wired}
        self._tags: deque[Tag] = deque()
        self._states = dict.fromkeys(self._wired, ChannelState.identity(stream.lanes))
        self._modes = [self.mode] * len(self.cells)
        self._serving, self._made, self._until = {self.cell}, 0, 0
        self._emissions: dict[tuple[ChannelState, Any], tuple[Floats, Floats]] = {}
        self._moments: tuple[list[Any], CellMoments] | None = None
        return stream.like(lanes=paths.photodiodes * (max(self._bands) + 1))

    def on_tag(self, tag: Tag) -> None:
        if tag.key in (CHANNEL, GRANT):
            self._tags.append(tag)  # until its item is made

    def work(self, *light: Floats) -> Floats:
        for history, chunk in zip(self._light.values(), light, strict=True):
            history.append(chunk)
        return self._make()

    def flush(self) -> Floats | None:
        for history in self._light.values():
            history.append(np.zeros((self._paths.main_tap, len(self.cells[0])), order="F"))
        return self._make()

    def warnings(self) -> Iterable[str]:
        return sentences(self.channel)

    def _make(self) -> Floats:
        paths, row, first = self._paths, 0, self._made
        out = self.new_chunk(max(self._light[self.cell].end - paths.main_tap - first, 0))
        while items := len(out) - row:
            if self._take_tags() or self._made >= self._until:
                if paths.has_opening and not self._made:
                    self._enter(row, opening=True)
                self._enter(row, opening=False)
            until = min(self._until, self._tags[0].item) if self._tags else self._until
            items = min(items, until - self._made)
            self._fill(out[row : row + items])
            row, self._made = row + items, self._made + items
        for history in self._light.values():
            history.forget_before(self._made + paths.main_tap - self._memory)
        return out

    def _take_tags(self) -> bool:
        """Returns whether they change anything."""
        is_new = False
        while self._tags and self._tags[0].item <= self._made:
            _, key, value, port = self._tags.popleft()
            cell = self._wired[port]
            if key == CHANNEL:
                self._states[cell], is_new = value, True
                continue
            mode = value.mode if isinstance(value.mode, Mode) else None
            serves = self.user in value.attached
            is_new |= mode != self._modes[cell] or serves != (cell in self._serving)
            self._modes[cell] = mode
            self._serving = self._serving | {cell} if serves else self._serving - {cell}
        return is_new

    def _enter(self, row: int, *, opening: bool) -> None:
        """Gets ready for the step of the item ``_made``, and tags it."""
        paths, item = self._paths, self._made
        self._until = item + paths.step_items - item % paths.step_items
        near = set(self._wired)
        if self.far_db is not None:
            near = near & paths.near(item, self.far_db, self._bands) | self._serving or {self.cell}
        self.streamed |= near
        order = sorted(near, key=lambda cell: (cell != self.cell, cell))
        self._near = [_Near(cell, *paths.taps(cell, item, opening=opening)) for cell in order]
        if isinstance(self.channel, MultipathChannel) and item % paths.step_items == 0:
            for own in (n for n in self._near if n.cell in self._serving and not opening):
                self.channel._note_step(own.told, paths.main_tap)
        stray = self._sum_far(near)
        self.add_tag(CHANNEL, self._state(stray), at=row)

    def _sum_far(self, near: set[int]) -> Floats:
        """Sets the far cells' mean and root, and returns the light of other bands on each lane."""
        bands, diodes = max(self._bands) + 1, self._paths.photodiodes
        self._far_mean, self._far_root = np.zeros(bands * diodes), None
        if bands == 1 and len(near) == len(self.cells):
            return self._far_mean
        gains, cells = self._paths.gains(self._made), range(len(self.cells))
        means, covariances = map(np.array, zip(*map(self._emission, cells), strict=True))
        light = (gains @ means[..., None])[..., 0]
        on_band = np.equal.outer(np.arange(bands), self._bands)
        is_far = on_band & ~np.isin(cells, list(near))
        if is_far.any():
            self._far_mean = (is_far @ light).ravel()
            swings = np.tensordot(is_far, gains @ covariances @ gains.swapaxes(1, 2), 1)
            self._far_root = np.zeros((bands * diodes,) * 2)
            for band, covariance in enumerate(swings):
                lanes = slice(band * diodes, (band + 1) * diodes)
                self._far_root[lanes, lanes] = root_of(covariance)
        return np.asarray(~on_band @ light).ravel()

    def _emission(self, cell: int) -> tuple[Floats, Floats]:
        """The mean of a cell's light, and its covariance at low frequencies."""
        state, mode = key = self._states.get(cell, self._states[self.cell]), self._modes[cell]
        if key not in self._emissions:
            symbols = self._symbols(state)
            mean, covariance = symbols.mean, symbols._covariance
            if self.frame and isinstance(mode, Mode):
                payload = self.frame._payload_of(mode)
                mean, covariance = payload.mean, np.zeros_like(covariance)
                covariance[np.ix_(mode.leds, mode.leds)] = payload.swing_root @ payload.swing_root.T
            steady, usual = state._paths.sum(axis=2), state.offset + state.gain @ symbols.mean
            if len(self._emissions) > 1024:
                self._emissions.clear()
            light = usual + steady @ (mean - symbols.mean)
            self._emissions[key] = light, steady @ covariance @ steady.T
        return self._emissions[key]

    def _symbols(self, state: ChannelState) -> SymbolMoments:
        if state.symbols is None:
            raise GraphError("each cell's light needs a channel state; put a mapper upstream")
        return state.symbols

    def _state(self, stray: Floats) -> ChannelState:
        paths, lanes, leds = self._paths, len(stray), len(self.cells[0])
        states = [self._states[n.cell].filtered(n.told, paths.main_tap) for n in self._near]
        aligned, main_tap = aligned_paths(states)
        count = aligned[0].shape[2]
        taps = np.zeros((lanes, len(states) * leds + lanes + 1, count))
        offset, variance = self._far_mean.copy(), np.zeros(lanes)
        for index, (near, state) in enumerate(zip(self._near, states, strict=True)):
            rows = self._lanes(near.cell)
            taps[rows, index * leds : (index + 1) * leds] = aligned[index]
            offset[rows] += state.offset
            variance[rows] += state.noise_variance
        taps[:, -1, main_tap] = stray
        if self._far_root is not None:
            # Their light is spread in time about as that of the weakest near cell is.
            shapes = taps[:, : len(states) * leds].reshape(lanes, -1, leds, count).sum(axis=(0, 2))
            shape = min(shapes, key=lambda shape: shape.sum() or np.inf)
            shape = shape / shape.sum() if shape.any() else np.eye(count)[main_tap]
            self._far_filter = np.eye(lanes)[..., None] * shape
            taps[:, -lanes - 1 : -1] = self._far_root[..., None] * shape
        gain = np.ascontiguousarray(taps[..., main_tap])
        state = ChannelState(gain, offset, variance, self._cell_moments(lanes))
        return replace(state, taps=taps, main_tap=main_tap) if count > 1 else state

    def _cell_moments(self, lanes: int) -> CellMoments:
        own = {near.cell: self._symbols(self._states[near.cell]) for near in self._near}
        if self._moments is None or self._moments[0] != list(own.items()):
            firsts = [self._lanes(cell).start for cell in own]
            self._moments = (
                list(own.items()),
                CellMoments.of(own, firsts, lanes, self._paths.photodiodes),
            )
        return self._moments[1]

    def _lanes(self, cell: int) -> slice:
        diodes, band = self._paths.photodiodes, self._bands[cell]
        return slice(band * diodes, (band + 1) * diodes)

    def _fill(self, out: Floats) -> None:
        paths, first, items = self._paths, self._made, len(out)
        if self._far_root is None:
            out[:] = 0
        else:
            shaped, (lanes, _, count) = self.new_chunk(items), self._far_filter.shape
            white = self.random.normal((items + count - 1, lanes), first_item=first)
            convolve(white, self._far_filter, shaped)
            mix(shaped, self._far_root, self._far_mean, out)
        own = new_chunk(items, paths.photodiodes, out.dtype)
        for cell, taps, drift, _ in self._near:
            stop = first + items + paths.main_tap
            light = self._light[cell].window(stop - items - taps.shape[2] + 1, stop)
            if drift is None:
                convolve(light, taps, own)
            else:
                convolve_moving(light, taps, drift, first % paths.step_items, own)
            out[:, self._lanes(cell)] += own


def band_indices(bands: Sequence[int] | None, cells: int) -> list[int]:
    """Of each cell, counting only the bands that are in use."""
    if bands is None:
        return [0] * cells
    if len(bands) != cells:
        raise InputError(f"bands has {len(bands)} values, for {cells} cells")
    whole = [checks.whole("each of bands", band) for band in bands]
    return [sorted(set(whole)).index(band) for band in whole]
