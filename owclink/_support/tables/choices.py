"""What a user may say of a table where its header does not: which column, and in what unit."""

from collections.abc import Iterable
from dataclasses import replace

from owclink._support import checks
from owclink._support.readings import listed
from owclink._support.tables.cells import UNITS, split_heading, unit_spelling
from owclink._support.tables.tables import Column, Table
from owclink.errors import InputError

ColumnName = str | int
"""A heading, or a number counted from 1."""

_SYMBOLS = {size_of: name for name, size_of in reversed(UNITS.items())}


def checked_unit(key: str, unit: str | None, base: str) -> str | None:
    """The symbol of a multiple of ``base``, however it was spelt.

    >>> checked_unit("time_unit", "Microseconds", "s")
    'us'
    """
    if unit is None:
        return None
    spelling = unit_spelling(str(unit))
    if UNITS.get(spelling, ("",))[0] != base:
        symbols = [name for (of, _), name in reversed(_SYMBOLS.items()) if of == base]
        raise InputError(f"{key} cannot be {unit!r}; choose from: {', '.join(symbols)}")
    return symbol(spelling)


def symbol(unit: str) -> str:
    """The short spelling of a unit."""
    short = _SYMBOLS[UNITS[unit]] if unit in UNITS else unit
    is_electrical = UNITS.get(unit, ("",))[0] in ("V", "A", "W")
    return short[:-1] + short[-1].upper() if is_electrical else short


def chosen(table: Table, key: str, name: ColumnName, base: str | None = None) -> Column:
    """The column that a user named. It keeps a unit of the kind ``base`` that its heading gives."""
    columns = table.columns
    if isinstance(name, str):
        found = [column for column in columns if column.heading == name.strip()]
        found = found or [c for c in columns if c.name and c.name == split_heading(name)[0]]
    else:
        found = columns[checks.whole(f"{key}, which counts from 1,", name, 1) - 1 :][:1]
    if not found:
        raise InputError(f"{key} is {name!r}, which {table.source} lacks; {table.contents}")
    if len(found) > 1:
        numbers = listed([str(column.index + 1) for column in found])
        raise InputError(
            f"{key} is {name!r}, which fits the columns {numbers} of {table.source}; give a number"
        )
    column = found[0]
    if base is None:
        return column
    if column.unit in UNITS:
        return column
    stem, _, suffix = column.name.rpartition("_")
    return replace(column, unit=suffix if stem and UNITS.get(suffix, ("",))[0] == base else "")


def described(columns: Iterable[Column]) -> str:
    """Such as ``columns 'x', 'y'``."""
    labels = [column.label for column in columns]
    return f"column{'s' * (len(labels) > 1)} {listed(labels)}"


def unit_told(stated: Iterable[str], given: str | None, default: str) -> str:
    """The unit in which columns were read, and on whose word.

    >>> unit_told(["millimeters"], None, "m"), unit_told([""], None, "m")
    ('in mm', 'in m (assumed)')
    """
    if given:
        return f"in {given} (as set)"
    units = dict.fromkeys(symbol(unit) or f"{default} (assumed)" for unit in stated)
    return f"in {' and '.join(units)}"
