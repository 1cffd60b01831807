"""Poses, odometry and transforms of ROS, as ``rostopic echo -p`` and converters of bags write them.

Each heading is the path of a field, such as ``field.pose.pose.position.x``.
"""

import re
from dataclasses import replace

import numpy as np

from owclink._support.tables.tables import Column, Table
from owclink.errors import InputError
from owclink.mobility.files.hints import Hints
from owclink.mobility.files.pose_columns import named_poses
from owclink.mobility.files.pose_table import PoseTable

_KIND = "ROS messages"
_ARRIVAL = re.compile(r'^([ "]*)%(?=time[ "]*[,;\t|])', re.IGNORECASE | re.MULTILINE)
_X = re.compile(r"(.*[./])(position|translation|point)[./]x|(field\.)x")
_ROTATIONS = {"position": "orientation", "translation": "rotation"}
_STAMP = re.compile(r"(?:.*[./])?header[./]stamp(?:[./](secs?|nsecs?|nanosec))?")
_FORWARD_DEG = 0.0  # a body's x axis points forward
_LEAST_STEP_NS = 2e6


def with_plain_header(text: str) -> tuple[str, bool]:
    """The text without the % that makes a comment of ``%time``, and whether there was one."""
    match = _ARRIVAL.search(text, 0, 4096)
    return (text[: match.end(1)] + text[match.end() :], True) if match else (text, False)


def is_ros(table: Table, has_arrivals: bool) -> bool:
    paths = [column.heading.lower() for column in table.columns]
    if any(_X.fullmatch(path) for path in paths):
        return True
    # "%time" is also how MATLAB's users begin a header, above seconds.
    return has_arrivals and (
        any(path.startswith("field") for path in paths) or _counts_nanoseconds(table.columns[0])
    )


def ros_poses(table: Table, hints: Hints, has_arrivals: bool) -> PoseTable:
    fields = {column.heading.lower(): column for column in table.columns}
    starts = {
        re.sub(r"^field\.", "", match[1] or "").strip("./") or "field": match
        for path in fields
        if (match := _X.fullmatch(path))
    }
    known: dict[str, Column] = {}
    subject = prefix = ""
    if starts and "x" not in hints.columns:
        names = list(starts)
        name = hints.body_among(table.source, names) if len(names) > 1 else names[0]
        known = _pose_fields(fields, starts[name])
        subject, prefix = f"field {name!r}" * (len(starts) > 1), starts[name][1] or ""
        child = re.sub(r"(?:transform|pose.pose).$", "child_frame_id", prefix)
        if not subject and child in fields and (hints.tracked_body or _varies(fields[child])):
            known["body"] = fields[child]
    elif any(path.startswith("field") for path in fields) and not hints.columns:
        raise InputError(
            f"{table.source} holds ROS messages with no position; {table.contents}. Echo a topic "
            "of poses, odometry or transforms, or give x and y in columns"
        )
    known |= _time_fields(fields, prefix, has_arrivals)
    found = named_poses(table, hints, _KIND, known)
    if has_arrivals and (clock := found.columns.get("time")) and clock.index == 0:
        found = replace(found, columns={**found.columns, "time": _in_its_unit(clock)})
    if not starts:  # only the clock is ROS's
        return found
    return replace(found, subject=subject, up_axis="z", forward_deg=_FORWARD_DEG)


def _pose_fields(fields: dict[str, Column], x: re.Match[str]) -> dict[str, Column]:
    paths = {axis: x[0][:-1] + axis for axis in "xyz"}
    if x[2] in _ROTATIONS:
        paths |= {f"q{part}": f"{x[1]}{_ROTATIONS[x[2]]}{x[0][-2]}{part}" for part in "xyzw"}
    elif x[3]:
        paths["yaw"] = "field.theta"
    units = {"x": "m", "y": "m", "z": "m", "yaw": "rad"}
    return {
        role: replace(fields[path], unit=units.get(role, ""))
        for role, path in paths.items()
        if path in fields
    }


def _time_fields(fields: dict[str, Column], prefix: str, has_arrivals: bool) -> dict[str, Column]:
    """When each pose was measured, if its header says so. That is steadier than its arrival."""
    stamps = {
        (match[1] or "")[:1]: column
        for path, column in fields.items()
        if (match := _STAMP.fullmatch(path)) and prefix.startswith(path.rpartition("header")[0])
    }
    # Many publishers leave the stamp at 0, or never change it.
    if stamps.keys() >= {"s", "n"} and (_varies(stamps["s"]) or _varies(stamps["n"])):
        return {"time": stamps["s"], "nanoseconds": stamps["n"]}
    if "" in stamps and _varies(stamps[""]):
        return {"time": _in_its_unit(stamps[""]) if has_arrivals else stamps[""]}
    return {}


def _in_its_unit(clock: Column) -> Column:
    """rostopic writes whole nanoseconds, which a spreadsheet may have saved as 1.7E+18."""
    is_nanoseconds = all(map(str.isdigit, clock.texts())) or _counts_nanoseconds(clock)
    return replace(clock, unit="ns") if is_nanoseconds else clock


def _varies(column: Column) -> bool:
    return len(set(column.texts())) > 1


def _counts_nanoseconds(clock: Column) -> bool:
    if len(clock.table) < 2 or ":" in clock.texts()[0]:
        return False
    return bool(np.median(np.diff(clock.numbers())) >= _LEAST_STEP_NS)
