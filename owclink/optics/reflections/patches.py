"""A room's six faces, cut into rectangles, and the exact exchange of light between them.

Face ``2a`` is the low end of axis ``a`` and face ``2a + 1`` the high end. Patches are numbered
face by face, in C order over the face's two other axes.
"""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from owclink._support.arrays import Floats
from owclink.optics.reflections.room import Room, corners, divisions

IN_PLANE = np.array([[1, 2], [0, 2], [0, 1]])


class Patches:
    def __init__(self, room: Room) -> None:
        self.low, self.high = corners(room)
        self.counts = np.array(divisions(room))
        self.sides = (self.high - self.low) / self.counts
        self.shapes = np.repeat(self.counts[IN_PLANE], 2, axis=0)
        per_face = self.shapes.prod(axis=1)
        self.starts = np.append(0, per_face.cumsum())
        self.faces = np.repeat(np.arange(6), per_face)
        self.areas = self.sides[IN_PLANE].prod(axis=1)[self.faces // 2]
        self.reflectivity = np.array([room.walls] * 4 + [room.floor, room.ceiling])[self.faces]
        self.normals = np.kron(np.eye(3), [[1], [-1]])[self.faces]
        self._cells = np.zeros((len(self.faces), 3), dtype=np.int64)
        for face in range(6):
            grid = np.indices(self.shapes[face]).reshape(2, -1).T
            self._cells[self.of_face(face), IN_PLANE[face // 2]] = grid
        in_plane = self.low + (self._cells + 0.5) * self.sides
        self.centres = np.select(
            [self.normals > 0, self.normals < 0], [self.low, self.high], in_plane
        )

    def of_face(self, face: int) -> slice:
        return slice(self.starts[face], self.starts[face + 1])

    def first_hit(self, origins: Floats, directions: Floats) -> tuple[Floats, NDArray[np.int64]]:
        """The length of each ``(N, 3)`` ray, and the patch that it ends on."""
        gaps = np.where(directions > 0, self.high - origins, origins - self.low)
        with np.errstate(divide="ignore"):
            lengths = np.maximum(gaps, 1e-12) / np.abs(directions)
        rays, axis = np.arange(len(directions)), lengths.argmin(axis=1)
        length, face = lengths[rays, axis], 2 * axis + (directions[rays, axis] > 0)
        cells = (origins + length[:, None] * directions - self.low) / self.sides
        cells = np.clip(cells.astype(np.int64), 0, self.counts - 1)
        row, column = cells[rays, IN_PLANE[axis, 0]], cells[rays, IN_PLANE[axis, 1]]
        return length, self.starts[face] + row * self.shapes[face, 1] + column

    def form_factors(self) -> Floats:
        """``F[i, j]``: the share of the light leaving patch i that reaches patch j."""
        exchange = np.zeros((len(self.faces),) * 2)
        for first, second in combinations(range(6), 2):
            fill = self._facing if first // 2 == second // 2 else self._adjoining
            block = fill(first, second)
            exchange[self.of_face(first), self.of_face(second)] = block
            exchange[self.of_face(second), self.of_face(first)] = block.T
        exchange /= self.areas[:, None]
        return exchange

    # Area times form factor is a fourfold integral, so it is a fourfold difference of a primitive
    # over the rectangles' edges. On a regular grid it depends on few indices: tabulate those.

    def _facing(self, first: int, second: int) -> Floats:
        axis = first // 2
        across, along = IN_PLANE[axis]
        u, v = np.ix_(self._separations(across), self._separations(along))
        gap = self.high[axis] - self.low[axis]
        primitive = -(gap**2) / 2 * np.log(u**2 + v**2 + gap**2)
        for one, other in ((u, v), (v, u)):
            slant = np.hypot(other, gap)
            primitive += one * slant * np.arctan2(one, slant)
        table: Floats = np.diff(np.diff(primitive, 2, axis=0), 2, axis=1) / (2 * np.pi)
        return table[self._apart(first, second, across), self._apart(first, second, along)]

    def _adjoining(self, first: int, second: int) -> Floats:
        a, b = first // 2, second // 2
        shared = 3 - a - b
        from_edge = (np.arange(self.counts[axis] + 1) * self.sides[axis] for axis in (b, a))
        u, p, q = np.ix_(self._separations(shared), *from_edge)
        slant = np.hypot(p, q)
        logarithm = np.log(np.maximum(slant**2 + u**2, 1e-300))
        primitive = u * slant * np.arctan2(u, slant) - (slant**2 - u**2) / 4 * logarithm
        table: Floats = np.diff(np.diff(np.diff(primitive, 2, axis=0), axis=1), axis=2)
        rows, columns = self._steps_from(first, second)[:, None], self._steps_from(second, first)
        return table[self._apart(first, second, shared), rows, columns] / (-2 * np.pi)

    def _separations(self, axis: int) -> Floats:
        return np.arange(-1.0, self.counts[axis] + 1) * float(self.sides[axis])

    def _apart(self, first: int, second: int, axis: int) -> NDArray[np.int64]:
        cells = self._cells[:, axis]
        steps: NDArray[np.int64] = cells[self.of_face(first), None] - cells[self.of_face(second)]
        return np.abs(steps)

    def _steps_from(self, face: int, other: int) -> NDArray[np.int64]:
        """How many patches lie between each patch of a face and its edge with another face."""
        cells = self._cells[self.of_face(face), other // 2]
        return self.counts[other // 2] - 1 - cells if other % 2 else cells
