"""Tables of numbers, as spreadsheets, phones and oscilloscopes save them.

A curve or a trace, by the names of its columns::

    table = read_table("led.csv")
    current_a = table.column("current", "i", unit="A").numbers()  # reads "Current (mA)" too
    if current_a[3] < 0:
        raise table.error(3, "a current cannot be negative")  # names the file and the line

A matrix, with or without a header and row labels: ``read_table(path).matrix()``. Columns by place,
as for an oscilloscope's channels: ``table.numeric_columns[1].numbers(unit="V")``.
"""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress

import numpy as np

from owclink._support.arrays import Array, Floats
from owclink._support.files import PathLike
from owclink._support.readings import counted, listed
from owclink._support.tables.cells import GAP, GROUPING, UNITS, split_heading, unit_spelling
from owclink._support.tables.layout import Layout, find_layout
from owclink._support.text import read_text
from owclink.errors import InputError

MAX_ROWS = 5_000_000
"""The most rows in a table."""

_OTHER_MARK = {".": ",", ",": "."}
_BLANK_CELL = re.compile(rf"\n(?!-?\d)[ \t]*(?:{GAP.pattern})?[ \t]*(?=\n)", re.IGNORECASE)
_SAFE_GROUPING = re.compile(rf"(?<=\d)[{GROUPING}](?=\d{{3}}(?!\d))")


def read_table(path: PathLike, *, max_rows: int = MAX_ROWS) -> "Table":
    """Reads a table from any file that ``read_text`` takes.

    Cells are parted by commas, semicolons, tabs, bars or blanks, or as a first line ``sep=;``
    says, and may be quoted. Skipped: titles and metadata above the table, remarks below it, blank
    rows, trailing delimiters, and comment lines (``#``, ``%``, ``//``). The header is optional,
    may be a comment, and may have a row of units under it. Cells are checked only when their
    column is asked for, so other columns may hold anything.
    """
    return parse_table(read_text(path), str(path), max_rows=max_rows)


def parse_table(text: str, source: str, *, max_rows: int = MAX_ROWS) -> "Table":
    """As ``read_table``, for what ``read_text`` gave. ``source`` names it in messages.

    >>> table = parse_table("Bench 2\\nTime [ms];X_cm\\n0;1,5\\n\\n250;2\\n", "walk.csv")
    >>> table.column("x", unit="m").numbers(), table.lines
    (array([0.015, 0.02 ]), [3, 5])
    """
    return Table(source, find_layout(text, source, max_rows))


