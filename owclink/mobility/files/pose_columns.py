"""Any table: which columns give time, position and rotation, by their names or the user's word."""

import difflib
from collections.abc import Mapping

from owclink._support.tables.cells import UNITS
from owclink._support.tables.choices import chosen
from owclink._support.tables.tables import Column, Table
from owclink.errors import InputError
from owclink.mobility.files.hints import ANGLES, QUATERNION, Hints
from owclink.mobility.files.pose_table import PoseTable

# In order of preference. Case and punctuation do not count, and a unit may follow.
_TIME = ["time", "t", "timestamp", "seconds_elapsed", "elapsed", "elapsed_time", "seconds"]
_TIME += ["datetime", "stamp", "epoch", "unix_time", "time_utc", "timestamp_utc", "utc", "date"]
_FRAME = ["frame", "frame_number", "frame_index", "frames"]
_POSITION = ("{}", "pos_{}", "position_{}", "{}_pos", "{}_position", "t{}", "p{}", "p_rs_r_{}")
_QUATERNION = ("q{}", "quat_{}", "quaternion_{}", "orientation_{}", "rotation_{}", "q_rs_{}")
_ANGLE = ("{}", "{}_angle", "attitude_{}", "euler_{}", "orientation_{}")
_BROWSER_ANGLES = dict(zip(ANGLES, ("alpha", "beta", "gamma"), strict=True))
_BASE_UNITS = {"time": "s"} | dict.fromkeys("xyz", "m") | dict.fromkeys(ANGLES, "deg")

_COMPASS = ("heading", "azimuth", "bearing")
_DERIVED = {"rate", "vel", "velocity", "speed", "acc", "accel", "acceleration", "gyro", "dot"}
_DERIVED |= {"err", "error", "std", "sigma", "var", "accuracy", "min", "max", "offset"}


def has_pose_header(table: Table) -> bool:
    return _find(table, _POSITION, "x", "m") is not None


def named_poses(
    table: Table, hints: Hints, kind: str = "a table", known: Mapping[str, Column] | None = None
) -> PoseTable:
    """The user's ``columns`` come first, then those ``known`` to a format, then usual names."""
    columns = {
        role: chosen(table, f"columns.{role}", name, _BASE_UNITS.get(role))
        for role, name in hints.columns.items()
    }
    taken = {column.index for column in columns.values()}
    has_own_rotation = not columns.keys().isdisjoint(QUATERNION + ANGLES)

    def add(role: str, column: Column | None) -> None:
        is_overruled = has_own_rotation and role in QUATERNION + ANGLES
        is_overruled |= role == "nanoseconds" and "time" in hints.columns
        if column and column.index not in taken and not is_overruled:
            columns.setdefault(role, column)

    for role, column in (known or {}).items():
        add(role, column)
    if "time" not in columns:
        frames = table.find(*_FRAME)
        clock = None if frames and hints.frame_rate_hz else table.find(*_TIME, unit="s")
        add("time", clock or frames)
    for axis in "xyz":
        if axis not in columns:
            add(axis, _find(table, _POSITION + ("height",) * (axis == "z"), axis, "m"))
    if columns.keys().isdisjoint("xy"):
        raise InputError(
            f"{table.source} has no column 'x_m'; {table.contents}. Say what stands where with "
            "columns, which takes time, x, y and z"
        )
    # Whoever has set columns has seen the table, and needs no questions about the rest of it.
    is_wary = not (hints.columns or known)
    if is_wary and "z" not in columns:
        _refuse_near_miss(table, "z")
    if hints.use_rotations and columns.keys().isdisjoint(QUATERNION + ANGLES):
        for role, found in _rotation_columns(table, is_wary).items():
            add(role, found)
    return PoseTable(kind, columns, _form(table, columns) if hints.use_rotations else None)


def _find(table: Table, patterns: tuple[str, ...], word: str, unit: str | None) -> Column | None:
    return table.find(*(pattern.format(word) for pattern in patterns), unit=unit)


def _rotation_columns(table: Table, is_wary: bool) -> dict[str, Column | None]:
    # Without a w, "rotation_x" may as well be an angle, in an unknown order of rotations.
    if _find(table, _QUATERNION, "w", None) or table.find("qx", "qy", "qz"):
        return {role: _find(table, _QUATERNION, role[1], None) for role in QUATERNION}
    found = {
        role: _find(table, (*_ANGLE, alias), role, "deg") for role, alias in _BROWSER_ANGLES.items()
    }
    for role, column in found.items():
        if is_wary and column is None:
            _refuse_near_miss(table, role)
    if is_wary and not found["yaw"]:
        _refuse_other_conventions(table)
    return found


def _form(table: Table, columns: Mapping[str, Column]) -> str | None:
    if columns.keys().isdisjoint(QUATERNION):
        return None if columns.keys().isdisjoint(ANGLES) else "angles"
    for role in QUATERNION:
        if role not in columns:
            raise InputError(
                f"{table.source} has no column {role!r}; {table.contents}. Give all of qx, qy, qz "
                "and qw in columns, or set use_rotations to false"
            )
    return "quaternion"


def _refuse_near_miss(table: Table, role: str) -> None:
    """An optional column under an unknown name would otherwise be left out in silence."""
    for column in table.numeric_columns:
        words = [part for part in column.name.split("_") if part == "min" or part not in UNITS]
        candidates = words[:1] if len(role) == 1 else words  # "mag_z" is no position
        if difflib.get_close_matches(role, candidates, cutoff=0.85) and _DERIVED.isdisjoint(words):
            raise InputError(
                f"{table.source}: is column {column.heading!r} the device's {role}? If so, give it "
                f"as {role} in columns; if not, give only x and y there"
            )


def _refuse_other_conventions(table: Table) -> None:
    if column := table.find(*_COMPASS, unit="deg"):
        raise InputError(
            f"{table.source}: column {column.heading!r} may count clockwise, or from north. If it "
            "is anticlockwise and 0 with the top edge along +y, give it as yaw in columns; or set "
            "use_rotations to false"
        )
    if column := table.find("q0", "q1", "rot_z", "rotation_z", "orientation_z", "rz", unit="deg"):
        raise InputError(
            f"{table.source}: column {column.heading!r} does not show the order of its rotation; "
            "give qx, qy, qz, qw or yaw, pitch, roll in columns, or set use_rotations to false"
        )
