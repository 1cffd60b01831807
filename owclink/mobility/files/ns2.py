"""ns-2 movement files, as setdest, BonnMotion and SUMO write them. No Tcl is run.

``$node_(0) set X_ 1`` places a node. ``$ns_ at 2 "$node_(0) setdest 3 4 1.5"`` sends it, from
wherever it is at 2 s, towards (3, 4) at 1.5 m/s. It stops there, or at the next command.
"""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from owclink._support.readings import listed
from owclink._support.tables.tables import MAX_ROWS
from owclink.errors import InputError
from owclink.mobility.files.hints import Hints
from owclink.mobility.files.recorded import Track
from owclink.mobility.files.waypoint_lists import finite, waypoint_track

_COMMAND = re.compile(
    r"^[ \t]*(?:\$\w+[ \t]+at[ \t]+(?P<time>[^\"{\n]*)[\"{][ \t]*)?"
    r"\\?\$\w+\((?P<node>[^()\n]*)\)[ \t]+(?:setdest|set[ \t]+(?P<axis>[XYZ])_)"
    r"[ \t](?P<values>[^\"};#\n]*)",
    re.MULTILINE,
)
_Point = tuple[float, ...]


class _Command(NamedTuple):
    time_s: float
    line: int
    axis: str | None
    """Of a ``set``; ``None`` for a ``setdest``."""
    values: list[float]


def is_ns2(text: str) -> bool:
    return bool(_COMMAND.search(text, 0, 100_000))


def ns2_track(text: str, source: str, hints: Hints) -> Track:
    nodes, commands = _commands(text, source, hints.node)
    start = {c.axis: c for c in commands if c.axis and c.time_s == 0}
    if not start.keys() >= {"X", "Y"}:
        raise InputError(
            f"{source} does not place node {hints.node}; add its 'set X_' and 'set Y_'"
        )
    place = tuple(start[axis].values[0] if axis in start else 0.0 for axis in "XYZ")
    moves = sorted(c for c in commands if not (c.axis and c.time_s == 0))
    if not moves:
        raise InputError(f"{source}: node {hints.node} never moves; choose another with node")
    rows = np.array([(start["X"].line, 0.0, *place), *_waypoints(place, moves, source)])
    # A file of two dimensions puts every node at a height of 0.
    waypoints = rows[:, 1:] if rows[:, 4].any() else rows[:, 1:4]
    node = f"node {hints.node} of {nodes:,}"
    return waypoint_track(source, "ns-2 movements", node, rows[:, 0].astype(int), waypoints, hints)


def _commands(text: str, source: str, node: int) -> tuple[int, list[_Command]]:
    """The number of nodes, and the commands to one."""
    nodes: set[int] = set()
    commands: list[_Command] = []
    line, counted_to = 1, 0
    for match in _COMMAND.finditer(text):
        line, counted_to = line + text.count("\n", counted_to, match.start()), match.start()
        place = f"{source}, line {line}"
        if not re.fullmatch(r"\d{1,9}", match["node"].strip()):
            raise InputError(f"{place}: Tcl's variables are not worked out; give plain numbers")
        nodes.add(int(match["node"]))
        if int(match["node"]) != node:
            continue
        values = [finite(word, place) for word in match["values"].split()]
        time_s = finite(match["time"].strip(), place) if match["time"] else 0.0
        if len(values) not in ((1,) if match["axis"] else (3, 4)):
            raise InputError(f"{place}: 'set' takes one number, and 'setdest' x, y and a speed")
        if time_s < 0 or (not match["axis"] and values[-1] < 0):
            raise InputError(f"{place}: a time or a speed cannot be negative")
        commands.append(_Command(time_s, line, match["axis"], values))
        if len(commands) > MAX_ROWS:
            raise InputError(f"{place}: past the limit of {MAX_ROWS:,} waypoints")
    if not commands:
        present = listed([str(number) for number in sorted(nodes)]) or "none"
        raise InputError(f"{source} has no node {node}; set node to one that it has: {present}")
    return len(nodes), commands


def _waypoints(place: _Point, moves: list[_Command], source: str) -> Iterator[_Point]:
    """Rows of ``line t x y z``."""
    ends_s = [move.time_s for move in moves[1:]] + [math.inf]
    now_s = 0.0
    for move, end_s in zip(moves, ends_s, strict=True):
        if move.time_s > now_s:
            now_s = move.time_s
            yield move.line, now_s, *place
        if move.axis:
            if abs(move.values[0] - place["XYZ".index(move.axis)]) > 0.05:
                raise InputError(
                    f"{source}, line {move.line}: the node jumps, which is no walk; use setdest"
                )
            continue
        *aim, speed = move.values
        goal = (*aim, place[2])[:3]
        distance = math.dist(place, goal)
        if speed and distance and end_s > now_s:
            arrival_s = now_s + distance / speed
            if arrival_s > end_s:
                share = (end_s - now_s) * speed / distance
                goal = tuple(a + share * (b - a) for a, b in zip(place, goal, strict=True))
            now_s, place = min(arrival_s, end_s), goal
            yield move.line, now_s, *place
