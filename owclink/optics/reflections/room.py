"""An empty box with matt surfaces."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from owclink._support import checks
from owclink._support.arrays import Floats
from owclink._support.frozen import set_fields
from owclink.errors import InputError

MAX_BOUNCES = 300
MAX_PATCHES = 8000
MAX_RAYS = 1 << 20
DEFAULT_PATCHES = 1800


@dataclass(frozen=True, init=False)
class Room:
    """A box-shaped room, with the origin at the centre of its floor.

    Args:
        size_m: Its extent along x, y and z.
        walls, ceiling, floor: The share of the light that each reflects, diffusely.
        bounces: How many reflections to follow: 0 for none, None for as many as matter.
        patch_m: The longest side of the patches that the surfaces are cut into. By default there
            are about 1,800 of them, 0.25 m wide in a room of 5 × 5 × 3 m.
        rays: The directions in which each photodiode samples the surfaces. The time that a pose
            takes is proportional to it.
        soft_rays: Whether each ray is a narrow cone, not a line. The reflected light then changes
            smoothly as the device moves, which matters to a receiver that tracks it.
    """

    size_m: tuple[float, float, float]
    walls: float
    ceiling: float
    floor: float
    bounces: int | None
    patch_m: float | None
    rays: int
    soft_rays: bool

    def __init__(
        self,
        size_m: ArrayLike,
        *,
        walls: float = 0.8,
        ceiling: float = 0.8,
        floor: float = 0.3,
        bounces: int | None = None,
        patch_m: float | None = None,
        rays: int = 1024,
        soft_rays: bool = False,
    ) -> None:
        sides = checks.finite_array("size_m", size_m, (3,)).tolist()
        set_fields(
            self,
            size_m=tuple(checks.number("each side in size_m", side, 0.01, 1000) for side in sides),
            soft_rays=bool(soft_rays),
            walls=checks.number("the reflectivity of the walls", walls, 0, 1),
            ceiling=checks.number("the reflectivity of the ceiling", ceiling, 0, 1),
            floor=checks.number("the reflectivity of the floor", floor, 0, 1),
            bounces=None if bounces is None else checks.whole("bounces", bounces, 0, MAX_BOUNCES),
            patch_m=None if patch_m is None else checks.number("patch_m", patch_m, 1e-4),
            rays=checks.whole("rays", rays, 16, MAX_RAYS),
        )
        nx, ny, nz = divisions(self)
        if (patches := 2 * (nx * ny + ny * nz + nz * nx)) > MAX_PATCHES:
            raise InputError(
                f"this room would have {patches:,} patches, and the limit is {MAX_PATCHES:,}; "
                "give a larger patch_m"
            )


def divisions(room: Room) -> tuple[int, int, int]:
    """The number of patches along x, y and z."""
    x, y, z = room.size_m
    side = room.patch_m or (2 * (x * y + y * z + z * x) / DEFAULT_PATCHES) ** 0.5
    nx, ny, nz = (max(2, int(np.ceil(length / side - 1e-9))) for length in room.size_m)
    return nx, ny, nz


def corners(room: Room) -> tuple[Floats, Floats]:
    """The least and the greatest x, y and z."""
    x, y, z = room.size_m
    return np.array([-x / 2, -y / 2, 0]), np.array([x / 2, y / 2, z])


def require_inside(room: Room, points: Floats, what: str) -> None:
    low, high = corners(room)
    outside = (points < low - 1e-9) | (points > high + 1e-9)
    if outside.any():
        x, y, z = points[outside.any(axis=1).argmax()]
        raise InputError(
            f"{what} at [{x:g}, {y:g}, {z:g}] m is outside the room, which spans x ±{high[0]:g}, "
            f"y ±{high[1]:g} and z 0 to {high[2]:g} m; the origin is the centre of the floor"
        )
