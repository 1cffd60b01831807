"""Where the device and the bodies are, once or many times, checked and brought to one shape."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from owclink._support import checks
from owclink._support.arrays import Array, Floats
from owclink.errors import InputError

MAX_BODIES = 1000
ROTATION_TOLERANCE = 1e-4


class Placements(NamedTuple):
    positions: Floats  # (T, 3)
    rotations: Floats  # (T, 3, 3), or (1, 3, 3) for all
    bodies: Floats  # (T, B, 4), or (1, B, 4) for all
    batched: bool

    def as_given(self, result: Array) -> Array:
        """Drops the axis of poses if the caller gave one pose."""
        return result if self.batched else result[0]

    def one(self, index: int) -> "Placements":
        """One pose of the batch."""
        positions, rotations, bodies = (part[min(index, len(part) - 1)][None] for part in self[:3])
        return Placements(positions, rotations, bodies, batched=False)


def checked_placements(
    position_m: ArrayLike, rotation: ArrayLike | None = None, bodies: ArrayLike | None = None
) -> Placements:
    positions = checks.finite_array("position_m", position_m)
    if positions.ndim not in (1, 2) or positions.shape[-1] != 3:
        raise InputError(f"position_m must have the shape (3,) or (T, 3), not {positions.shape}")
    count = len(positions) if positions.ndim == 2 else None
    return Placements(
        positions.reshape(-1, 3),
        np.eye(3)[None] if rotation is None else _rotations(rotation, count),
        np.empty((1, 0, 4)) if bodies is None else _bodies(bodies, count),
        batched=count is not None,
    )


def _rotations(value: ArrayLike, count: int | None) -> Floats:
    rotations = checks.finite_array("rotation", value)
    if rotations.shape not in ((3, 3), (count, 3, 3)):
        raise InputError(
            f"rotation must be one 3 × 3 matrix, or one for each position, not {rotations.shape}"
        )
    rotations = rotations.reshape(-1, 3, 3)
    x, y, z = np.ascontiguousarray(rotations.transpose(1, 2, 0))
    cross = x[[1, 2, 0]] * y[[2, 0, 1]] - x[[2, 0, 1]] * y[[1, 2, 0]]
    faults = ((x * x).sum(0) - 1, (y * y).sum(0) - 1, (x * y).sum(0), cross - z)
    if any(np.abs(fault).max(initial=0) > ROTATION_TOLERANCE for fault in faults):
        raise InputError("rotation must be a rotation matrix: orthonormal, with determinant +1")
    return rotations


def _bodies(value: ArrayLike, count: int | None) -> Floats:
    bodies = checks.finite_array("bodies", value)
    if bodies.size == 0:
        return np.empty((1, 0, 4))
    if bodies.shape[-1:] != (4,) or bodies.shape[:-2] not in ((), (count,)):
        raise InputError(
            "bodies must be rows of [x_m, y_m, radius_m, height_m], one set for all positions "
            f"or one for each, not of the shape {bodies.shape}"
        )
    bodies = bodies.reshape((1,) * (3 - bodies.ndim) + bodies.shape)
    checks.whole("the number of bodies", bodies.shape[1], high=MAX_BODIES)
    if bodies[..., 2:].min() < 0:
        raise InputError("the radius and the height of a body cannot be negative")
    return bodies
