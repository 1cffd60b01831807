"""From the columns that a format's reader found to poses in seconds and metres, with z up."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from owclink._support.arrays import Array, Floats
from owclink._support.readings import counted
from owclink._support.tables.choices import described, unit_told
from owclink._support.tables.tables import Column, Table
from owclink.errors import InputError
from owclink.mobility.files.hints import UP_AXES, Hints
from owclink.mobility.files.recorded import Track
from owclink.mobility.files.rotation_forms import FORMS, quaternions_of
from owclink.mobility.files.timestamps import elapsed_s
from owclink.mobility.trajectory import FORWARD_DEG

_JUMP_M_S = 20.0


@dataclass(frozen=True)
class PoseTable:
    """A table, and what its format says of it."""

    kind: str
    columns: Mapping[str, Column]
    """By role: those of ``hints.ROLES``, and those of the rotation's form."""
    form: str | None = None
    """Of the rotation: a key of ``rotation_forms.FORMS``."""
    subject: str = ""
    """Which of the file's bodies this is, if the reader has chosen one."""
    up_axis: str | None = None
    frame_rate_hz: float | None = None
    """If given, the time counts frames."""
    forward_deg: float = FORWARD_DEG
    is_optical: bool = False
    """Whether cameras tracked it, whose software may write zeros where they lost sight."""

    @property
    def table(self) -> Table:
        return self.columns["x" if "x" in self.columns else "y"].table

    def only(self, rows: Array) -> "PoseTable":
        if rows.all():
            return self
        table = self.table.only(rows)
        columns = {role: replace(column, table=table) for role, column in self.columns.items()}
        return replace(self, columns=columns)


def track_of(found: PoseTable, hints: Hints) -> Track:
    found = _of_one_body(found, hints)
    source, frames = found.table.source, len(found.table)
    up_axis = hints.up_axis or found.up_axis or "z"
    form = found.form if hints.use_rotations else None
    is_tracked = ~_untracked(found, form)
    if not is_tracked.any():
        raise InputError(f"{source}: {found.subject or 'the device'} is tracked in no frame")
    found = found.only(is_tracked)
    times_s, of_time, time_is_assumed = _times_s(found, hints, np.flatnonzero(is_tracked))
    points_m, of_position, length_is_assumed = _points_m(found, hints, up_axis)
    if found.is_optical and (is_lost := _lost_at_origin(times_s, points_m)).any():
        found, times_s, points_m = found.only(~is_lost), times_s[~is_lost], points_m[~is_lost]

    quaternions, of_rotation = None, "no rotations"
    if form:
        quaternions, of_rotation = quaternions_of(form, found.columns, hints.angle_unit)
        if form != "angles":  # yaw, pitch and roll are about the vertical already
            quaternions[:, :3] = quaternions[:, :3] @ np.transpose(UP_AXES[up_axis])
    whose = " (as set)" if hints.up_axis else "" if found.up_axis else " (assumed)"
    facts = [found.subject, of_time, of_position, f"{up_axis} up{whose}", of_rotation]
    if lost := frames - len(times_s):
        longest_s = np.diff(times_s).max(initial=0)
        facts.append(
            f"{counted(lost, 'frame')} with no tracking left out, which leaves steps of up to "
            f"{longest_s:.3g} s"
        )
    return Track(
        source,
        np.array(found.table.lines),
        times_s,
        points_m,
        found.kind,
        tuple(facts),
        quaternions,
        has_yaw=form is not None and (form != "angles" or "yaw" in found.columns),
        forward_deg=found.forward_deg,
        time_is_assumed=time_is_assumed,
        length_is_assumed=length_is_assumed,
    )


def _of_one_body(found: PoseTable, hints: Hints) -> PoseTable:
    """Keeps one body's rows, in a table where a column names the body of each."""
    column = found.columns.get("body")
    if column is None:
        if hints.tracked_body is not None and not found.subject:
            raise InputError(
                f"tracked_body picks one of several, and {found.table.source} names none; if a "
                "column does, give it as the body in columns"
            )
        return found
    texts = column.texts()
    names = {text: _plain_name(text) for text in dict.fromkeys(texts)}
    name = hints.body_among(found.table.source, list(dict.fromkeys(names.values())))
    found = found.only(np.array([names[text] == name for text in texts]))
    return replace(found, subject=f"body {name!r} of {described([column])}")


