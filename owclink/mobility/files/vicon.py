"""The CSV exports of Vicon's Nexus and Tracker.

A section is a title, a frame rate, a row of names, one of headings, one of units, and the frames.
"""

import re
from dataclasses import replace
from itertools import pairwise, zip_longest
from typing import NamedTuple

from owclink._support.tables.cells import is_value, unit_spelling
from owclink._support.tables.sheets import Sheet
from owclink.errors import InputError
from owclink.mobility.files.hints import Hints
from owclink.mobility.files.pose_table import PoseTable
from owclink.mobility.files.rotation_forms import EULER_ORDERS, FORMS

_KIND = "a Vicon export"
_HEADER = re.compile(
    r'^[ "]*(?:frame[ "]*([,;\t|])[ "]*sub[ _]?frame|field ?#[ "]*([,;\t|]))', re.I | re.MULTILINE
)
_WITHOUT_POSES = ("devices", "joints", "model outputs", "analog", "force plates")
_NAME = re.compile(
    r"(?:(global|local) angle *(\(.*?\)|euler ?[xyz]{3})? *)?(.*)", re.IGNORECASE | re.DOTALL
)
_ROLES = {"x": "x", "y": "y", "z": "z", "tx": "x", "ty": "y", "tz": "z"}
_ROLES |= {role: role for role in ("rx", "ry", "rz", "rw")}
_HEAD_CHARACTERS = 200_000


class _Body(NamedTuple):
    header: int
    stop: int
    rotation: str
    """What Tracker writes before the name, such as "(Quaternion)"."""
    places: dict[str, int]


def is_vicon(text: str) -> bool:
    return bool(_HEADER.search(text, 0, _HEAD_CHARACTERS))


def vicon_poses(text: str, source: str, hints: Hints) -> PoseTable:
    hints.refuse(source, f'{_KIND}; set format to "csv" to pick columns', "columns")
    if not (match := _HEADER.search(text)):
        raise InputError(f"{source} lacks the row 'Frame,Sub Frame' of {_KIND}; export it again")
    sheet = Sheet(text, source, match[1] or match[2])
    bodies: dict[str, _Body] = {}
    for header, following in pairwise([*sheet.rows_like(_HEADER), len(sheet)]):
        for name, body in _bodies(sheet, header, following).items():
            bodies.setdefault(name, body)
    if not bodies:
        raise InputError(
            f"{source} is {_KIND} with no positions in the room's frame; export its "
            "Trajectories, Segments or Objects, in global coordinates"
        )
    rigid = [name for name, body in bodies.items() if len(body.places) > 3]
    name = hints.body_among(source, list(bodies), rigid)
    body = bodies[name]
    form = _form(source, name, body) if hints.use_rotations and name in rigid else None
    places = {"time": 0} | body.places
    if form == "quaternion":
        places = {role.replace("r", "q"): place for role, place in places.items()}

    headings, below = sheet.cells(body.header), sheet.cells(body.header + 1)
    has_units = bool(below) and not any(map(is_value, below))
    units = dict(enumerate(map(unit_spelling, below))) if has_units else {}
    rows = range(body.header + 1 + has_units, body.stop)
    table = sheet.table(rows, {place: headings[place] for place in places.values()}, len(headings))
    columns = {
        role: replace(column, unit=units.get(place) or ("mm" if role in ("x", "y", "z") else ""))
        for (role, place), column in zip(places.items(), table.columns, strict=True)
    }
    return PoseTable(
        _KIND,
        columns,
        form,
        f"{'body' if name in rigid else 'marker'} {name!r}",
        up_axis="z",
        frame_rate_hz=_frame_rate_hz(sheet.cells(body.header - 2)),
        is_optical=True,
    )


def _bodies(sheet: Sheet, header: int, following: int) -> dict[str, _Body]:
    """Those of one section. A name stands only above the first of its columns."""
    if "".join(sheet.cells(header - 3)).lower() in _WITHOUT_POSES:
        return {}
    stop = following
    while stop > header + 1 and not _is_frame(sheet.cells(stop - 1)):
        stop -= 1  # remarks, or the next section's title, rate and names
    names = sheet.cells(header - 1)
    found: dict[str, _Body] = {}
    title = ""
    cells = zip_longest(names, sheet.cells(header), fillvalue="")
    for place, (above, heading) in enumerate(cells):
        title = above if above and place else title
        space, rotation, name = (_NAME.findall(title) or [("", "", "")])[0]
        if (role := _ROLES.get(heading.lower())) and space.lower() != "local":
            body = found.setdefault(name, _Body(header, stop, rotation, {}))
            body.places.setdefault(role, place)
    return {name: body for name, body in found.items() if body.places.keys() >= set("xyz")}


def _is_frame(cells: list[str]) -> bool:
    return is_value(cells[0]) and any(map(is_value, cells[1:]))


def _form(source: str, name: str, body: _Body) -> str:
    """Three angles are helical, a vector along the axis of the turn, unless the name says not."""
    stated = body.rotation.upper().strip("()")
    form = next((order for order in EULER_ORDERS if order in stated), None)
    if "rw" in body.places:
        form = "quaternion"
    elif stated in ("", "HELICAL"):
        form = "helical"
    if form is None or not body.places.keys() >= set(FORMS["helical"]):
        raise InputError(
            f"{source}: the rotation of {name!r} is not in a known form; export it as a "
            "quaternion, or set use_rotations to false"
        )
    return form


def _frame_rate_hz(cells: list[str]) -> float | None:
    if not cells or not re.fullmatch(r"\d{1,6}(?:[.,]\d+)?", cells[0]):
        return None
    return float(cells[0].replace(",", ".")) or None
