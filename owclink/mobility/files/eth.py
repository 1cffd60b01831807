"""The pedestrians of ETH's ``obsmat.txt``: ``frame number x z y vx vz vy``, with every z at 0."""

import numpy as np

from owclink._support.tables.tables import Table
from owclink.errors import InputError
from owclink.mobility.files.hints import Hints
from owclink.mobility.files.pose_table import PoseTable

_COLUMNS = 8
_STEP_S = 0.4  # from one row of a pedestrian to the next, whatever the video's frame rate
_TOLERANCE = 0.2


def is_eth(table: Table) -> bool:
    if not len(table.columns) == len(table.numeric_columns) == _COLUMNS:
        return False
    values = table.matrix()
    return not (values[:, :2] % 1).any() and not values[:, [3, 6]].any()


def eth_poses(table: Table, hints: Hints) -> PoseTable:
    if len(table.columns) != _COLUMNS:
        raise table.error(0, f"a row of an obsmat has 8 values, but this has {len(table.columns)}")
    frame, number, x, _, y, *_ = table.columns
    return PoseTable(
        "ETH pedestrians",
        {"time": frame, "body": number, "x": x, "y": y},  # some such files are in pixels
        up_axis="z",
        frame_rate_hz=hints.frame_rate_hz or (None if hints.time_unit else _frame_rate_hz(table)),
    )


def _frame_rate_hz(table: Table) -> float:
    """That of rows 0.4 s apart, if the file's own speeds bear it out."""
    values = table.matrix()
    values = values[np.lexsort((values[:, 0], values[:, 1]))]
    steps = np.diff(values, axis=0)
    speeds = np.hypot(values[:-1, 5], values[:-1, 7])
    walks = (steps[:, 1] == 0) & (steps[:, 0] > 0) & (speeds > 0)
    if walks.any():
        step_s = np.median(np.hypot(steps[walks, 2], steps[walks, 4]) / speeds[walks])
        if abs(step_s / _STEP_S - 1) < _TOLERANCE:
            return float(np.median(steps[walks, 0]) / _STEP_S)
    raise InputError(
        f"{table.source} holds ETH pedestrians, whose times are frames of a video, and its speeds "
        "do not show their rate; set frame_rate_hz"
    )
