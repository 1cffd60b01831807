"""Reading measured or ray-traced channels: .mat, .npy, CSV and IEEE 802.11bb folders."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from owclink._support import checks
from owclink._support.arrays import Floats
from owclink._support.files import PathLike
from owclink._support.tables.tables import read_table
from owclink._support.text import read_text
from owclink.errors import InputError
from owclink.optics.files.arrays import is_array_file, read_array
from owclink.optics.files.link_tables import gain_matrix, link_series
from owclink.optics.gain_trace import GainTrace, require_gains
from owclink.optics.impulse_response import ImpulseResponse, require_size

LONGEST_TAP_STEP_S = 1e-3
MAX_MATRIX_BYTES = 2**20


def read_gain(path: PathLike, *, variable: str | None = None) -> Floats:
    """An ``(Nr, Nt)`` gain matrix from a file, or the DC gains of an 802.11bb folder.

    ``variable`` names the array in a MATLAB file that holds several.
    """
    file = Path(path)
    with _about(file):
        if file.is_dir():
            gain = _read_folder(file, variable).gain
        elif is_array_file(file):
            gain = read_array(file, variable)[0]
        else:
            gain = gain_matrix(read_text(file, max_bytes=MAX_MATRIX_BYTES), str(file))
        if gain.ndim != 2:
            raise InputError(f"a gain matrix has the shape (photodiodes, LEDs), not {gain.shape}")
        require_gains(gain)
    return gain


def read_impulse_response(
    path: PathLike,
    *,
    step_s: float | None = None,
    variable: str | None = None,
    time_axis: int | None = None,
) -> ImpulseResponse:
    """An impulse response from a file or an 802.11bb folder. Time starts at the first sample.

    Args:
        path: An ``(Nr, Nt, K)`` array, a table with a column for each link, or a folder that
            holds ``S<led>/D<photodiode>/Run1.mat``.
        step_s: The time between taps, for a file that has no times.
        variable: The array's name, in a MATLAB file that holds several.
        time_axis: The array's axis of time, where its shape leaves that in doubt.
    """
    file = Path(path)
    with _about(file):
        if file.is_dir():
            response = _read_folder(file, variable)
            _require_same_step(response.times_s, step_s)
            return response
        values, times = _read_series(file, step_s, variable, time_axis, usual_axis=2)
        if values.sum() < 0:
            raise InputError("the taps sum to less than 0; give ratios of power, not dB")
        step = step_s if step_s is not None else _even_step(times)
        return ImpulseResponse(np.moveaxis(values, 0, 2), step)


def read_gain_trace(
    path: PathLike,
    *,
    step_s: float | None = None,
    variable: str | None = None,
    time_axis: int | None = None,
) -> GainTrace:
    """Gain against time, from a ``(T, Nr, Nt)`` array or a table with a column for each link.

    Time starts at the first sample. The options are those of ``read_impulse_response``.
    """
    file = Path(path)
    with _about(file):
        values, times = _read_series(file, step_s, variable, time_axis, usual_axis=0)
        return GainTrace(times - times[0], values)


@contextmanager
def _about(file: Path) -> Iterator[None]:
    """Makes every message name the file."""
    try:
        yield
    except InputError as error:
        if str(error).removeprefix("cannot read ").startswith(str(file)):
            raise
        raise InputError(f"{file}: {error}") from None


def _read_series(
    file: Path, step_s: float | None, variable: str | None, time_axis: int | None, usual_axis: int
) -> tuple[Floats, Floats]:
    """``(T, Nr, Nt)`` values and their times."""
    if is_array_file(file):
        values, times = read_array(file, variable)
        values = _time_first(values, times, time_axis, usual_axis)
    else:
        values, times = link_series(read_table(file), timed=step_s is None)
    if times is None:
        if step_s is None:
            raise InputError("it holds no times; add them, or give step_s")
        return values, np.arange(len(values), dtype=np.float64) * checks.positive("step_s", step_s)
    if len(times) != len(values):
        raise InputError(f"it holds {len(times):,} times for {len(values):,} samples")
    _require_same_step(times, step_s)
    return values, times


def _time_first(values: Floats, times: Floats | None, axis: int | None, usual: int) -> Floats:
    if values.size == 0 or values.ndim > 3 or (values.ndim == 2 and min(values.shape) > 1):
        layout = "(photodiodes, LEDs, time)" if usual else "(time, photodiodes, LEDs)"
        raise InputError(f"the array must be a vector or {layout}, not of the shape {values.shape}")
    if values.ndim < 3:
        return values.reshape(-1, 1, 1)
    if axis is not None:
        return np.moveaxis(values, checks.whole("time_axis", axis, -3, 2), 0)
    usually, otherwise = np.moveaxis(values, usual, 0), np.moveaxis(values, 2 - usual, 0)

    def fits(series: Floats) -> bool:
        return max(series.shape[1:]) <= checks.MAX_LEDS and (
            times is None or len(times) == len(series)
        )

    if not fits(otherwise):
        return usually
    if not fits(usually):
        return otherwise
    if len(usually) < len(otherwise) and usually.shape[1] != usually.shape[2]:
        raise InputError(
            f"in an array of the shape {values.shape}, time may be the first axis or the last; "
            "give time_axis as 0 or 2"
        )
    return usually


def _even_step(times: Floats) -> float:
    if len(times) < 2:
        raise InputError("one tap does not show the time between taps; give step_s")
    step = float(times[-1] - times[0]) / (len(times) - 1)
    # Printed times are rounded, so they need only lie nearer to their own tap than to another.
    if step <= 0 or np.abs(np.diff(times) - step).max() > 0.25 * step:
        raise InputError("the times of an impulse response must rise in even steps")
    if step > LONGEST_TAP_STEP_S:
        raise InputError(
            f"the taps would be {step:g} s apart; state the unit in the name, as in time_ns"
        )
    return float(f"{step:.12g}")


def _require_same_step(times: Floats, step_s: float | None) -> None:
    if step_s is None:
        return
    step = checks.positive("step_s", step_s)
    if np.abs(times - times[0] - step * np.arange(len(times))).max() > 0.25 * step:
        raise InputError(f"its own times are not {step:g} s apart; leave step_s out")


def _read_folder(folder: Path, variable: str | None) -> ImpulseResponse:
    sources = _numbered(folder, "S") or {1: folder}  # a set with one source has no S level
    detectors = {led: _numbered(source, "D") for led, source in sources.items()}
    diodes = sorted({diode for found in detectors.values() for diode in found})
    if not diodes:
        raise InputError(
            "a folder of IEEE 802.11bb channels holds S<led>/D<photodiode>/Run1.mat, or "
            "D<photodiode>/Run1.mat for one source; name the folder just above those"
        )
    if any("effective" in part.lower() for part in folder.resolve().parts[-3:]):
        logging.getLogger("owclink").warning(
            "802.11bb's 'effective' responses include an LED filter, and sum to about 4 times "
            "the optical gain. Use the 'optical' ones for true gains."
        )
    links = []
    for diode in diodes:
        for led, found in detectors.items():
            if diode not in found:
                raise InputError(f"{sources[led].name} has no folder D{diode}")
            links.append(_read_run(found[diode], variable))
    step = _even_step(links[0][1])
    first = min(times[0] for _, times in links)
    count = round((max(times[-1] for _, times in links) - first) / step) + 1
    require_size("the impulse response", count * len(links), "shorten it")
    taps = np.zeros((len(links), count + 1))
    for row, (values, times) in zip(taps, links, strict=True):
        if not np.allclose(np.diff(times), step, rtol=1e-6, atol=0):
            raise InputError("its files do not all have the same time between taps")
        start = round((times[0] - first) / step)
        row[start : start + len(values)] = values
    return ImpulseResponse(taps[:, :count].reshape(len(diodes), len(sources), count), step)


def _numbered(folder: Path, letter: str) -> dict[int, Path]:
    """The folders with names such as S1, S2 and s10, in the order of their numbers."""
    found: dict[int, Path] = {}
    for entry in _entries(folder):
        match = re.fullmatch(rf"{letter}(\d+)", entry.name, re.IGNORECASE)
        if match and entry.is_dir() and (twin := found.setdefault(int(match[1]), entry)) != entry:
            raise InputError(f"{twin} and {entry} have the same number; remove one")
    checks.whole(f"the number of {letter} folders", len(found), high=checks.MAX_LEDS)
    return dict(sorted(found.items()))


def _read_run(folder: Path, variable: str | None) -> tuple[Floats, Floats]:
    runs = [entry for entry in _entries(folder) if entry.name.lower() == "run1.mat"]
    if not runs:
        raise InputError(f"{folder} has no file Run1.mat")
    with _about(runs[0]):
        values, times = read_array(runs[0], variable)
        if values.size == 0 or values.size != max(values.shape):
            raise InputError(f"its taps must be a vector, not of the shape {values.shape}")
        if times is None or len(times) != values.size:
            raise InputError("it must hold averun1, a time in ns for each tap")
    return values.ravel(), times


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from None
