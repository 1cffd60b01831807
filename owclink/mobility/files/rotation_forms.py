"""The forms in which files give a rotation, as quaternions."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from owclink._support.arrays import Array, Floats
from owclink._support.tables.choices import described, unit_told
from owclink._support.tables.tables import Column
from owclink.errors import InputError
from owclink.mobility.files.hints import ANGLES, QUATERNION
from owclink.mobility.rotations import quaternions_from_angles

EULER_ORDERS = ("XYZ", "XZY", "YXZ", "YZX", "ZXY", "ZYX")
FORMS: dict[str, tuple[str, ...]] = {
    "quaternion": QUATERNION,
    "angles": ANGLES,
    "helical": ("rx", "ry", "rz"),
    "matrix": tuple(f"r{row}{column}" for row in "123" for column in "123"),
    **{order: tuple(f"r{axis}" for axis in order.lower()) for order in EULER_ORDERS},
}
"""The roles of each form's columns. The order "XYZ" is intrinsic: R = Rx Ry Rz."""

_NORM_TOLERANCE = 0.05


def quaternions_of(
    form: str, by_role: Mapping[str, Column], angle_unit: str | None
) -> tuple[Floats, str]:
    """``(N, 4)`` rows of ``[x, y, z, w]``, and how they were read."""
    columns = {role: by_role[role] for role in FORMS[form] if role in by_role}
    origin = f"from {described(columns.values())}"
    if form == "quaternion":
        return _unit_quaternions(list(columns.values())), f"quaternion x, y, z, w {origin}"
    if form == "matrix":
        return _from_matrices(list(columns.values())), f"rotation matrix {origin}"
    degrees = _degrees(columns, angle_unit)
    origin += " " + unit_told([column.unit for column in columns.values()], angle_unit, "deg")
    if form == "angles":
        level = np.zeros_like(next(iter(degrees.values())))
        angles = (degrees.get(role, level) for role in ANGLES)
        return quaternions_from_angles(*angles), f"{', '.join(columns)} {origin}"
    from scipy.spatial.transform import Rotation

    stacked = np.column_stack(list(degrees.values()))
    if form == "helical":
        return Rotation.from_rotvec(stacked, degrees=True).as_quat(), f"helical angles {origin}"
    rotations = Rotation.from_euler(form, stacked, degrees=True)
    return rotations.as_quat(), f"intrinsic {form} Euler angles {origin}"


def has_unit_length(quaternions: Floats) -> Array:
    with np.errstate(over="ignore"):
        is_unit: Array = np.abs(np.linalg.norm(quaternions, axis=1) - 1) <= _NORM_TOLERANCE
    return is_unit


def is_rotation(matrices: Floats) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        error = np.abs(matrices @ matrices.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2))
        is_proper: Array = (error <= _NORM_TOLERANCE) & (np.linalg.det(matrices) > 0)
    return is_proper


def _degrees(columns: Mapping[str, Column], unit: str | None) -> dict[str, Floats]:
    columns = {role: replace(c, unit=unit or c.unit) for role, c in columns.items()}
    degrees = {role: column.numbers(unit="deg") for role, column in columns.items()}
    bare = [role for role, column in columns.items() if not column.unit]
    if bare and 0 < max(np.abs(degrees[role]).max() for role in bare) < 2 * np.pi + 0.01:
        raise InputError(
            f"{columns[bare[0]].table.source}: the angles state no unit, and are small enough to "
            "be radians; set angle_unit to deg or rad"
        )
    return degrees


def _unit_quaternions(columns: list[Column]) -> Floats:
    quaternions = np.column_stack([column.numbers() for column in columns])
    if not (is_unit := has_unit_length(quaternions)).all():
        row = int(np.argmin(is_unit))
        raise columns[0].table.error(
            row,
            f"the quaternion qx qy qz qw has the length {np.hypot.reduce(quaternions[row]):.3g}, "
            "not 1; check the columns, remove the row, or set use_rotations to false",
        )
    unit: Floats = quaternions / np.linalg.norm(quaternions, axis=1)[:, None]
    return unit


def _from_matrices(columns: list[Column]) -> Floats:
    from scipy.spatial.transform import Rotation

    matrices = np.column_stack([column.numbers() for column in columns]).reshape(-1, 3, 3)
    if not (is_proper := is_rotation(matrices)).all():
        raise columns[0].table.error(
            int(np.argmin(is_proper)),
            "the matrix is no rotation; remove the row, or set use_rotations to false",
        )
    quaternions: Floats = Rotation.from_matrix(matrices).as_quat()
    return quaternions
