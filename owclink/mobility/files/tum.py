"""TUM trajectories: ``timestamp tx ty tz qx qy qz qw``, which may also be their header."""

import numpy as np

from owclink._support.tables.tables import Table
from owclink.mobility.files.hints import QUATERNION
from owclink.mobility.files.pose_table import PoseTable
from owclink.mobility.files.rotation_forms import has_unit_length

_ROLES = ("time", "x", "y", "z", *QUATERNION)
_HEADINGS = ["timestamp", "tx", "ty", "tz", *QUATERNION]


def is_tum(table: Table) -> bool:
    """Any eight columns would fit, so the last four must back the guess."""
    if table.has_header or len(table.columns) != len(_ROLES):
        return [column.heading for column in table.columns] == _HEADINGS
    is_full = ~np.any([column.blanks() for column in table.columns[4:]], axis=0)
    if not is_full.any():
        return False
    parts = (table if is_full.all() else table.only(is_full)).columns[4:]
    return bool(has_unit_length(np.column_stack([part.numbers() for part in parts])).mean() >= 0.5)


def tum_poses(table: Table) -> PoseTable:
    columns = table.columns
    if len(columns) != len(_ROLES):
        raise table.error(
            0, f"a TUM row is 'timestamp tx ty tz qx qy qz qw', but this has {len(columns)} values"
        )
    return PoseTable("a TUM trajectory", dict(zip(_ROLES, columns, strict=True)), "quaternion")