class Table:
    """Columns of equal length, with at least one row. ``len(table)`` counts the rows."""

    def __init__(self, source: str, layout: Layout) -> None:
        self.source = source
        self.has_header = bool(layout.headings)
        self.lines = layout.lines
        """The line of the file, from 1, that each row is on."""
        self.preamble = layout.preamble
        """The cells of each title or metadata row above the table."""
        self._layout = layout

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def columns(self) -> list["Column"]:
        """Every column, from the left."""
        padding = [""] * len(self._layout.columns)
        headings, units = self._layout.headings or padding, self._layout.units + padding
        columns = []
        for index, heading in enumerate(headings):
            name, unit = split_heading(heading)
            columns.append(Column(self, index, heading, name, unit or unit_spelling(units[index])))
        return columns

    @property
    def numeric_columns(self) -> list["Column"]:
        """The columns that hold numbers, without labels, notes and empty ones."""
        numeric = set(self._layout.numeric)
        return [column for column in self.columns if column.index in numeric]

    def find(self, *names: str, unit: str | None = None) -> "Column | None":
        """The column with the first of ``names`` that the header has, if any.

        Case, blanks and punctuation do not count. With ``unit`` (s, m, deg, A, V, W, Hz, lm, dB,
        or a multiple such as ns), the heading may end in a unit, as in ``x_cm`` or ``x in cm``,
        and the column's ``numbers()`` are converted to ``unit``.
        """
        columns = self.columns
        for name in names:
            found = [match for column in columns if (match := column._as(name, unit))]
            if len(found) > 1:
                raise InputError(
                    f"{self.source}: the columns {found[0].heading!r} and {found[1].heading!r} "
                    f"both give {name}; remove or rename one"
                )
            if found:
                return found[0]
        return None

    def column(self, *names: str, unit: str | None = None) -> "Column":
        """As ``find``, for a column that must be there."""
        if found := self.find(*names, unit=unit):
            return found
        wanted = f"{names[0]}_{unit.lower()}" if unit else names[0]
        if not self.has_header:
            raise InputError(f"{self.source} has no header; add one, with a column {wanted!r}")
        raise InputError(f"{self.source} has no column {wanted!r}; {self.contents}")

    @property
    def contents(self) -> str:
        """The end of a message about a column that is not there."""
        if not self.has_header:
            return f"it has no header, and {counted(len(self.columns), 'column')}"
        return f"its columns are {listed([repr(c.heading[:40]) for c in self.columns], 20)}"

    def only(self, rows: Array) -> "Table":
        """The table of the rows where a mask is true. They keep their lines."""
        kept, layout = rows.tolist(), self._layout
        columns = ["\n".join(compress(joined.split("\n"), kept)) for joined in layout.columns]
        lines = list(compress(self.lines, kept))
        return Table(self.source, replace(layout, columns=columns, lines=lines))

    def matrix(self) -> Floats:
        """All the numbers as ``(rows, columns)``, without row labels on the left, unconverted."""
        columns = self.columns[self._layout.numeric[0] :]
        if self.has_header and len(columns) > 1 and not columns[0].heading:
            del columns[0]  # row numbers, as pandas writes them
        return np.column_stack([column.numbers() for column in columns])

    def error(self, row: int, problem: str) -> InputError:
        """An error to raise about a row, counted from 0. It names the file and the line."""
        return InputError(f"{self.source}, line {self.lines[row]}: {problem}")

    @cached_property
    def _decimal_marks(self) -> set[str]:
        cells = self._layout.columns
        numeric = [cells[index] for index in self._layout.numeric if index < len(cells)]
        # Semicolons suggest a country where 1.250 is a whole number, so there it needs evidence.
        if self._layout.delimiter != ";" and not any("," in joined for joined in numeric):
            return {"."}
        return {mark for mark in ".," for joined in numeric if _sure_decimal(mark, joined)}


