"""Reads the CSV files that oscilloscopes export: a time or a count, then a column a channel."""

import re
from pathlib import Path

import numpy as np

from owclink._support.arrays import Floats
from owclink._support.tables.cells import UNITS, is_value
from owclink._support.tables.tables import Column, Table, parse_table
from owclink._support.text import read_text
from owclink.errors import InputError
from owclink.transport.recordings.samples import Recording

_TIME = re.compile(r"(?:t|x|x_axis|time|times|timestamp|second|seconds|in)(?:_\w+)?")
_COUNT = re.compile(r"n|i|index|sample|samples|sequence|counter|point")
_INTERVAL = re.compile(r"sampl(?:e|ing) ?(?:interval|period)(?: ?[(\[]s[)\]])?:?", re.IGNORECASE)
# Rigol puts the first time and the step in two columns that only the header rows have.
_START_AND_STEP = re.compile(
    r"([^\n]*?)([,;\t])\W*Start\W*\2\W*Increment\W*?\n"
    r"([^\n]*)\2[^\n]+?\2([^\n]*?\d\"?)[,;\t ]*\n",
    re.IGNORECASE,
)
# Older Tektronix models put the settings in three columns to the left of the samples.
_SETTINGS_BESIDE = re.compile(r'"?Record Length"?([,;\t])[^\n]*?\1[^\n]*?\1[ "]*[-+\d][^\n]*\1')


def read_oscilloscope(path: Path, *, needs_rate: bool = True) -> Recording:
    """Channels are in volts or amperes. Without ``needs_rate``, times need not be evenly spaced."""
    text, step_s = _without_settings(read_text(path), path)
    table = parse_table(text, str(path))
    clocks, channels = _sort_columns(table)
    if not channels:
        raise InputError(f"{path} has times but no samples; export at least one channel")
    if step_s is None and needs_rate:
        times = [column for column in clocks if not _COUNT.fullmatch(column.name)]
        step_s = _step_s(times[0]) if times else _stated_step_s(table)
        if step_s is None:
            _refuse_unread_times(table)
    if step_s is not None and step_s <= 0:
        raise InputError(f"{path} gives {step_s:g} s as the time between samples; correct it")
    samples = np.column_stack([_in_base_unit(column) for column in channels])
    rate_hz = None if step_s is None else float(f"{1 / step_s:.8g}")
    return Recording(
        len(samples), len(channels), samples.dtype, lambda start, stop: samples[start:stop], rate_hz
    )


def _without_settings(text: str, path: Path) -> tuple[str, float | None]:
    """The text as a plain table with the same line numbers, and the time step if it is stated."""
    head = text[:4096]
    if match := _START_AND_STEP.search(head):
        names, _, units, step = match.groups()
        plain = f"{text[: match.start()]}{names}\n{units}\n{text[match.end() :]}"
        return plain, _number(step, path)
    if match := _SETTINGS_BESIDE.search(head):
        cell = rf'(?:"[^"\n]*"|[^\n{match[1]}]*){match[1]}'
        return re.sub(rf"^(?:{cell}){{3}}", "", text, flags=re.MULTILINE), None
    return text, None


def _sort_columns(table: Table) -> tuple[list[Column], list[Column]]:
    """The columns of times or counts, and those of samples."""
    columns = table.numeric_columns
    if len(columns) == 1:
        return [], columns
    clocks = [column for column in columns if _is_clock(column)]
    if not clocks and _rises_evenly(columns[0].numbers()):
        clocks = columns[:1]
    return clocks, [column for column in columns if column not in clocks]


def _is_clock(column: Column) -> bool:
    if column.unit in UNITS and UNITS[column.unit][0] != "s":
        return False
    if column.unit in UNITS or column.name.startswith("time"):
        return True
    is_named = _TIME.fullmatch(column.name) or _COUNT.fullmatch(column.name)
    return bool(is_named) and _rises(column.numbers())


def _rises(values: Floats) -> bool:
    return bool(values[-1] > values[0] and np.mean(np.diff(values) >= 0) > 0.9)


def _rises_evenly(values: Floats) -> bool:
    steps = np.diff(values)
    usual = np.median(steps) if len(steps) > 2 else 0.0
    return bool(np.mean(np.abs(steps - usual) < 0.5 * usual) >= 0.75 if usual > 0 else False)


def _step_s(column: Column) -> float | None:
    """From a column of times; or, if it turns out to count rows, from the settings above."""
    unit = column.unit if column.unit in UNITS else column.name.rpartition("_")[2]
    base, scale = UNITS.get(unit, ("", 1.0))
    times = column.numbers() * (scale if base == "s" else 1.0)
    steps = np.diff(times)
    if not len(steps) or (base != "s" and np.all(steps == 1)):
        return _stated_step_s(column.table)
    typical = np.median(steps)
    if (uneven := np.abs(steps - typical) >= 0.5 * typical).any():
        row = int(np.argmax(uneven))
        raise column.table.error(
            row + 1,
            f"the time moves by {steps[row]:g} s, not by the usual {typical:g} s; export one "
            "whole capture, or state the sample rate if the times have too few digits",
        )
    return float(np.polyfit(np.arange(len(times)), times - times[0], 1)[0])


def _refuse_unread_times(table: Table) -> None:
    """Going on without the rate that a file does state could decode it wrongly."""
    numeric = table.numeric_columns
    for column in table.columns:
        if column not in numeric and column.name.startswith(("time", "increment")):
            raise InputError(
                f"{table.source}: the time between samples cannot be read from the column "
                f"{column.heading!r}; write it as plain numbers, or state the sample rate"
            )


def _stated_step_s(table: Table) -> float | None:
    for cells in table.preamble:
        if len(cells) > 1 and _INTERVAL.fullmatch(cells[0]) and is_value(cells[1]):
            return _number(cells[1], table.source)
    return None


def _number(cell: str, source: Path | str) -> float:
    try:
        return float(cell.strip('" ').replace(",", "."))
    except ValueError:
        raise InputError(f"{source} gives {cell!r} as the time between samples") from None


def _in_base_unit(column: Column) -> Floats:
    stated = column.unit or column.name.rpartition("_")[2]
    base, size = UNITS.get(stated, ("", 1.0))
    if base not in ("V", "A"):
        return column.numbers()
    return column.numbers(unit=base) if column.unit else column.numbers() * size
