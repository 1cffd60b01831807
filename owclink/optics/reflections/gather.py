"""The light that a photodiode collects from a room's glowing surfaces.

Each photodiode looks along a fixed set of rays, each of which stands for an equal share of its
cosine-weighted field of view. Unlike a sum over patches, this has no 1/d² to blow up by a wall.

A soft ray is a narrow cone, not a line. It passes gradually behind a body, or from one face of the
room to the next. Lines flick across those edges, and add a noise of their own to a moving gain.
"""

import math
from collections.abc import Iterable, Iterator
from functools import reduce
from typing import Any

import numpy as np

from owclink._support.arrays import Floats
from owclink._support.compiled import (
    Cube,
    CubeOut,
    Integers,
    Matrix,
    MatrixOut,
    Vector,
    fma,
    kernel,
    subroutine,
)
from owclink.optics.placements import Placements
from owclink.optics.reflections.patches import Patches

TILE_RAYS = 256  # the scratch arrays of a tile stay in the first-level cache
SOFT_WIDTH, LINE_WIDTH = 1.0, 1e-12  # from a ray's axis to its rim, in spacings between rays

# Rows of the scratch array. One allocation with fixed offsets lets the compiler see that they do
# not overlap. The last three have a row for each of x, y and z.
_LENGTH, _SEEN, _DIRECTION, _FRACTION, _WEIGHT, _END = (
    TILE_RAYS * row for row in (0, 1, 2, 5, 8, 11)
)
_Y, _Z = TILE_RAYS, 2 * TILE_RAYS


def view_rays(count: int, fov_deg: float) -> Floats:
    """``(3, count)`` unit vectors about +z: a sunflower on the disc, lifted onto the sphere."""
    index = np.arange(count)
    radius = math.sin(math.radians(fov_deg)) * np.sqrt((index + 0.5) / count)
    angle = index * (math.pi * (3 - math.sqrt(5)))
    return np.stack([radius * np.cos(angle), radius * np.sin(angle), np.sqrt(1 - radius**2)])


class Glow:
    """The sum of some bounces' ``(patches, LEDs)`` exitances, bilinear between patch centres."""

    def __init__(self, patches: Patches, bounces: Iterable[Floats], *, soft: bool) -> None:
        self._patches, self._ray_width = patches, SOFT_WIDTH if soft else LINE_WIDTH
        nodes = reduce(np.add, (_bordered(patches, exitance) for exitance in bounces))
        self._leds = nodes.shape[1]
        nodes = np.pad(nodes, ((0, 0), (0, -self._leds % 4)))
        # (groups of four LEDs, nodes × 4): the kernel sums four LEDs a pass.
        grouped = nodes.reshape(len(nodes), -1, 4).transpose(1, 0, 2)
        self._nodes = np.ascontiguousarray(grouped).reshape(len(grouped), -1)
        self._starts = np.append(0, (patches.shapes + 2).prod(axis=1).cumsum())

    def irradiance(
        self, poses: Placements, offsets: Floats, axes: Floats, fov_deg: float, rays: Floats
    ) -> Floats:
        """``(poses, offsets, LEDs)``: W/m² arriving within the field of view."""
        out = np.zeros((len(poses.positions), len(offsets), 4 * len(self._nodes)))
        _gather(*self._view(poses, offsets, axes, fov_deg, rays), self._nodes, out)
        out *= math.sin(math.radians(fov_deg)) ** 2 / rays.shape[1]
        return out[..., : self._leds]

    def sightings(
        self, pose: Placements, offsets: Floats, axes: Floats, fov_deg: float, rays: Floats
    ) -> Iterator[Floats]:
        """For each offset at one pose, a row for each spot that a ray sees.

        A row is the spot's face, its x, y and z, its distance, and each LED's part of
        ``irradiance``, but for a common factor.
        """
        view = self._view(pose, offsets, axes, fov_deg, rays)
        for diode in range(len(offsets)):
            spots = np.empty((3 * rays.shape[1], 5 + 4 * len(self._nodes)))
            yield spots[: _sight(*view, self._nodes, diode, spots)]

    def _view(
        self, poses: Placements, offsets: Floats, axes: Floats, fov_deg: float, rays: Floats
    ) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats, float, Floats, Any, Any]:
        spacing_rad = math.sin(math.radians(fov_deg)) * math.sqrt(math.pi / rays.shape[1])
        device = (poses.positions, poses.rotations, poses.bodies, offsets, axes)
        room = (self._patches.high, self._patches.counts, self._starts)
        return *device, rays, 1 / (self._ray_width * spacing_rad), *room