def _plain_name(text: str) -> str:
    """MATLAB saves the number 7 as 7.0000000e+00."""
    try:
        return f"{float(text):.0f}" if float(text).is_integer() else text
    except ValueError:
        return text


def _untracked(found: PoseTable, form: str | None) -> Array:
    """The rows with no position at all, or no rotation at all. Half a pose is a fault."""
    untracked: Array = np.zeros(len(found.table), bool)
    for roles in ("xyz", FORMS[form] if form else ()):
        columns = [found.columns[role] for role in roles if role in found.columns]
        if columns and columns[0].blanks().any():
            untracked[np.all([column.blanks() for column in columns], axis=0)] = True
    return untracked


def _lost_at_origin(times_s: Floats, points_m: Floats) -> Array:
    """The rows of zeros, if the device would have to jump to get there."""
    is_zero: Array = np.count_nonzero(points_m, axis=1) == 0
    steps_m = np.abs(np.diff(points_m, axis=0)).max(axis=1, initial=0)
    jumps = np.diff(is_zero) & (steps_m / _JUMP_M_S > np.diff(times_s))
    return is_zero if jumps.any() else np.zeros_like(is_zero)


def _times_s(found: PoseTable, hints: Hints, rows: Array) -> tuple[Floats, str, bool]:
    """The times, how they were read, and whether their unit is a guess."""
    column, rate_hz = found.columns.get("time"), hints.frame_rate_hz or found.frame_rate_hz
    if rate_hz and not (hints.time_unit and column):
        frames = column.numbers() if column else rows
        if column and (fractions := frames % 1 != 0).any():
            raise column.bad_cell(int(fractions.argmax()), "a frame's number; unset frame_rate_hz")
        counter = described([column]) if column else "the rows"
        told = f"time from {counter}, at {rate_hz:g} frames a second"
        return (frames - frames[0]) / rate_hz, told + " (as set)" * bool(hints.frame_rate_hz), False
    if column is None:
        raise InputError(
            f"{found.table.source} has no column 'time_s'; {found.table.contents}. Give the time "
            "in columns, or set frame_rate_hz if the rows are evenly spaced"
        )
    if "frame" in column.name.split("_") and not (column.unit or hints.time_unit):
        raise InputError(
            f"{found.table.source}: {described([column])} counts frames; set frame_rate_hz"
        )
    if fine := found.columns.get("nanoseconds"):
        whole, parts = column.numbers(), fine.numbers()
        told = f"time from {described([column, fine])} in s and ns"
        return (whole - whole[0]) + (parts - parts[0]) / 1e9, told, False
    times_s, unit, is_assumed = elapsed_s(column, hints.time_unit)
    return times_s, f"time from {described([column])} {unit}", is_assumed


def _points_m(found: PoseTable, hints: Hints, up_axis: str) -> tuple[Floats, str, bool]:
    """The positions, how they were read, and whether their unit is a guess."""
    table = found.table
    columns = {axis: found.columns[axis] for axis in "xyz" if axis in found.columns}
    for axis in "xyz":
        if axis not in columns and axis != up_axis[-1]:
            raise InputError(
                f"{table.source} has no column '{axis}_m'; {table.contents}. Give {axis} in "
                "columns, or set up_axis if that axis points up"
            )
    points_m = np.zeros((len(table), 3))
    for axis, column in columns.items():
        stated = replace(column, unit=hints.length_unit or column.unit)
        points_m[:, "xyz".index(axis)] = stated.numbers(unit="m")
    points_m = points_m @ np.transpose(UP_AXES[up_axis]) + 0.0  # no -0
    if len(columns) < 3:
        points_m[:, 2] = hints.height_m
    units = [column.unit for column in columns.values()]
    told = (
        f"{', '.join(columns)} from {described(columns.values())} "
        f"{unit_told(units, hints.length_unit, 'm')}"
    )
    return points_m, told, not (hints.length_unit or all(units))
