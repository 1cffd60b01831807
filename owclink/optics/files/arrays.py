"""Arrays of real numbers from NumPy and MATLAB files. Nothing is unpickled."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from owclink._support import checks
from owclink._support.arrays import Floats
from owclink._support.tables.cells import UNITS
from owclink._support.tables.choices import unit_told
from owclink.errors import InputError
from owclink.optics.impulse_response import require_size

_NUMERIC = ("double", "single", "int", "uint")
_REFERENCE_TIMES, _REFERENCE_TAPS = "averun1", "averun2"
_TIME_UNITS = {_REFERENCE_TIMES: "ns"} | {
    f"{name}_{unit}".rstrip("_"): unit
    for name in ("t", "time", "times", "delay")
    for unit in ("", "s", "ms", "us", "ns")
}


class StoredArray(NamedTuple):
    values: Floats
    origin: str
    """Its name and shape."""
    times_s: Floats | None = None
    of_times: str = ""
    """How those were read."""
    is_reference: bool = False
    """Whether it holds the taps of one IEEE 802.11bb channel."""

    @property
    def is_vector(self) -> bool:
        return _is_vector(self.values)


@contextmanager
def about(file: Path) -> Iterator[None]:
    """Makes every message name the file."""
    try:
        yield
    except InputError as error:
        if str(error).removeprefix("cannot read ").startswith(str(file)):
            raise
        raise InputError(f"{file}: {error}") from None


def is_array_file(file: Path) -> bool:
    return file.suffix.lower() in (".npy", ".mat")


def read_array(file: Path, variable: str | None, time_unit: str | None = None) -> StoredArray:
    if not file.is_file():
        raise InputError("there is no such file; check the name and the folder")
    if file.suffix.lower() == ".mat":
        return _read_matlab(file, variable, time_unit)
    array = _parsed("a NumPy array of numbers", lambda: np.lib.format.open_memmap(file, mode="r"))
    require_size("the array", array.size, "shorten it")
    return StoredArray(checks.finite_array("the array", array), f"an array {array.shape}")


def _read_matlab(file: Path, variable: str | None, time_unit: str | None) -> StoredArray:
    from scipy.io import loadmat, whosmat

    kind = "a MATLAB file of version 7 or before (in MATLAB, save it with -v7)"
    listing = _parsed(kind, lambda: whosmat(str(file)))
    sizes = {name: math.prod(shape) for name, shape, of in listing if of.startswith(_NUMERIC)}
    clocks = [name for name in sizes if name.lower() in _TIME_UNITS and name != variable]
    if len(clocks) > 1:
        raise InputError(f"both {clocks[0]} and {clocks[1]} may be the time; remove or rename one")
    names = [name for name in sizes if name not in clocks]
    if not names:
        raise InputError("it holds no plain array of numbers; take it out of its struct or cell")
    if variable is None:
        arrays = [name for name in names if sizes[name] > 1] or names
        if len(arrays) > 1:
            raise InputError(f"it holds {', '.join(arrays[:20])}; name one of them as the variable")
        variable = arrays[0]
    wanted = [checks.one_of("variable", variable, names), *clocks]
    require_size(variable, max(sizes[name] for name in wanted), "shorten it")
    content = _parsed(kind, lambda: loadmat(str(file), variable_names=wanted))
    array, *times = (checks.finite_array(name, content[name]) for name in wanted)
    names = [name.lower() for name in wanted]
    is_reference = _is_vector(array) and (_REFERENCE_TAPS in names or _REFERENCE_TIMES in names[1:])
    stored = StoredArray(array, f"the array {variable!r} {array.shape}", is_reference=is_reference)
    if not times:
        return stored
    unit = _TIME_UNITS[names[1]]
    return stored._replace(
        times_s=times[0].ravel() * UNITS[time_unit or unit or "s"][1],
        of_times=f"time from {clocks[0]!r} {unit_told([unit], time_unit, 's')}",
    )


def _is_vector(array: Floats) -> bool:
    return 0 < array.size == max(array.shape, default=0)


def _parsed(kind: str, parse: Callable[[], Any]) -> Any:
    try:
        return parse()
    except Exception as error:  # these parsers raise almost anything on a damaged file
        raise InputError(f"it is damaged, or is not {kind}: {error}") from None
