"""Arrays of real numbers from NumPy and MATLAB files. Nothing is unpickled."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from owclink._support import checks
from owclink._support.arrays import Floats
from owclink.errors import InputError
from owclink.optics.impulse_response import require_size

_NUMERIC = ("double", "single", "int", "uint")
_SECONDS = {"": 1.0, "_s": 1.0, "_ms": 1e-3, "_us": 1e-6, "_ns": 1e-9}
_TIME_VARIABLES = {"averun1": 1e-9} | {
    name + unit: seconds
    for name in ("t", "time", "times", "delay")
    for unit, seconds in _SECONDS.items()
}


def is_array_file(file: Path) -> bool:
    return file.suffix.lower() in (".npy", ".mat")


def read_array(file: Path, variable: str | None) -> tuple[Floats, Floats | None]:
    """The file's array, and the times in seconds if it has them."""
    if not file.is_file():
        raise InputError("there is no such file; check the name and the folder")
    if file.suffix.lower() == ".mat":
        return _read_matlab(file, variable)
    array = _parsed("a NumPy array of numbers", lambda: np.lib.format.open_memmap(file, mode="r"))
    require_size("the array", array.size, "shorten it")
    return checks.finite_array("the array", array), None


def _read_matlab(file: Path, variable: str | None) -> tuple[Floats, Floats | None]:
    from scipy.io import loadmat, whosmat

    kind = "a MATLAB file of version 7 or before (in MATLAB, save it with -v7)"
    listing = _parsed(kind, lambda: whosmat(str(file)))
    sizes = {name: math.prod(shape) for name, shape, of in listing if of.startswith(_NUMERIC)}
    clocks = [name for name in sizes if name.lower() in _TIME_VARIABLES and name != variable]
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
    return array, times[0].ravel() * _TIME_VARIABLES[clocks[0].lower()] if times else None


def _parsed(kind: str, parse: Callable[[], Any]) -> Any:
    try:
        return parse()
    except Exception as error:  # these parsers raise almost anything on a damaged file
        raise InputError(f"it is damaged, or is not {kind}: {error}") from None
