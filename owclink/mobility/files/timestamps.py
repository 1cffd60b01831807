"""A column of times, as seconds since its first row."""

import re
from dataclasses import replace
from datetime import date, datetime

import numpy as np

from owclink._support.arrays import Floats
from owclink._support.tables.cells import DATE
from owclink._support.tables.choices import unit_told
from owclink._support.tables.tables import Column

# Epoch times since 1973 are at least 1e8 s, so the size of one shows its unit.
_EPOCH_S = 1e8
_TICKS_PER_S = {"ns": 1e9, "us": 1e6, "ms": 1e3, "s": 1.0}
# Spreadsheets count days from 1900. These are the years 1970 to 2100, and a step of 86 s.
_SERIAL_DAYS = (25_569, 73_051)
_SERIAL_STEP = 1e-3

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    rf"(?:(?P<date>{DATE})[T ]+)?"
    r"(?:(?P<hours>\d+):(?=\d+:))?(?P<minutes>[0-5]?\d):(?P<seconds>[0-5]\d(?:[.,]\d+)?)"
    r" ?(?P<half>[AP]M)? ?(?:Z|UTC|GMT)?",
    re.IGNORECASE,
)


def elapsed_s(column: Column, unit: str | None) -> tuple[Floats, str, bool]:
    """Reads plain or epoch numbers, ISO 8601 times, or times of day with or without a date.

    Also says how they were read, and whether their unit is a guess. ``unit`` is the user's.
    """
    texts = column.texts()
    if re.search(r":|\dT\d", texts[0]):
        try:
            first = _iso(texts[0])
        except ValueError:
            return _from_clock(column, texts), "as times of day", False
        return _from_iso(column, texts, first), "as ISO 8601 times", False
    times_s = replace(column, unit=unit or column.unit).numbers(unit="s")
    guess, is_assumed = "s", not (unit or column.unit)
    if is_assumed:
        _refuse_serial_days(column, times_s)
        guess = next(u for u, n in _TICKS_PER_S.items() if times_s[0] >= _EPOCH_S * n or n == 1)
        times_s /= _TICKS_PER_S[guess]
    since_s: Floats = times_s - times_s[0]
    # A float holds an epoch time to a quarter of a microsecond; below that is rounding noise.
    since_s = since_s.round(6) if times_s[0] >= _EPOCH_S else since_s
    return since_s, unit_told([column.unit], unit, guess), is_assumed


def _refuse_serial_days(column: Column, times: Floats) -> None:
    dated = len(times) > 1 and _SERIAL_DAYS[0] <= times[0] <= _SERIAL_DAYS[1]
    if dated and 0 <= np.median(np.diff(times)) < _SERIAL_STEP:
        raise column.table.error(
            0,
            f"the time {times[0]:.12g} may be seconds, or a spreadsheet's count of days; "
            "set time_unit to s or days",
        )


def _iso(text: str) -> datetime:
    return datetime.fromisoformat(text.upper().replace(" UTC", "Z"))


def _from_iso(column: Column, texts: list[str], first: datetime) -> Floats:
    times_s = np.empty(len(texts))
    for row, text in enumerate(texts):
        try:
            times_s[row] = (_iso(text) - first).total_seconds()
        except ValueError:
            raise column.bad_cell(row, "an ISO 8601 time, as the first row is") from None
        except TypeError:
            raise column.table.error(row, "give a time zone on every row, or on none") from None
    return times_s


def _from_clock(column: Column, texts: list[str]) -> Floats:
    first = _CLOCK.fullmatch(texts[0])
    times_s = np.empty(len(texts))
    for row, text in enumerate(texts):
        clock = _CLOCK.fullmatch(text)
        if first is None or clock is None or bool(clock["date"]) != bool(first["date"]):
            raise column.bad_cell(row, "a time such as 12.5 or 2024-05-01T09:30:12.5")
        if not clock["hours"] and (clock["date"] or clock["seconds"].isdigit()):
            raise column.bad_cell(row, "a full time; save it with hours, minutes and seconds")
        hours = int(clock["hours"] or 0)
        if clock["half"]:
            hours = hours % 12 + 12 * (clock["half"].upper() == "PM")
        if clock["date"] != first["date"]:
            hours += 24 * (_day(column, row, clock["date"]) - _day(column, 0, first["date"]))
        minutes = 60 * hours + int(clock["minutes"])
        times_s[row] = 60 * minutes + float(clock["seconds"].replace(",", "."))
    since_s: Floats = (times_s - times_s[0]).round(9)
    return since_s


def _day(column: Column, row: int, text: str) -> int:
    """A date's number. Only a walk across midnight needs it."""
    parts = re.split(r"[-/. ]", text)
    if (month := parts[1][:3].lower()) in _MONTHS:
        parts = [parts[2], str(_MONTHS.index(month) + 1), parts[0]]
    elif len(parts[0]) != 4:
        if "." not in text:
            raise column.bad_cell(row, "a clear date, as day or month may lead; use 2024-05-01")
        parts.reverse()
    try:
        return date(*map(int, parts)).toordinal()
    except (ValueError, OverflowError):
        raise column.bad_cell(row, "a date in the calendar") from None