@dataclass(frozen=True)
class Column:
    """One column of a table."""

    table: Table = field(repr=False)
    index: int
    heading: str
    """As the file has it; "" without a header."""
    name: str
    """The heading in lower case, with underscores and without a bracketed unit."""
    unit: str
    """The unit that the file states, in lower case; "" if it states none."""
    _wanted_unit: str | None = field(default=None, repr=False)

    def texts(self) -> list[str]:
        """The cells, trimmed."""
        return [cell.strip() for cell in self._joined.split("\n")]

    def blanks(self) -> Array:
        """For each row, whether its cell is empty or holds a word such as NaN."""
        text, blank = f"\n{self._joined}\n", np.zeros(len(self.table), bool)
        row = place = 0
        for match in _BLANK_CELL.finditer(text):
            row, place = row + text.count("\n", place, match.start()), match.start()
            blank[row] = True
        return blank

    def numbers(self, *, unit: str | None = None) -> Floats:
        """The cells as finite numbers, in ``unit`` or else the unit given to ``find``.

        A column that states no unit is taken to be in that unit already. A missing value, a word,
        a number that could be read in two ways and a unit of another kind raise ``InputError``.
        """
        factor = self._factor(unit or self._wanted_unit)
        joined = self._joined.replace("−", "-").replace("_", "?")  # Python would accept 1_0
        if any(mark in joined for mark in GROUPING):
            joined = _SAFE_GROUPING.sub("", joined)
        cells = self._with_decimal_points(joined).split("\n")
        try:
            values = np.fromiter(map(float, cells), np.float64, len(cells))
        except ValueError:
            values = np.array([_float_or_nan(cell) for cell in cells])
        with np.errstate(over="ignore"):
            # Dividing by 100 gives the float nearest to the decimal value; times 0.01 may not.
            whole_divisor = factor < 1 and np.isclose(1 / factor, round(1 / factor), 1e-12, 0)
            values = values / round(1 / factor) if whole_divisor else values * factor
        if not np.isfinite(values).all():
            raise self.bad_cell(int(np.argmin(np.isfinite(values))), "a finite number")
        return values

    def bad_cell(self, row: int, expected: str) -> InputError:
        """An error to raise about a cell that is empty, or is not what was ``expected``."""
        cell = self.texts()[row]
        if not cell or GAP.fullmatch(cell):
            found = f" (it reads {cell!r})" if cell else ""
            problem = f"the value of column {self.label} is missing{found}"
            problem += "; fill it in or remove the row"
        else:
            problem = f"column {self.label} holds {cell[:40]!r}, which is not {expected}"
        return self.table.error(row, problem)

    @property
    def _joined(self) -> str:
        return self.table._layout.columns[self.index]

    @property
    def label(self) -> str:
        """Its heading in quotes, or else its number from 1."""
        return repr(self.heading[:60]) if self.heading else str(self.index + 1)

    def _as(self, name: str, unit: str | None) -> "Column | None":
        """This column, set to convert to ``unit``, if it goes by ``name``."""
        wanted = split_heading(name)[0].replace("_", "")
        if self.name.replace("_", "") == wanted:
            return replace(self, _wanted_unit=unit)
        if unit is None:
            return None
        stem, _, suffix = self.name.rpartition("_")
        if not stem and (camel := re.fullmatch(r"(.*[a-z])([A-Z][a-z]+)", self.heading)):
            stem, suffix = camel[1].lower(), camel[2].lower()
        if suffix not in UNITS or stem.removesuffix("_in").replace("_", "") != wanted:
            return None
        if self.unit and UNITS.get(self.unit) != UNITS[suffix]:
            if suffix == "min":  # "x_min (m)" is a minimum
                return None
            raise InputError(
                f"{self.table.source}: column {self.label} is in both {suffix} and "
                f"{self.unit}; state one unit"
            )
        return replace(self, unit=suffix, _wanted_unit=unit)

    def _factor(self, unit: str | None) -> float:
        if unit is None or not self.unit:
            return 1.0
        base, size = UNITS[unit.lower()]
        stated_base, stated_size = UNITS.get(self.unit, ("", 1.0))
        if stated_base != base:
            known = {size: name for name, (of, size) in reversed(UNITS.items()) if of == base}
            raise InputError(
                f"{self.table.source}: column {self.label} is in {self.unit!r}, which cannot "
                f"be converted to {unit}; use one of: {', '.join(reversed(known.values()))}"
            )
        return stated_size / size

    def _with_decimal_points(self, joined: str) -> str:
        """Rewrites the cells with decimal points and no thousands separators."""
        table_marks = self.table._decimal_marks
        present = [mark for mark in ".," if mark in joined]
        if not present or (present == ["."] and table_marks == {"."}):
            return joined
        sure = [mark for mark in present if _sure_decimal(mark, joined)]
        grouping = [mark for mark in present if _sure_grouping(mark, joined)]
        if sure:
            decimal = min(sure, key=joined.index)
        elif grouping:
            decimal = _OTHER_MARK[grouping[0]]
        elif table_marks:  # every cell is like 1,440, so go by the other columns
            decimal = present[0] if present[0] in table_marks else _OTHER_MARK[present[0]]
        else:
            decimal = "," if self.table._layout.delimiter == ";" else "."
        other = _OTHER_MARK[decimal]
        if other in joined:
            doubt = _sure_decimal(other, joined)
            if doubt or other not in grouping:
                row = joined.count("\n", 0, doubt.start() if doubt else joined.index(other))
                raise self.table.error(
                    row,
                    f"in column {self.label}, the {other!r} of {self.texts()[row][:40]!r} may be "
                    "a decimal mark or a thousands separator; save the file with decimal points, "
                    "no thousands separators, and commas between the columns",
                )
        return joined.replace(other, "").replace(decimal, ".")


def _sure_decimal(mark: str, cells: str) -> re.Match[str] | None:
    """The first number in which ``mark`` cannot be a thousands separator."""
    grouped = rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[{_OTHER_MARK[mark]}]\d+)? *$"
    pattern = rf"^ *[-+−]?(?!{grouped})[\d{_OTHER_MARK[mark]}]*[{mark}]"
    return re.search(pattern, cells, re.MULTILINE) if mark in cells else None


def _sure_grouping(mark: str, cells: str) -> bool:
    """Whether some number has ``mark`` before a second mark, where it must group thousands."""
    return bool(re.search(rf"[{mark}]\d{{3}}[.,]\d", cells))


def _float_or_nan(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return np.nan
