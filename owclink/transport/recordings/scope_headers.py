"""What oscilloscopes write above and beside their samples."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from owclink.errors import InputError

_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
# Rigol puts the first time and the step in two columns that only the header rows have.
_START_AND_STEP = re.compile(
    r"([^\n]*?)([,;\t])\W*Start\W*\2\W*Increment\W*?\n"
    r"([^\n]*)\2[^\n]+?\2([^\n]*?\d\"?)[,;\t ]*\n",
    re.IGNORECASE,
)
# Its later models end the row of headings with "t0 = -5e-07s, tInc = 4e-10s".
_T0_AND_TINC = re.compile(r'[,;\t][ "]*t0 *=[^\n]*?tInc *=[^\n]*', re.IGNORECASE)
# Older Tektronix models put the settings in three columns to the left of the samples.
_SETTINGS_BESIDE = re.compile(r'"?Record Length"?([,;\t])[^\n]*?\1[^\n]*?\1[ "]*[-+\d][^\n]*\1')

_STEP_NAMES = (
    r"(?:sampl(?:e|ing)|time|horizontal)[ _]?(?:interval|period|increment|step)|[tx][ _]?inc"
    r"(?:rement)?|hresolution|delta[ _]?[tx]|dt"
)
_RATE_NAMES = r"sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|fs"
_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "": 1.0}
_MULTIPLES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}  # nobody samples in millihertz
_HEAD_CHARACTERS, _SETTINGS_CHARACTERS = 4096, 65536


class StatedStep(NamedTuple):
    step_s: float
    origin: str
    """The name of the setting, as the file has it."""


def without_settings(text: str, path: Path) -> tuple[str, StatedStep | None]:
    """The text as a plain table with the same line numbers, and the time step if it is stated."""
    head = text[:_HEAD_CHARACTERS]
    if match := _START_AND_STEP.search(head):
        names, _, units, step = match.groups()
        plain = f"{text[: match.start()]}{names}\n{units}\n{text[match.end() :]}"
        return plain, StatedStep(_number(step, path), "Increment")
    stated = next(_stated_steps(text[:_SETTINGS_CHARACTERS], path), None)
    if match := _T0_AND_TINC.search(head):
        return text[: match.start()] + text[match.end() :], stated
    if match := _SETTINGS_BESIDE.search(head):
        cell = rf'(?:"[^"\n]*"|[^\n{match[1]}]*){match[1]}'
        return re.sub(rf"^(?:{cell}){{3}}", "", text, flags=re.MULTILINE), stated
    return text, stated


def _stated_steps(head: str, path: Path) -> Iterator[StatedStep]:
    """An interval goes first: a rate may be the converter's, and not that of the export."""
    for name, value, prefix in _settings(head, _STEP_NAMES, r"[pnuµμm]?", r"s(?:ec(?:onds?)?)?"):
        yield StatedStep(_number(value, path) * _PREFIXES[prefix], name)
    for name, value, prefix in _settings(
        head, _RATE_NAMES, r"[kmg]?", r"hz|s(?:a|amples)?/s(?:ec)?|sps"
    ):
        if rate_hz := _number(value, path) * _MULTIPLES[prefix]:
            yield StatedStep(1 / rate_hz, name)


def _settings(head: str, names: str, prefix: str, unit: str) -> Iterator[tuple[str, str, str]]:
    """The name, the number and the unit's prefix, as in ``Rate (MHz),5`` or ``#Rate: 5 MS/s``."""
    pattern = (
        rf'(?:^|[,;\t])[ "#%]*(?P<name>{names})'
        rf"(?:[ _]?[(\[]?(?P<before>{prefix})(?:{unit})[)\]]?)?"
        r'(?:[ ":=]*(?P<comma>,)|[ ":=;\t])[ ":=;\t]*(?:CH\d+:)?'
        # A comma in the number is decimal unless commas part the cells.
        rf'(?P<value>(?:(?<=")|(?(comma)(?!)))\d+,\d+(?:e[-+]?\d+)?|{_NUMBER})'
        rf'(?:[ ",;\t]*(?P<after>{prefix})(?:{unit}))?[ "]*(?:[,;\t]|$)'
    )
    for match in re.finditer(pattern, head, re.IGNORECASE | re.MULTILINE):
        yield match["name"], match["value"], (match["after"] or match["before"] or "").lower()


def _number(cell: str, path: Path) -> float:
    try:
        value = float(cell.strip('" ').replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{path} gives {cell[:40]!r} as the time between samples")
    return value
