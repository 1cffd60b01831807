"""OptiTrack Motive's CSV export: a row of settings, then rows of types, names and quantities."""

import re
from dataclasses import replace
from itertools import pairwise, zip_longest

from owclink._support.tables.cells import unit_spelling
from owclink._support.tables.sheets import Sheet
from owclink.errors import InputError
from owclink.mobility.files.hints import Hints
from owclink.mobility.files.pose_table import PoseTable
from owclink.mobility.files.rotation_forms import EULER_ORDERS, FORMS

_KIND = "an OptiTrack Motive export"
_MARK = re.compile(
    r"format version\W.*take name|(?:position\W{1,4}){2}position.*\n\W*frame\W", re.I
)
_HEADER = re.compile(r'^[ "]*frame[ "]*([,;\t|])[ "]*time', re.IGNORECASE | re.MULTILINE)
_TYPES = ("rigid body", "bone", "marker")  # where names repeat, the first of these is meant
_HEADER_ROWS = 12


def is_motive(text: str) -> bool:
    return bool(_MARK.search(text, 0, 20_000))


def motive_poses(text: str, source: str, hints: Hints) -> PoseTable:
    hints.refuse(source, f'{_KIND}; set format to "csv" to pick columns', "columns")
    if not (match := _HEADER.search(text)):
        raise InputError(f"{source} lacks the row 'Frame,Time,X,Y,Z' of {_KIND}; export it again")
    sheet = Sheet(text, source, match[1])
    header = next(sheet.rows_like(_HEADER))
    above = [sheet.cells(row) for row in range(max(header - _HEADER_ROWS, 0), header)]
    settings = next(
        (dict(pairwise(map(str.lower, row))) for row in above if "version" in row[0].lower()), {}
    )
    axes = sheet.cells(header)
    bodies = _bodies(source, above, axes)
    rigid = [name for name, (kind, _) in bodies.items() if kind == "rigid body"]
    name = hints.body_among(source, list(bodies), rigid)
    kind, places = bodies[name]
    if kind == "bone" and settings.get("coordinate space") == "local":
        raise InputError(
            f"{source} gives each bone relative to its parent; export it with world coordinates"
        )

    form = None
    if "rw" in places:
        form, places = "quaternion", {role.replace("r", "q"): at for role, at in places.items()}
    elif "rx" in places and hints.use_rotations:
        form = settings.get("rotation type", "").upper()
        if form not in EULER_ORDERS:
            raise InputError(
                f"{source} does not state the order of its Euler angles; export it with its "
                "header, or set use_rotations to false"
            )
    if form and not places.keys() >= set(FORMS[form]):
        raise InputError(f"{source} lacks a column of the rotation of {name!r}; export it again")
    places = {"time": 0 if hints.frame_rate_hz else 1} | places
    headings = {place: axes[place] for place in places.values()}
    table = sheet.table(range(header + 1, len(sheet)), headings, max(map(len, [axes, *above])))
    length_unit = unit_spelling(settings.get("length units", ""))
    units = {"time": "s"} | dict.fromkeys("xyz", length_unit) | dict.fromkeys(FORMS["XYZ"], "deg")
    columns = {
        role: replace(column, unit=column.unit or units.get(role, ""))
        for role, column in zip(places, table.columns, strict=True)
    }
    return PoseTable(_KIND, columns, form, f"{kind} {name!r}", up_axis="y", is_optical=True)


def _bodies(
    source: str, above: list[list[str]], axes: list[str]
) -> dict[str, tuple[str, dict[str, int]]]:
    """By name, the type of each thing that has a position, and the place of each of its columns."""
    rows = [row[2:] for row in above]
    first = next((n for n, row in enumerate(rows[:-2]) if row and _is_type(row[0])), None)
    found: dict[tuple[str, str], dict[str, int]] = {}
    if first is not None:
        cells = zip_longest(rows[first], rows[first + 1], rows[-1], axes[2:], fillvalue="")
        for place, (kind, name, quantity, axis) in enumerate(cells, 2):
            prefix = {"position": "", "rotation": "r"}.get(quantity.lower())
            if prefix is not None and axis.lower() in ("x", "y", "z", "w"):
                found.setdefault((kind.lower(), name), {}).setdefault(prefix + axis.lower(), place)
    bodies: dict[str, tuple[str, dict[str, int]]] = {}
    for kind, name in sorted(found, key=lambda key: (*_TYPES, key[0]).index(key[0])):
        if found[kind, name].keys() >= set("xyz"):
            bodies.setdefault(name, (kind, found[kind, name]))
    if not bodies:
        raise InputError(
            f"{source} is {_KIND}, but its header names no rigid body or marker with a position; "
            "export it with those"
        )
    return bodies


def _is_type(cell: str) -> bool:
    return cell.lower().startswith(_TYPES) or cell.lower().endswith(_TYPES)