def _bordered(patches: Patches, values: Floats) -> Floats:
    """Rings each face with nodes that carry its slope on to its edges, but not below zero."""
    faces = []
    for face, shape in enumerate(patches.shapes):
        grid = values[patches.of_face(face)].reshape(*shape, -1)
        power = grid.sum(axis=(0, 1))
        for _ in range(2):
            edges = np.maximum(1.5 * grid[[0, -1]] - 0.5 * grid[[1, -2]], 0)
            grid = np.concatenate([edges[:1], grid, edges[1:]]).swapaxes(0, 1)
        # By a bright spot at an edge, that slope would add light: restore the face's power.
        across, along = (np.convolve(np.r_[1, [2] * (n - 1), 1], [0.25, 0.25]) for n in shape)
        grid *= power / np.maximum(np.einsum("i,j,ijk->k", across, along, grid), 1e-300)
        for _ in range(2):  # move the outer nodes from the edge to half a patch beyond it
            grid[[0, -1]] = 2 * grid[[0, -1]] - grid[[1, -2]]
            grid = grid.swapaxes(0, 1)
        faces.append(grid.reshape(-1, values.shape[1]))
    return np.concatenate(faces)


@subroutine
def _covered(margin: float) -> Any:
    """The share of a ray that is past an edge, when its axis is past by ``margin`` of its width."""
    margin = min(max(margin, -1.0), 1.0)
    return fma(margin, fma(-0.25 * margin, margin, 0.75), 0.5)


@subroutine
def _place(
    position: Floats, turn: Floats, offset: Floats, axes: Floats, high: Floats, frame: Floats
) -> None:
    """Fills ``frame`` with a photodiode's three axes and its position, in the room."""
    for row in range(4):
        vector = axes[row] if row < 3 else offset
        for k in range(3):
            frame[row, k] = turn[k, 0] * vector[0] + turn[k, 1] * vector[1] + turn[k, 2] * vector[2]
    for k in range(3):  # one that pokes through a surface sees the room from that surface
        low = -high[k] if k < 2 else 0.0
        frame[3, k] = min(max(position[k] + frame[3, k], low + 1e-9), high[k] - 1e-9)


@subroutine
def _meet_room(
    frame: Floats,
    rays: Floats,
    first: int,
    sharpness: float,
    room: Any,
    scratch: Floats,
    cells: Any,
) -> int:
    """Where a tile of rays ends, and their shares of the nearest face across each axis."""
    high, counts, starts = room
    half_x, half_y, top = high[0], high[1], high[2]
    per_x, per_y, per_z = counts[0] / (2 * half_x), counts[1] / (2 * half_y), counts[2] / top
    pitch_y, pitch_z = counts[1] + 2.0, counts[2] + 2.0
    west, east, south = float(starts[0]), float(starts[1]), float(starts[2])
    north, floor, ceiling = float(starts[3]), float(starts[4]), float(starts[5])
    ax, ay, az = frame[0, 0], frame[0, 1], frame[0, 2]
    bx, by, bz = frame[1, 0], frame[1, 1], frame[1, 2]
    cx, cy, cz = frame[2, 0], frame[2, 1], frame[2, 2]
    x, y, z = frame[3, 0], frame[3, 1], frame[3, 2]
    a, b, c = rays[0][first:], rays[1][first:], rays[2][first:]
    count = min(TILE_RAYS, len(a))
    for i in range(count):
        dx = fma(ax, a[i], fma(bx, b[i], cx * c[i]))
        dy = fma(ay, a[i], fma(by, b[i], cy * c[i]))
        dz = fma(az, a[i], fma(bz, b[i], cz * c[i]))
        to_x = (half_x - x if dx > 0 else half_x + x) / abs(dx)
        to_y = (half_y - y if dy > 0 else half_y + y) / abs(dy)
        to_z = (top - z if dz > 0 else z) / abs(dz)
        scratch[_LENGTH + i], scratch[_SEEN + i] = min(to_x, to_y, to_z), 1.0
        scratch[_DIRECTION + i], scratch[_DIRECTION + _Y + i] = dx, dy
        scratch[_DIRECTION + _Z + i] = dz
    for i in range(count):
        dx, dy = scratch[_DIRECTION + i], scratch[_DIRECTION + _Y + i]
        dz, length = scratch[_DIRECTION + _Z + i], scratch[_LENGTH + i]
        hx, hy, hz = fma(length, dx, x), fma(length, dy, y), fma(length, dz, z)
        up_x, up_y, up_z = hx > 0, hy > 0, hz > 0.5 * top
        gx, gy, gz = fma(hx + half_x, per_x, 0.5), fma(hy + half_y, per_y, 0.5), fma(hz, per_z, 0.5)
        nx, ny, nz = np.floor(gx), np.floor(gy), np.floor(gz)
        scratch[_FRACTION + i], scratch[_FRACTION + _Y + i] = gx - nx, gy - ny
        scratch[_FRACTION + _Z + i] = gz - nz
        cells[i] = np.int32(4 * fma(ny, pitch_z, nz + (east if up_x else west)))
        cells[_Y + i] = np.int32(4 * fma(nx, pitch_z, nz + (north if up_y else south)))
        cells[_Z + i] = np.int32(4 * fma(nx, pitch_y, ny + (ceiling if up_z else floor)))

        # The ray's angle from the plane through the photodiode and the seam of two faces.
        gap_x, ex = (half_x - x, dx) if up_x else (half_x + x, -dx)
        gap_y, ey = (half_y - y, dy) if up_y else (half_y + y, -dy)
        gap_z, ez = (top - z, dz) if up_z else (z, -dz)
        xx, yy, zz = gap_x * gap_x, gap_y * gap_y, gap_z * gap_z
        x_not_y = _covered(sharpness * (ex * gap_y - ey * gap_x) / math.sqrt(xx + yy))
        x_not_z = _covered(sharpness * (ex * gap_z - ez * gap_x) / math.sqrt(xx + zz))
        y_not_z = _covered(sharpness * (ey * gap_z - ez * gap_y) / math.sqrt(yy + zz))
        wx, wy, wz = x_not_y * x_not_z, (1 - x_not_y) * y_not_z, (1 - x_not_z) * (1 - y_not_z)
        scale = 1 / (wx + wy + wz + 1e-300)
        scratch[_WEIGHT + i], scratch[_WEIGHT + _Y + i] = wx * scale, wy * scale
        scratch[_WEIGHT + _Z + i] = wz * scale
    return count


