"""Reading users' own walks."""

import math
import re
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from owclink._support import checks
from owclink._support.arrays import Floats
from owclink._support.files import PathLike
from owclink._support.tables.tables import MAX_ROWS, read_table
from owclink._support.text import read_text
from owclink.errors import InputError
from owclink.mobility.files.pose_columns import TUM_COLUMNS, has_pose_header, named_track, tum_track
from owclink.mobility.files.recorded import Recorded, Track
from owclink.mobility.trajectory import HAND_HEIGHT_M, Trajectory, box_around, checked_places

_FORMATS = ("csv", "tum", "bonnmotion")
_NODE = re.compile(r"^[ \t]*[^#\s].*", re.MULTILINE)
_WORD = re.compile(r"\S+")


def read_trajectory(
    path: PathLike,
    *,
    format: str | None = None,
    node: int = 0,
    height_m: float = HAND_HEIGHT_M,
    origin_m: ArrayLike | str = (0.0, 0.0, 0.0),
    use_rotations: bool = True,
    room_size_m: ArrayLike | None = None,
) -> Trajectory:
    """The walk in a CSV, TUM or BonnMotion file, gzipped or not. Time 0 is its first row.

    - ``format``: "csv", "tum" or "bonnmotion". By default a name with ``.movements`` is
      BonnMotion, a table with a header is CSV, and eight columns without one are TUM.
    - ``node``: which node of a BonnMotion file to follow, from 0.
    - ``height_m``: the device's z where the file gives none.
    - ``origin_m``: the file's ``[x, y]`` or ``[x, y, z]`` that is the centre of the room's floor.
      "start" takes the first x and y, and "centre" the middle of the path's extent.
    - ``use_rotations``: if false, the file's rotations are left out and the device stays level.
    - ``room_size_m``: if given, a path that leaves this room is refused.

    A fault in the file raises ``InputError`` with its line.
    """
    node, height_m = checks.whole("node", node, 0, 1e9), checks.number("height_m", height_m, low=0)
    if format is None:
        format = "bonnmotion" if ".movements" in Path(path).name.lower() else None
    else:
        checks.one_of("format", format, _FORMATS)
    if format == "bonnmotion":
        track = _bonnmotion_track(path, node, height_m)
    elif node:
        raise InputError(f"node picks a line of a BonnMotion file, and {path} is not read as one")
    else:
        track = _table_track(path, format, height_m, use_rotations)
    trajectory = Recorded(replace(track, points_m=track.points_m - _origin(origin_m, track)))
    if room_size_m is not None:
        trajectory.check_inside(room_size_m)
    return trajectory


def _origin(origin_m: ArrayLike | str, track: Track) -> Floats:
    if isinstance(origin_m, str):
        at_start = checks.one_of("origin_m", origin_m, ("start", "centre")) == "start"
        origin_m = (track.points_m[0] if at_start else box_around(track.points_m).mean(axis=0))[:2]
    origin = checked_places("origin_m", origin_m, (None,))
    if len(origin) not in (2, 3):
        raise InputError(f"origin_m is [x, y], [x, y, z], 'start' or 'centre', not {origin_m}")
    return np.append(origin, 0.0)[:3]


def _table_track(path: PathLike, format: str | None, height_m: float, use_rotations: bool) -> Track:
    table = read_table(path)
    if not has_pose_header(table):
        looks_tum = not table.has_header and len(table.columns) == TUM_COLUMNS
        if format == "tum" or (format is None and looks_tum):
            return tum_track(table, use_rotations=use_rotations)
        if not table.has_header:
            raise InputError(
                f"{path} has no header; add one such as 'time_s,x_m,y_m', "
                "or give its format if it is 'tum' or 'bonnmotion'"
            )
    return named_track(table, height_m, use_rotations=use_rotations)


def _bonnmotion_track(path: PathLike, node: int, height_m: float) -> Track:
    """A line a node, of ``t x y t x y …``, or of ``t x y z …`` below a line ``#3D``."""
    text = read_text(path)
    width = 4 if re.search(r"(?im)^# ?3D[ \t]*$", text[:1000]) else 3
    row = next(islice(_NODE.finditer(text), node, None), None)
    if row is None:
        nodes = sum(1 for _ in _NODE.finditer(text))
        if not nodes:
            raise InputError(f"{path} is empty, or holds only comments")
        raise InputError(f"{path} has {nodes} nodes, counted from 0, so there is no node {node}")
    line = text.count("\n", 0, row.start()) + 1
    most = width * MAX_ROWS
    # Counted first, so that a line past the limit is refused before any of it is converted.
    if len(row[0]) > 2 * most and any(islice(_WORD.finditer(row[0]), most, None)):
        raise InputError(f"{path}, line {line}: past the limit of {MAX_ROWS:,} waypoints")
    place = f"{path}, line {line}"
    values = np.fromiter((_finite(word[0], place) for word in _WORD.finditer(row[0])), np.float64)
    if len(values) % width:
        raise InputError(
            f"{path}, line {line}: {len(values)} values do not make whole waypoints of "
            f"'{'t x y z'[: 2 * width - 1]}'; a value is missing, or a 3D file lacks its '#3D' line"
        )
    waypoints = values.reshape(-1, width)
    points_m = np.column_stack([waypoints[:, 1:], np.full(len(waypoints), height_m)])[:, :3]
    return Track(str(path), np.full(len(waypoints), line), waypoints[:, 0], points_m)


def _finite(word: str, place: str) -> float:
    try:
        value = float(word)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{place}: {word[:40]!r} is not a finite number with a decimal point")
    return value
