"""The times of the taps in a file."""

import numpy as np

from owclink._support import checks
from owclink._support.arrays import Floats
from owclink.errors import InputError

LONGEST_TAP_STEP_S = 1e-3


def even_step(times: Floats) -> float:
    if len(times) < 2:
        raise InputError("one tap does not show the time between taps; give step_s")
    step = float(times[-1] - times[0]) / (len(times) - 1)
    # Printed times are rounded, so they need only lie nearer to their own tap than to another.
    if step <= 0 or np.abs(np.diff(times) - step).max() > 0.25 * step:
        raise InputError("the times of an impulse response must rise in even steps")
    if step > LONGEST_TAP_STEP_S:
        raise InputError(f"the taps would be {step:g} s apart; give time_unit, such as ns")
    return float(f"{step:.12g}")


def require_same_step(times: Floats, step_s: float | None) -> None:
    if step_s is None:
        return
    step = checks.positive("step_s", step_s)
    if np.abs(times - times[0] - step * np.arange(len(times))).max() > 0.25 * step:
        raise InputError(f"its own times are not {step:g} s apart; leave step_s out")
