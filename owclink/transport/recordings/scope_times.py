"""The time between samples, from a column of times that may have too few digits."""

import re
from collections.abc import Iterator

import numpy as np

from owclink._support.advice import advice
from owclink._support.arrays import Floats
from owclink._support.tables.tables import Column

GIVE_RATE = "give `rate_hz|--sample-rate-hz`"

_DIGITS = re.compile(r"[-+−]?(\d*)[.,]?(\d*)(?:[eE]([-+]?\d{1,3}))?")
_CELLS_LOOKED_AT = 2000
_FEWEST_ROUNDED_STEPS = 3


def step_of(column: Column, times_s: Floats, scale: float, stated_s: float | None) -> float:
    """``times_s`` are the column's numbers times ``scale``. Times that jump are refused."""
    steps = np.diff(times_s)
    typical = np.median(steps)
    uneven = np.abs(steps - typical) >= 0.5 * typical
    rows, since_s = np.arange(len(times_s)), times_s - times_s[0]
    fitted_s = float(np.polyfit(rows, since_s, 1)[0])
    if not uneven.any():
        return fitted_s
    if steps.min() >= 0 and fitted_s > 0:
        slack_s = 0.5001 * scale * _last_places(column, times_s / scale)
        # One or two odd steps are as likely to be lost rows as to be rounding.
        is_rounded = (
            np.count_nonzero(np.abs(steps - typical) > slack_s[1:]) >= _FEWEST_ROUNDED_STEPS
        )
        candidates = [stated_s] if stated_s else []
        for step_s in candidates + [*_simplest_first(fitted_s)] * bool(is_rounded):
            errors_s = since_s - step_s * rows
            if (errors_s - slack_s).max() <= (errors_s + slack_s).min():
                return step_s
        errors_s = since_s - fitted_s * rows
        if is_rounded and (np.abs(errors_s - errors_s.mean()) <= 1.5 * slack_s).all():
            return fitted_s
    row = int(np.argmax(np.abs(steps - typical)) if typical == 0 else np.argmax(uneven))
    raise column.table.error(
        row + 1,
        f"the time moves by {steps[row]:g} s, not by the usual {typical:g} s"
        + advice("export one whole capture", f"{GIVE_RATE} if the times have too few digits"),
    )


def _simplest_first(step_s: float) -> Iterator[float]:
    """An instrument's step or rate is a round number."""
    for digits in range(1, 7):
        yield float(f"{step_s:.{digits}g}")
        yield 1 / float(f"{1 / step_s:.{digits}g}")


def _last_places(column: Column, values: Floats) -> Floats:
    """What the last digit of each number is worth, with fixed decimals or significant digits."""
    texts = column.texts()
    places, lengths = [], []
    for text in texts[:: len(texts) // _CELLS_LOOKED_AT + 1]:
        if (match := _DIGITS.fullmatch(text)) and (digits := (match[1] + match[2]).lstrip("0")):
            places.append(int(match[3] or 0) - len(match[2]))
            lengths.append(len(digits))
    sizes = np.maximum(np.abs(values), 1e-300)
    floating = np.floor(np.log10(sizes) + 1e-12) + 1 - max(lengths, default=17)
    worth = 10.0 ** np.maximum(floating, min(places, default=-300))
    single: Floats = worth + sizes * 2.0**-23 * (max(lengths, default=0) > 6)  # once a float32
    return single
