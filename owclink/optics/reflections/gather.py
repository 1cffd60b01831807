"""The light that a photodiode collects from a room's glowing surfaces.

Each photodiode looks along a fixed set of rays, each of which stands for an equal share of its
cosine-weighted field of view. Unlike a sum over patches, this has no 1/d² to blow up by a wall.
"""

import math
from collections.abc import Iterable
from functools import reduce

import numpy as np

from owclink._support.arrays import Floats
from owclink._support.compiled import Cube, CubeOut, Integers, Matrix, Vector, fma, kernel
from owclink.optics.placements import Placements
from owclink.optics.reflections.patches import Patches

TILE_RAYS = 256  # the scratch arrays of a tile stay in the first-level cache


def view_rays(count: int, fov_deg: float) -> Floats:
    """``(3, count)`` unit vectors about +z: a sunflower on the disc, lifted onto the sphere."""
    index = np.arange(count)
    radius = math.sin(math.radians(fov_deg)) * np.sqrt((index + 0.5) / count)
    angle = index * (math.pi * (3 - math.sqrt(5)))
    return np.stack([radius * np.cos(angle), radius * np.sin(angle), np.sqrt(1 - radius**2)])


class Glow:
    """The sum of some bounces' ``(patches, LEDs)`` exitances, bilinear between patch centres."""

    def __init__(self, patches: Patches, bounces: Iterable[Floats]) -> None:
        self._patches = patches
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
        box = self._patches
        receivers = (poses.positions, poses.rotations, poses.bodies, offsets, axes, rays)
        _gather(*receivers, box.high, box.counts, self._starts, self._nodes, out)
        out *= math.sin(math.radians(fov_deg)) ** 2 / rays.shape[1]
        return out[..., : self._leds]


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


