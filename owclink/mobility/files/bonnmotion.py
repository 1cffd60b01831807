"""BonnMotion's movements: a line a node, of ``t x y t x y …``, or ``t x y z …`` below ``#3D``."""

import re
from itertools import islice

import numpy as np

from owclink._support.tables.tables import MAX_ROWS
from owclink.errors import InputError
from owclink.mobility.files.hints import Hints
from owclink.mobility.files.recorded import Track
from owclink.mobility.files.waypoint_lists import finite, waypoint_track

_NODE = re.compile(r"^[ \t]*[^#\s].*", re.MULTILINE)
_WORD = re.compile(r"\S+")


def bonnmotion_track(text: str, source: str, hints: Hints) -> Track:
    width = 4 if re.search(r"(?im)^# ?3D[ \t]*$", text[:1000]) else 3
    nodes = sum(1 for _ in _NODE.finditer(text))
    if not nodes:
        raise InputError(f"{source} is empty, or holds only comments")
    if hints.node >= nodes:
        raise InputError(
            f"{source} has {nodes} nodes, counted from 0, so there is no node {hints.node}"
        )
    row = next(islice(_NODE.finditer(text), hints.node, None))
    line = text.count("\n", 0, row.start()) + 1
    place, most = f"{source}, line {line}", width * MAX_ROWS
    # Counted first, so that a line past the limit is refused before any of it is converted.
    if len(row[0]) > 2 * most and any(islice(_WORD.finditer(row[0]), most, None)):
        raise InputError(f"{place}: past the limit of {MAX_ROWS:,} waypoints")
    values = np.fromiter((finite(word[0], place) for word in _WORD.finditer(row[0])), np.float64)
    if len(values) % width:
        raise InputError(
            f"{place}: {len(values)} values do not make whole waypoints of "
            f"'{'t x y z'[: 2 * width - 1]}'; a value is missing, or a 3D file lacks its '#3D' line"
        )
    waypoints = values.reshape(-1, width)
    node, lines = f"node {hints.node} of {nodes:,}", np.full(len(waypoints), line)
    return waypoint_track(source, "BonnMotion movements", node, lines, waypoints, hints)
