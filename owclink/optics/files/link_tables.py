"""Gains from text tables: a matrix, or a column for each link against time."""

import re

import numpy as np

from owclink._support.arrays import Floats
from owclink._support.tables.tables import Column, Table, parse_table
from owclink.errors import InputError

_DIODE = re.compile(r"(?<![a-z])(?:photodiode|pd|rx|d|r)[ _]?(\d+)")
_LED = re.compile(r"(?<![a-z])(?:led|tx|s|t)[ _]?(\d+)")
_FRAME_HEADER = re.compile(r'(?:"")?([,;\t])0(?:\1\d+)*(?=\n)')  # as pandas writes it
_PAIR = re.compile(r"\D*(?:(\d+)\D+(\d+)|(\d)(\d))\D*")


def gain_matrix(text: str, source: str) -> Floats:
    """A row for each photodiode and a column for each LED."""
    if frame := _FRAME_HEADER.match(text):
        return parse_table(text[frame.end() :], source, max_rows=1000).matrix()[:, 1:].copy()
    table = parse_table(text, source, max_rows=1000)
    for column in table.numeric_columns:
        _require_linear(table, column)
    if _time_column(table):
        raise InputError(f"{source} has a time column, so it is not one gain matrix")
    matrix = table.matrix()
    # Rows and columns may be numbered. A count is told from gains by being far larger.
    if min(matrix.shape) > 1 and (largest := matrix[1:, 1:].max()) > 0:
        top, left = (
            _counts_up(edge) and largest < edge[-1] / 10 for edge in (matrix[0], matrix.T[0])
        )
        matrix = matrix[int(top) :, int(left) :]
    headings = [column.heading.lower() for column in table.numeric_columns]
    by_diode = any(_DIODE.fullmatch(heading) for heading in headings)
    return np.ascontiguousarray(matrix.T) if by_diode else matrix


def link_series(table: Table, *, timed: bool) -> tuple[Floats, Floats | None]:
    """``(T, Nr, Nt)`` values, and the times in seconds. ``timed`` says that times are expected."""
    columns, clock = table.numeric_columns, _time_column(table)
    if clock is None and timed and not table.has_header and len(columns) == 2:
        clock = columns[0]
    times = None if clock is None else clock.numbers(unit="s")
    if times is not None and (stalls := np.diff(times) <= 0).any():
        raise table.error(int(stalls.argmax()) + 1, "time must rise from each row to the next")
    columns = [column for column in columns if clock is None or column.index != clock.index]
    if not columns:
        raise InputError(f"{table.source} has no column of gains beside its times")
    links = [_link(table, column) for column in columns] if len(columns) > 1 else [(1, 1)]
    diodes, leds = (sorted(set(numbers)) for numbers in zip(*links, strict=True))
    by_link = dict(zip(links, columns, strict=True))
    if len(by_link) < len(links):
        raise InputError(f"{table.source} has two columns for one link; remove or rename one")
    for diode in diodes:
        for led in leds:
            if (diode, led) not in by_link:
                raise InputError(
                    f"{table.source} has no column of numbers for photodiode {diode} and LED {led}"
                )
            _require_linear(table, by_link[diode, led])
    values = np.array([[by_link[diode, led].numbers() for led in leds] for diode in diodes])
    return np.moveaxis(values, 2, 0), times


def _time_column(table: Table) -> Column | None:
    return table.find("time", "times", "t", "timestamp", "delay", "tau", unit="s")


def _link(table: Table, column: Column) -> tuple[int, int]:
    heading = column.heading.lower()
    if (diode := _DIODE.search(heading)) and (led := _LED.search(heading)):
        return int(diode[1]), int(led[1])
    if pair := _PAIR.fullmatch(heading):
        return int(pair[1] or pair[3]), int(pair[2] or pair[4])
    raise InputError(
        f"{table.source}: cannot tell which link column {column.index + 1} "
        f"({column.heading[:40]!r}) is; use a header such as time_s, pd1_led1, pd1_led2, ..."
    )


def _require_linear(table: Table, column: Column) -> None:
    if {column.unit, column.name.rpartition("_")[2]} & {"db", "dbm"}:
        raise InputError(f"{table.source}: {column.heading!r} is in dB; give ratios of power")


def _counts_up(values: Floats) -> bool:
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())