@subroutine
def _meet_body(frame: Floats, body: Floats, sharpness: float, count: int, scratch: Floats) -> None:
    """Dims the rays that pass between a body's sides, below its top, before they end."""
    px, py = body[0] - frame[3, 0], body[1] - frame[3, 1]
    radius, rise = body[2], body[3] - frame[3, 2]
    apart = max(math.sqrt(px * px + py * py), 1e-150)
    sine = min(radius / apart, 1.0)
    per_along = sharpness * sine / apart
    per_across = sharpness * math.sqrt(1 - sine * sine) / apart
    per_height = sharpness / math.sqrt(rise * rise + apart * apart)
    least, to_rim = (1.0 if apart < radius else 0.0), (-1.0 if rise > 0 else 1.0)
    if least and rise > 0:
        scratch[_SEEN : _SEEN + count] = 0.0
        return
    for i in range(count):
        dx, dy = scratch[_DIRECTION + i], scratch[_DIRECTION + _Y + i]
        dz, length = scratch[_DIRECTION + _Z + i], scratch[_LENGTH + i]
        along, across = fma(px, dx, py * dy), px * dy - py * dx
        middle, aside = per_along * along, per_across * across
        between = max(_covered(middle + aside) + _covered(middle - aside) - 1, least)
        # Seen from above, the ray crosses the body from (along ± chord) / level metres away.
        level_squared = fma(dx, dx, fma(dy, dy, 1e-300))
        chord = math.sqrt(max(radius * radius * level_squared - across * across, 0.0))
        below = rise * level_squared - dz * fma(to_rim, chord, along)
        reaches = length * level_squared - along + chord
        within = _covered(per_height * min(below, reaches) / math.sqrt(level_squared))
        scratch[_SEEN + i] *= 1 - between * within


@subroutine
def _lit_rays(axis: int, count: int, scratch: Floats, chosen: Any) -> int:
    """Lists the rays that see some of a face across ``axis``. Most see only one face."""
    found = 0
    for i in range(count):
        chosen[found] = i
        found += scratch[_WEIGHT + axis * TILE_RAYS + i] * scratch[_SEEN + i] > 0
    return found


