"""What the movement files of network simulators have in common."""

import math

import numpy as np

from owclink._support.arrays import Array, Floats
from owclink._support.tables.cells import UNITS
from owclink._support.tables.choices import unit_told
from owclink.errors import InputError
from owclink.mobility.files.hints import Hints
from owclink.mobility.files.recorded import Track


def waypoint_track(
    source: str, kind: str, node: str, lines: Array, waypoints: Floats, hints: Hints
) -> Track:
    """From rows of ``t x y`` or ``t x y z``, which these formats give in seconds and metres."""
    hints.refuse(source, kind, "columns", "frame_rate_hz", "up_axis", "tracked_body")
    times_s = waypoints[:, 0] * UNITS[hints.time_unit or "s"][1]
    points_m = waypoints[:, 1:] * UNITS[hints.length_unit or "m"][1]
    facts = (
        node,
        f"time {unit_told(['s'], hints.time_unit, 's')}",
        f"{', '.join('xyz'[: points_m.shape[1]])} {unit_told(['m'], hints.length_unit, 'm')}",
        "z up",
        "no rotations",
    )
    points_m = np.column_stack([points_m, np.full(len(points_m), hints.height_m)])[:, :3]
    return Track(source, lines, times_s, points_m, kind, facts)


def finite(word: str, place: str) -> float:
    try:
        value = float(word)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{place}: {word[:40]!r} is not a finite number with a decimal point")
    return value
