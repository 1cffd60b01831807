"""Light that goes straight from an LED to a point, unless a body is in the way."""

import math

import numpy as np

from owclink._support.arrays import Floats
from owclink._support.compiled import Cube, CubeOut, Matrix, Vector, VectorOut, kernel, subroutine
from owclink.optics.hardware.devices import Leds, led_axes
from owclink.optics.placements import Placements


class Beams:
    """The LEDs, in the form that the kernel reads."""

    def __init__(self, leds: Leds) -> None:
        self.positions = leds.positions_m
        self._axes = led_axes(leds)
        self._order = leds.lambertian_order
        table = leds.photometry
        self._table = (
            (np.empty(0), np.empty(0), np.empty((0, 0)))
            if table is None
            else (table.c_deg, table.gamma_deg, table.intensity_cd / table.flux_lm)
        )

    def irradiance(
        self, poses: Placements, offsets: Floats, normals: Floats, fov_deg: float = 90.0
    ) -> Floats:
        """``(poses, offsets, LEDs)``: W/m² for each watt sent, at points that ride on a device."""
        out = np.empty((len(poses.positions), len(offsets), len(self.positions)))
        # The margin keeps a path that lies exactly on the edge of the field of view inside it.
        cos_fov = math.cos(math.radians(fov_deg)) - 1e-15
        receivers = (poses.positions, poses.rotations, poses.bodies, offsets, normals, cos_fov)
        _irradiance(*receivers, self.positions, self._axes, self._order, *self._table, out)
        return out


def clear_of_bodies(start: Floats, legs: Floats, bodies: Floats) -> Floats:
    """1 for each of the ``(N, 3)`` legs from one point that meets no body, else 0."""
    clear = np.ones(len(legs))
    if len(bodies):
        _strike_blocked(start.copy(), np.ascontiguousarray(legs), bodies, clear)
    return clear


@kernel
def _strike_blocked(start: Vector, legs: Matrix, bodies: Matrix, clear: VectorOut) -> None:
    for k in range(len(bodies)):
        x, y, z = start[0] - bodies[k, 0], start[1] - bodies[k, 1], start[2]
        for i in range(len(legs)):
            if _blocks(x, y, z, legs[i, 0], legs[i, 1], legs[i, 2], bodies[k, 2], bodies[k, 3]):
                clear[i] = 0.0


@subroutine
def _blocks(
    x: float, y: float, z: float, dx: float, dy: float, dz: float, r: float, h: float
) -> bool:
    """Whether the segment from (x, y, z) along (dx, dy, dz) meets a cylinder on the z axis."""
    if min(z, z + dz) >= h:
        return False
    start = (h - z) / dz if z > h else 0.0
    stop = (h - z) / dz if z + dz > h else 1.0
    nearest = -(x * dx + y * dy) / max(dx * dx + dy * dy, 1e-300)
    nearest = min(max(nearest, start), stop)
    x, y = x + nearest * dx, y + nearest * dy
    return x * x + y * y < r * r


@subroutine
def _locate(knots: Vector, value: float) -> tuple[int, float]:
    """The interval that holds a value, and how far along it the value is."""
    low, high = 0, len(knots) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if knots[middle] <= value:
            low = middle
        else:
            high = middle
    return low, (value - knots[low]) / (knots[high] - knots[low])


@kernel
def _irradiance(
    positions: Matrix,
    rotations: Cube,
    bodies: Cube,
    offsets: Matrix,
    normals: Matrix,
    cos_fov: float,
    leds: Matrix,
    axes: Cube,
    order: float,
    c_deg: Vector,
    gamma_deg: Vector,
    per_sr: Matrix,
    out: CubeOut,
) -> None:
    peak = (order + 1) / (2 * math.pi)
    for t in range(len(positions)):
        turn, crowd = rotations[min(t, len(rotations) - 1)], bodies[min(t, len(bodies) - 1)]
        for r in range(len(offsets)):
            a, b, c = offsets[r, 0], offsets[r, 1], offsets[r, 2]
            x = positions[t, 0] + (turn[0, 0] * a + turn[0, 1] * b + turn[0, 2] * c)
            y = positions[t, 1] + (turn[1, 0] * a + turn[1, 1] * b + turn[1, 2] * c)
            z = positions[t, 2] + (turn[2, 0] * a + turn[2, 1] * b + turn[2, 2] * c)
            a, b, c = normals[r, 0], normals[r, 1], normals[r, 2]
            nx = turn[0, 0] * a + turn[0, 1] * b + turn[0, 2] * c
            ny = turn[1, 0] * a + turn[1, 1] * b + turn[1, 2] * c
            nz = turn[2, 0] * a + turn[2, 1] * b + turn[2, 2] * c
            for s in range(len(leds)):
                out[t, r, s] = 0.0
                dx, dy, dz = leds[s, 0] - x, leds[s, 1] - y, leds[s, 2] - z
                inverse = 1 / math.sqrt(dx * dx + dy * dy + dz * dz)
                cos_in = (nx * dx + ny * dy + nz * dz) * inverse
                clear = cos_in >= cos_fov and cos_in > 0
                for k in range(len(crowd)):
                    clear = clear and not _blocks(
                        x - crowd[k, 0], y - crowd[k, 1], z, dx, dy, dz, crowd[k, 2], crowd[k, 3]
                    )
                if not clear:
                    continue
                along = -(axes[s, 2, 0] * dx + axes[s, 2, 1] * dy + axes[s, 2, 2] * dz)
                intensity = 0.0
                if len(c_deg):
                    c0 = -(axes[s, 0, 0] * dx + axes[s, 0, 1] * dy + axes[s, 0, 2] * dz)
                    c90 = -(axes[s, 1, 0] * dx + axes[s, 1, 1] * dy + axes[s, 1, 2] * dz)
                    gamma = math.degrees(math.atan2(math.sqrt(c0 * c0 + c90 * c90), along))
                    if gamma_deg[0] <= gamma <= gamma_deg[-1]:
                        i, u = _locate(c_deg, math.degrees(math.atan2(c90, c0)) % 360)
                        j, v = _locate(gamma_deg, gamma)
                        before = (1 - v) * per_sr[i, j] + v * per_sr[i, j + 1]
                        after = (1 - v) * per_sr[i + 1, j] + v * per_sr[i + 1, j + 1]
                        intensity = (1 - u) * before + u * after
                elif along > 0:
                    cos_out = along * inverse
                    intensity = peak * (cos_out if order == 1 else cos_out**order)
                out[t, r, s] = intensity * cos_in * inverse * inverse
