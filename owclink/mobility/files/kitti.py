"""KITTI poses: the matrix ``[R | t]`` row by row, in a camera's frame, with no times."""

from dataclasses import replace

import numpy as np

from owclink._support.tables.tables import Table
from owclink.errors import InputError
from owclink.mobility.files.hints import Hints
from owclink.mobility.files.pose_table import PoseTable
from owclink.mobility.files.rotation_forms import is_rotation

_ROLES = ("r11", "r12", "r13", "x", "r21", "r22", "r23", "y", "r31", "r32", "r33", "z")


def is_kitti(table: Table) -> bool:
    if not len(table.columns) == len(table.numeric_columns) == len(_ROLES):
        return False
    return bool(np.mean(is_rotation(table.matrix().reshape(-1, 3, 4)[:, :, :3])) >= 0.5)


def kitti_poses(table: Table, hints: Hints) -> PoseTable:
    if len(table.columns) != len(_ROLES):
        raise table.error(0, f"a KITTI row has 12 values, but this has {len(table.columns)}")
    if hints.frame_rate_hz is None:
        raise InputError(
            f"{table.source} holds KITTI poses, which have no times; set frame_rate_hz to the "
            "number of rows a second"
        )
    columns = dict(zip(_ROLES, table.columns, strict=True))
    columns |= {axis: replace(columns[axis], unit="m") for axis in "xyz"}
    return PoseTable("KITTI poses", columns, "matrix", up_axis="-y")
