"""The reference channels of IEEE 802.11bb: a file ``Run1.mat`` for each link, in nested folders."""

import logging
import re
from pathlib import Path

import numpy as np

from owclink._support import checks
from owclink._support.arrays import Floats
from owclink._support.readings import listed
from owclink.errors import InputError
from owclink.optics.files.arrays import about, read_array
from owclink.optics.files.taps import even_step
from owclink.optics.impulse_response import ImpulseResponse, require_size

_SOURCE = re.compile(r"(?:s|led|source|tx)[ _-]?(\d+)", re.IGNORECASE)
_DETECTOR = re.compile(r"(?:d|pd|detector|rx)[ _-]?(\d+)", re.IGNORECASE)
_DEEPEST = 6  # from the folder of all scenarios to a link of the empty room


def read_folder(folder: Path, variable: str | None) -> tuple[ImpulseResponse, list[str]]:
    """The response, and how it was read."""
    folder = _innermost(folder)
    sources = _numbered(folder, _SOURCE) or {1: folder}  # a set with one source has no such level
    detectors = {led: _numbered(path, _DETECTOR) or {0: path} for led, path in sources.items()}
    diodes = {diode: path for found in detectors.values() for diode, path in found.items()}
    diodes = dict(sorted(diodes.items()))
    runs = []
    for diode, example in diodes.items():
        for led, found in detectors.items():
            if diode not in found:
                raise InputError(f"{sources[led].name} has no folder {example.name}")
            if (run := _run_in(found[diode])) is None:
                raise InputError(f"{found[diode]} has no file Run1.mat")
            runs.append(run)
    taps, step_s = _on_one_grid([_read_run(run, variable) for run in runs])
    levels = {"photodiodes": (diodes, _DETECTOR), "LEDs": (sources, _SOURCE)}
    facts = [
        f"{what} from {listed([path.name for path in paths.values()])}"
        for what, (paths, pattern) in levels.items()
        if all(pattern.fullmatch(path.name) for path in paths.values())
    ]
    response = ImpulseResponse(taps.reshape(len(diodes), len(sources), -1), step_s)
    return response, [*facts, caution(runs[0])]


def caution(run: Path) -> str:
    """Warns of a response whose sum is no optical gain, and says the same for the reader's line."""
    if not any("effective" in part.lower() for part in run.resolve().parts[-6:]):
        return ""
    logging.getLogger("owclink").warning(
        "802.11bb's 'effective' responses include an LED filter, and sum to about 4 times "
        "the optical gain. Use the 'optical' ones for true gains."
    )
    return "'effective' responses, which sum to about 4 times the optical gain"


def _innermost(folder: Path) -> Path:
    """Goes down through folders that offer no choice."""
    for _ in range(_DEEPEST):
        if _numbered(folder, _SOURCE) or _numbered(folder, _DETECTOR) or _run_in(folder):
            return folder
        sets = [entry for entry in _entries(folder) if _holds_runs(entry, _DEEPEST)]
        if len(sets) > 1:
            # Such as the empty room's cells, which are places of one user, and not LEDs.
            raise InputError(
                f"its folders are separate channels, and not LEDs or photodiodes; name one of "
                f"them: {listed([repr(entry.name) for entry in sets])}"
            )
        if not sets:
            break
        folder = sets[0]
    raise InputError(
        "a folder of IEEE 802.11bb channels holds S<led>/D<photodiode>/Run1.mat, or "
        "D<photodiode>/Run1.mat for one source; this has no Run1.mat"
    )


def _holds_runs(entry: Path, depth: int) -> bool:
    if not depth or entry.name.startswith((".", "__MACOSX")) or not entry.is_dir():
        return False
    return bool(_run_in(entry)) or any(_holds_runs(inner, depth - 1) for inner in _entries(entry))


def _numbered(folder: Path, pattern: re.Pattern[str]) -> dict[int, Path]:
    """The folders with names such as S1, S2 and s10, in the order of their numbers."""
    found: dict[int, Path] = {}
    for entry in _entries(folder):
        match = pattern.fullmatch(entry.name)
        if match and entry.is_dir() and (twin := found.setdefault(int(match[1]), entry)) != entry:
            raise InputError(f"{twin} and {entry} have the same number; remove one")
    checks.whole("the number of numbered folders", len(found), high=checks.MAX_LEDS)
    return dict(sorted(found.items()))


def _run_in(folder: Path) -> Path | None:
    return next((entry for entry in _entries(folder) if entry.name.lower() == "run1.mat"), None)


def _read_run(run: Path, variable: str | None) -> tuple[Floats, Floats]:
    with about(run):
        array = read_array(run, variable)
        if not array.is_vector:
            raise InputError(f"its taps must be a vector, not of the shape {array.values.shape}")
        if array.times_s is None or len(array.times_s) != array.values.size:
            raise InputError("it must hold averun1, a time in ns for each tap")
    return array.values.ravel(), array.times_s


def _on_one_grid(links: list[tuple[Floats, Floats]]) -> tuple[Floats, float]:
    """A row of taps for each link, padded with zeros, and the time between taps."""
    step = even_step(links[0][1])
    first = min(times[0] for _, times in links)
    count = round((max(times[-1] for _, times in links) - first) / step) + 1
    require_size("the impulse response", count * len(links), "shorten it")
    taps = np.zeros((len(links), count + 1))
    for row, (values, times) in zip(taps, links, strict=True):
        if not np.allclose(np.diff(times), step, rtol=1e-6, atol=0):
            raise InputError("its files do not all have the same time between taps")
        start = round((times[0] - first) / step)
        row[start : start + len(values)] = values
    return taps[:, :count], step


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from None