@subroutine
def _glow_seen(glow: Floats, axis: int, pitch: int, i: Any, scratch: Floats, cells: Any) -> Any:
    """What a ray sees of four LEDs' glow on a face across ``axis``."""
    weight = scratch[np.uint64(_WEIGHT + axis * TILE_RAYS + i)] * scratch[_SEEN + i]
    far = weight * scratch[_FRACTION + (_Y if axis == 0 else 0) + i]
    near, v = weight - far, scratch[_FRACTION + (_Y if axis == 2 else _Z) + i]
    w1, w3 = near * v, far * v
    w0, w2 = near - w1, far - w3
    p = np.int64(cells[np.uint64(axis * TILE_RAYS + i)])
    q = p + np.int64(np.uint32(pitch))
    return (
        fma(w0, glow[p], fma(w1, glow[p + 4], fma(w2, glow[q], w3 * glow[q + 4]))),
        fma(w0, glow[p + 1], fma(w1, glow[p + 5], fma(w2, glow[q + 1], w3 * glow[q + 5]))),
        fma(w0, glow[p + 2], fma(w1, glow[p + 6], fma(w2, glow[q + 2], w3 * glow[q + 6]))),
        fma(w0, glow[p + 3], fma(w1, glow[p + 7], fma(w2, glow[q + 3], w3 * glow[q + 7]))),
    )


@kernel
def _gather(
    positions: Matrix,
    rotations: Cube,
    bodies: Cube,
    offsets: Matrix,
    axes: Cube,
    rays: Matrix,
    sharpness: float,
    high: Vector,
    counts: Integers,
    starts: Integers,
    nodes: Matrix,
    out: CubeOut,
) -> None:
    scratch, frame, room = np.empty(_END), np.empty((4, 3)), (high, counts, starts)
    cells, chosen = np.empty(3 * TILE_RAYS, np.uint32), np.empty(TILE_RAYS, np.uint32)
    for t in range(len(positions)):
        turn, crowd = rotations[min(t, len(rotations) - 1)], bodies[min(t, len(bodies) - 1)]
        for r in range(len(offsets)):
            _place(positions[t], turn, offsets[r], axes[r], high, frame)
            for first in range(0, rays.shape[1], TILE_RAYS):
                count = _meet_room(frame, rays, first, sharpness, room, scratch, cells)
                for k in range(len(crowd)):
                    _meet_body(frame, crowd[k], sharpness, count, scratch)
                for axis in range(3):
                    found = _lit_rays(axis, count, scratch, chosen)
                    pitch = 4 * (counts[1 if axis == 2 else 2] + 2)
                    for group in range(len(nodes)):
                        glow = nodes[group]
                        s0 = s1 = s2 = s3 = 0.0
                        for j in range(found):
                            seen = _glow_seen(
                                glow, axis, pitch, np.int64(chosen[j]), scratch, cells
                            )
                            s0, s1, s2, s3 = s0 + seen[0], s1 + seen[1], s2 + seen[2], s3 + seen[3]
                        for k, total in enumerate((s0, s1, s2, s3)):
                            out[t, r, 4 * group + k] += total


@kernel
def _sight(
    positions: Matrix,
    rotations: Cube,
    bodies: Cube,
    offsets: Matrix,
    axes: Cube,
    rays: Matrix,
    sharpness: float,
    high: Vector,
    counts: Integers,
    starts: Integers,
    nodes: Matrix,
    diode: int,
    spots: MatrixOut,
) -> int:
    scratch, frame, room = np.empty(_END), np.empty((4, 3)), (high, counts, starts)
    cells, chosen = np.empty(3 * TILE_RAYS, np.uint32), np.empty(TILE_RAYS, np.uint32)
    _place(positions[0], rotations[0], offsets[diode], axes[diode], high, frame)
    row = 0
    for first in range(0, rays.shape[1], TILE_RAYS):
        count = _meet_room(frame, rays, first, sharpness, room, scratch, cells)
        for k in range(bodies.shape[1]):
            _meet_body(frame, bodies[0, k], sharpness, count, scratch)
        for axis in range(3):
            pitch = 4 * (counts[1 if axis == 2 else 2] + 2)
            for j in range(_lit_rays(axis, count, scratch, chosen)):
                i = np.int64(chosen[j])
                length = scratch[_LENGTH + i]
                spots[row, 0] = 2 * axis + (cells[axis * TILE_RAYS + i] >= 4 * starts[2 * axis + 1])
                for k in range(3):
                    spots[row, 1 + k] = (
                        frame[3, k] + length * scratch[_DIRECTION + k * TILE_RAYS + i]
                    )
                spots[row, 4] = length
                for group in range(len(nodes)):
                    seen = _glow_seen(nodes[group], axis, pitch, i, scratch, cells)
                    for k in range(4):
                        spots[row, 5 + 4 * group + k] = seen[k]
                row += 1
    return row
