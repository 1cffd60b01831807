"""Which columns of a table give time, position and rotation."""

import difflib

import numpy as np

from owclink._support.arrays import Floats
from owclink._support.tables.cells import UNITS
from owclink._support.tables.tables import Column, Table
from owclink.errors import InputError
from owclink.mobility.files.recorded import Track
from owclink.mobility.files.timestamps import elapsed_s
from owclink.mobility.rotations import quaternions_from_angles

TUM_COLUMNS = 8

# In order of preference. Case and punctuation do not count, and a unit may follow.
_TIME = ["time", "t", "timestamp", "seconds_elapsed", "elapsed", "elapsed_time", "seconds"]
_TIME += ["datetime", "stamp", "epoch", "unix_time", "time_utc", "timestamp_utc", "utc", "date"]
_POSITION = ("{}", "pos_{}", "position_{}", "{}_pos", "{}_position", "t{}", "p{}", "p_rs_r_{}")
_QUATERNION = ("q{}", "quat_{}", "quaternion_{}", "orientation_{}", "rotation_{}", "q_rs_{}")
_ANGLE = ("{}", "{}_angle", "attitude_{}", "euler_{}", "orientation_{}")
_ANGLES = {"yaw": "alpha", "pitch": "beta", "roll": "gamma"}  # and as browsers name them

_COMPASS = ("heading", "azimuth", "bearing")
_DERIVED = {"rate", "vel", "velocity", "speed", "acc", "accel", "acceleration", "gyro", "dot"}
_DERIVED |= {"err", "error", "std", "sigma", "var", "accuracy", "min", "max", "offset"}
_NORM_TOLERANCE = 0.05


def has_pose_header(table: Table) -> bool:
    return _find(table, _POSITION, "x", "m") is not None


def named_track(table: Table, height_m: float, *, use_rotations: bool) -> Track:
    """A table whose header names its columns."""
    times_s = elapsed_s(table.column(*_TIME, unit="s"))
    x_m, y_m = (table.column(*_names(_POSITION, axis), unit="m").numbers() for axis in "xy")
    z = _find(table, (*_POSITION, "height"), "z", "m")
    if z is None:
        _refuse_near_miss(table, "z", "z_m")
    points_m = np.column_stack([x_m, y_m, z.numbers() if z else np.full(len(table), height_m)])
    quaternions, has_yaw = _rotations(table) if use_rotations else (None, False)
    return Track(table.source, np.array(table.lines), times_s, points_m, quaternions, has_yaw)


def tum_track(table: Table, *, use_rotations: bool) -> Track:
    """A table of ``timestamp tx ty tz qx qy qz qw``."""
    columns = table.columns
    if len(columns) != TUM_COLUMNS:
        raise table.error(
            0, f"a TUM row is 'timestamp tx ty tz qx qy qz qw', but this has {len(columns)} values"
        )
    times_s = elapsed_s(columns[0])
    points_m = np.column_stack([column.numbers(unit="m") for column in columns[1:4]])
    quaternions = _unit_quaternions(table, columns[4:]) if use_rotations else None
    return Track(table.source, np.array(table.lines), times_s, points_m, quaternions, use_rotations)


def _names(patterns: tuple[str, ...], word: str) -> list[str]:
    return [pattern.format(word) for pattern in patterns]


def _find(table: Table, patterns: tuple[str, ...], word: str, unit: str | None) -> Column | None:
    return table.find(*_names(patterns, word), unit=unit)


def _rotations(table: Table) -> tuple[Floats | None, bool]:
    """The quaternions, if the table gives rotations, and whether they include the yaw."""
    # Without a w, "rotation_x" may as well be an angle, in an unknown order of rotations.
    if _find(table, _QUATERNION, "w", None) or table.find("qx", "qy", "qz"):
        parts = [table.column(*_names(_QUATERNION, part)) for part in "xyzw"]
        return _unit_quaternions(table, parts), True
    found = {name: _find(table, (*_ANGLE, alias), name, "deg") for name, alias in _ANGLES.items()}
    for name, column in found.items():
        if column is None:
            _refuse_near_miss(table, name, f"{name}_deg")
    if not found["yaw"]:
        _refuse_other_conventions(table)
    if not any(found.values()):
        return None, False
    angles = [(c, c.numbers() if c else np.zeros(len(table))) for c in found.values()]
    bare = [
        (column, np.abs(values).max()) for column, values in angles if column and not column.unit
    ]
    if bare and 0 < max(largest for _, largest in bare) < 2 * np.pi + 0.01:
        name = bare[0][0].name
        raise InputError(
            f"{table.source}: the angles state no unit, and are small enough to be radians; "
            f"name the columns as in {name}_deg or {name}_rad"
        )
    return quaternions_from_angles(*(values for _, values in angles)), bool(found["yaw"])


def _unit_quaternions(table: Table, columns: list[Column]) -> Floats:
    quaternions = np.column_stack([column.numbers() for column in columns])
    with np.errstate(over="ignore"):
        lengths = np.linalg.norm(quaternions, axis=1)
    wrong = np.abs(lengths - 1) > _NORM_TOLERANCE
    if wrong.any():
        row = int(np.argmax(wrong))
        raise table.error(
            row,
            f"the quaternion qx qy qz qw has the length {lengths[row]:.3g}, not 1; "
            "check the columns, or remove the row",
        )
    unit: Floats = quaternions / lengths[:, None]
    return unit


def _refuse_near_miss(table: Table, word: str, proper: str) -> None:
    """An optional column under an unknown name would otherwise be left out in silence."""
    for column in table.numeric_columns:
        words = [part for part in column.name.split("_") if part == "min" or part not in UNITS]
        candidates = words[:1] if len(word) == 1 else words  # "mag_z" is no position
        if difflib.get_close_matches(word, candidates, cutoff=0.85) and _DERIVED.isdisjoint(words):
            raise InputError(
                f"{table.source}: is column {column.heading!r} the device's {word}? "
                f"Name it {proper} if so, and something unlike that if not"
            )


def _refuse_other_conventions(table: Table) -> None:
    if column := table.find(*_COMPASS, unit="deg"):
        raise InputError(
            f"{table.source}: column {column.heading!r} may count clockwise, or from north; give "
            "yaw_deg, anticlockwise and 0 with the top edge along +y, or set use_rotations to false"
        )
    if column := table.find("q0", "q1", "rot_z", "rotation_z", "orientation_z", "rz", unit="deg"):
        raise InputError(
            f"{table.source}: column {column.heading!r} does not show the order of its rotation; "
            "give qx, qy, qz, qw or yaw_deg, pitch_deg, roll_deg, or set use_rotations to false"
        )
