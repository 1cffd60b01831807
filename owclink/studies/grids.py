"""The places that a map covers, and the channel at each."""

import math
from dataclasses import dataclass

import numpy as np

from owclink import mobility, optics
from owclink._support import checks
from owclink._support.advice import advice
from owclink._support.arrays import Floats
from owclink.errors import InputError
from owclink.scenario import Scenario

AREAS = ("cell", "room")
MAX_GRID_POINTS = 1_000_000


@dataclass(frozen=True, eq=False)
class Grid:
    """Radii in metres by angles in degrees for the ``"cell"``, and y by x for the ``"room"``."""

    area: str
    rows: Floats
    columns: Floats
    height_m: float

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    @property
    def points_m(self) -> Floats:
        """``(rows × columns, 3)``, row by row."""
        y, x = np.meshgrid(self.rows, self.columns, indexing="ij")
        if self.area == "cell":
            x, y = y * np.cos(np.radians(x)), y * np.sin(np.radians(x))
        return np.column_stack([x.ravel(), y.ravel(), np.full(x.size, self.height_m)])


def make_grid(
    scenario: Scenario,
    area: str | None = None,
    step_m: float | None = None,
    step_deg: float | None = None,
    *,
    coarse: bool = False,
) -> Grid:
    """Steps shrink to fit. A cell has its centre and rim, and a room the middles of its tiles."""
    if scenario.measured is not None:
        raise InputError("a measured channel has no geometry to map; unset it in [channel]")
    room, radius_m = scenario.room, scenario.user.cell_radius_m
    area = checks.one_of("area", area or ("room" if room else "cell"), AREAS)
    if area == "cell":
        spans, counts = (radius_m, 360.0), ((10.0, 36.0) if coarse else (40.0, 360.0))
    elif room is None:
        raise InputError("this scenario has no room to map; give room.size_m, or map the cell")
    elif step_deg is not None:
        raise InputError(
            "a room is mapped in steps of length, not of angle" + advice("leave out `step_deg`")
        )
    else:
        spans = room.size_m[1], room.size_m[0]
        tiles = (20 if coarse else 100) / max(spans)
        counts = tiles * spans[0], tiles * spans[1]
    if step_m is not None:
        step_m = checks.positive("step_m", step_m)
        counts = spans[0] / step_m, (spans[1] / step_m if area == "room" else counts[1])
    if step_deg is not None:
        counts = counts[0], 360 / checks.positive("step_deg", step_deg)
    rows, columns = (max(math.ceil(min(count, 1e12) - 1e-9), 1) for count in counts)
    if (rows + (area == "cell")) * columns > MAX_GRID_POINTS:
        raise InputError(f"a map has at most {MAX_GRID_POINTS:,} points; use a longer step")
    height_m = scenario.user.position_m[2]
    if area == "cell":
        angles = np.arange(columns, dtype=np.float64) * 360 / columns
        return Grid(area, np.linspace(0, radius_m, rows + 1), angles, height_m)
    y, x = (
        ((np.arange(n) + 0.5) / n - 0.5) * span
        for n, span in zip((rows, columns), spans, strict=True)
    )
    return Grid(area, y, x, height_m)


def poses_at(scenario: Scenario, points_m: Floats) -> tuple[Floats, Floats, Floats]:
    """Positions, rotation and bodies if the user stood at each point, turned as in the scenario."""
    stance = scenario.trajectory(walking=False).poses([0.0])
    bodies = np.repeat(mobility.cylinders(scenario.bodies(walking=False), [0.0]), len(points_m), 0)
    if scenario.user.body:
        bodies[:, 0, :2] += (points_m - stance.position_m)[:, :2]
    return points_m, stance.rotation[0], bodies


def gains_at(scenario: Scenario, points_m: Floats, scene: optics.Scene | None = None) -> Floats:
    return (scene or scenario.scene).gain(*poses_at(scenario, points_m))