@kernel
def _gather(
    positions: Matrix,
    rotations: Cube,
    bodies: Cube,
    offsets: Matrix,
    axes: Cube,
    rays: Matrix,
    high: Vector,
    counts: Integers,
    starts: Integers,
    nodes: Matrix,
    out: CubeOut,
) -> None:
    # One allocation with fixed offsets lets the compiler see that the rows do not overlap.
    scratch = np.empty(9 * TILE_RAYS)
    dxs, dys, dzs = 0, TILE_RAYS, 2 * TILE_RAYS
    lengths, slopes, spreads = 3 * TILE_RAYS, 4 * TILE_RAYS, 5 * TILE_RAYS
    us, vs, seen = 6 * TILE_RAYS, 7 * TILE_RAYS, 8 * TILE_RAYS
    cells, pitches = np.empty(TILE_RAYS, np.uint32), np.empty(TILE_RAYS, np.uint32)
    frame = np.empty((4, 3))
    half_x, half_y, top = high[0], high[1], high[2]
    per_x, per_y, per_z = counts[0] / (2 * half_x), counts[1] / (2 * half_y), counts[2] / top
    pitch_y, pitch_z = counts[1] + 2.0, counts[2] + 2.0
    west, east, south = float(starts[0]), float(starts[1]), float(starts[2])
    north, floor, ceiling = float(starts[3]), float(starts[4]), float(starts[5])
    for t in range(len(positions)):
        turn, crowd = rotations[min(t, len(rotations) - 1)], bodies[min(t, len(bodies) - 1)]
        for r in range(len(offsets)):
            for row in range(4):
                vector = axes[r, row] if row < 3 else offsets[r]
                for k in range(3):
                    frame[row, k] = (
                        turn[k, 0] * vector[0] + turn[k, 1] * vector[1] + turn[k, 2] * vector[2]
                    )
            # A photodiode that pokes through a surface sees the room from that surface.
            x = min(max(positions[t, 0] + frame[3, 0], 1e-9 - half_x), half_x - 1e-9)
            y = min(max(positions[t, 1] + frame[3, 1], 1e-9 - half_y), half_y - 1e-9)
            z = min(max(positions[t, 2] + frame[3, 2], 1e-9), top - 1e-9)
            ax, ay, az = frame[0, 0], frame[0, 1], frame[0, 2]
            bx, by, bz = frame[1, 0], frame[1, 1], frame[1, 2]
            cx, cy, cz = frame[2, 0], frame[2, 1], frame[2, 2]
            for first in range(0, rays.shape[1], TILE_RAYS):
                a, b, c = rays[0][first:], rays[1][first:], rays[2][first:]
                count = min(TILE_RAYS, len(a))

                # Where each ray meets the room.
                for i in range(count):
                    dx = fma(ax, a[i], fma(bx, b[i], cx * c[i]))
                    dy = fma(ay, a[i], fma(by, b[i], cy * c[i]))
                    dz = fma(az, a[i], fma(bz, b[i], cz * c[i]))
                    slope = 1 / dz
                    to_x = (half_x - x if dx > 0 else half_x + x) / abs(dx)
                    to_y = (half_y - y if dy > 0 else half_y + y) / abs(dy)
                    to_z = (top - z if dz > 0 else z) * abs(slope)
                    length = min(to_x, to_y, to_z)
                    gx = fma(fma(length, dx, x + half_x), per_x, 0.5)
                    gy = fma(fma(length, dy, y + half_y), per_y, 0.5)
                    gz = fma(fma(length, dz, z), per_z, 0.5)
                    on_x, on_z = length == to_x, (length != to_x) & (length != to_y)
                    u, v = gy if on_x else gx, gy if on_z else gz
                    pitch = pitch_y if on_z else pitch_z
                    start = north if dy > 0 else south
                    start = (east if dx > 0 else west) if on_x else start
                    start = (ceiling if dz > 0 else floor) if on_z else start
                    whole_u, whole_v = np.floor(u), np.floor(v)
                    cells[i] = np.int32(4 * fma(whole_u, pitch, start + whole_v))
                    pitches[i] = np.int32(4 * pitch)
                    scratch[dxs + i], scratch[dys + i], scratch[dzs + i] = dx, dy, dz
                    scratch[lengths + i], scratch[slopes + i] = length, slope
                    scratch[spreads + i] = -1 / fma(dx, dx, fma(dy, dy, 1e-300))
                    scratch[us + i], scratch[vs + i] = u - whole_u, v - whole_v
                    scratch[seen + i] = 1.0

                # A ray is lost if its stretch below a body's top comes within the body's radius.
                for k in range(len(crowd)):
                    px, py = x - crowd[k, 0], y - crowd[k, 1]
                    reach, rise = crowd[k, 2] * crowd[k, 2], crowd[k, 3] - z
                    for i in range(count):
                        dx, dy, dz = scratch[dxs + i], scratch[dys + i], scratch[dzs + i]
                        length, crossing = scratch[lengths + i], rise * scratch[slopes + i]
                        enters = 0.0 if rise > 0 else (crossing if dz < 0 else length)
                        leaves = min(crossing, length) if dz > 0 else length
                        nearest = fma(px, dx, py * dy) * scratch[spreads + i]
                        nearest = min(max(nearest, enters), leaves)
                        qx, qy = fma(nearest, dx, px), fma(nearest, dy, py)
                        lost = (enters < leaves) & (fma(qx, qx, qy * qy) < reach)
                        scratch[seen + i] = 0.0 if lost else scratch[seen + i]

                for group in range(len(nodes)):
                    glow = nodes[group]
                    s0 = s1 = s2 = s3 = 0.0
                    for i in range(count):
                        far = scratch[us + i] * scratch[seen + i]
                        near, v = scratch[seen + i] - far, scratch[vs + i]
                        w1, w3 = near * v, far * v
                        w0, w2 = near - w1, far - w3
                        p = np.int64(cells[i])
                        q = p + np.int64(pitches[i])
                        s0 += fma(
                            w0, glow[p], fma(w1, glow[p + 4], fma(w2, glow[q], w3 * glow[q + 4]))
                        )
                        s1 += fma(
                            w0,
                            glow[p + 1],
                            fma(w1, glow[p + 5], fma(w2, glow[q + 1], w3 * glow[q + 5])),
                        )
                        s2 += fma(
                            w0,
                            glow[p + 2],
                            fma(w1, glow[p + 6], fma(w2, glow[q + 2], w3 * glow[q + 6])),
                        )
                        s3 += fma(
                            w0,
                            glow[p + 3],
                            fma(w1, glow[p + 7], fma(w2, glow[q + 3], w3 * glow[q + 7])),
                        )
                    out[t, r, 4 * group] += s0
                    out[t, r, 4 * group + 1] += s1
                    out[t, r, 4 * group + 2] += s2
                    out[t, r, 4 * group + 3] += s3
