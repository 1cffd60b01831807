"""Opens stored samples of any known kind."""

from collections.abc import Sequence
from fractions import Fraction
from numbers import Real
from pathlib import Path

import numpy as np

from owclink._support.arrays import Array
from owclink._support.files import PathLike
from owclink._support.readings import announce, counted
from owclink.errors import InputError
from owclink.runtime.stream import MAX_LANES
from owclink.transport.recordings.oscilloscope import CaptureHints, read_oscilloscope
from owclink.transport.recordings.samples import Recording, widest
from owclink.transport.recordings.sigmf_archives import is_archive
from owclink.transport.recordings.sigmf_reader import read_sigmf
from owclink.transport.recordings.sigmf_writer import pair_of


def open_recording(
    paths: Sequence[PathLike], hints: CaptureHints, rate_hz: float | Fraction | None
) -> Recording:
    """One file, or several whose lanes go side by side. Tags and notes are the first one's.

    ``rate_hz`` is the user's, which goes before the files' own.
    """
    parts = [_open(Path(path), hints, rate_hz) for path in paths]
    lines = tuple(
        announce(path, part.kind, *part.facts, *_summary(part, rate_hz))
        for path, part in zip(paths, parts, strict=True)
    )
    first = parts[0]
    for path, part in zip(paths, parts, strict=True):
        if part.items != first.items or (rate_hz is None and part.rate_hz != first.rate_hz):
            raise InputError(
                f"{paths[0]} has {first.items:,} samples at {first.rate_hz} Hz, but {path} has "
                f"{part.items:,} at {part.rate_hz} Hz; give the channels of one capture"
            )
    return Recording(
        first.items,
        sum(part.lanes for part in parts),
        np.result_type(*(part.dtype for part in parts)),
        lambda start, stop: np.hstack([part.read(start, stop) for part in parts]),
        first.rate_hz,
        first.tags,
        first.notes,
        read_as=lines,
    )


def _open(path: Path, hints: CaptureHints, rate_hz: float | Fraction | None) -> Recording:
    suffix = path.suffix.lower()
    is_sigmf = suffix.startswith(".sigmf") or (not path.is_file() and pair_of(path)[0].exists())
    if suffix in (".npz", ".mat", ".h5", ".wav") and not is_sigmf:
        raise InputError(f"{path} cannot be replayed; save the samples as .npy, CSV or SigMF")
    if not (is_sigmf or is_archive(path) or suffix == ".npy"):
        return read_oscilloscope(path, hints, needs_rate=rate_hz is None)
    if hints != CaptureHints():
        raise InputError(f"{path} is no table, so it has no columns or unit of time to choose")
    return _read_npy(path) if suffix == ".npy" else read_sigmf(path)


def _summary(part: Recording, rate_hz: float | Fraction | None) -> list[str]:
    own = f"{float(part.rate_hz):.8g} samples a second" if part.rate_hz else "no rate of its own"
    is_overruled = isinstance(rate_hz, Real) and rate_hz != part.rate_hz
    return [
        f"{counted(part.items, 'sample')} of {counted(part.lanes, 'lane')}",
        f"{own}, replayed at {float(rate_hz or 0):.8g} (as set)" if is_overruled else own,
    ]


def _read_npy(path: Path) -> Recording:
    def mapped() -> Array:  # afresh for each read, so that the pages read do not stay in memory
        try:
            array: Array = np.lib.format.open_memmap(path, "r")
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror or error}") from None
        except Exception as error:  # NumPy's parser of headers lets several kinds through
            raise InputError(f"{path} is not a whole .npy file of numbers: {error}") from None
        return array[:, None] if array.ndim == 1 else array

    array = mapped()
    if array.ndim != 2 or array.dtype.kind not in "buifc":
        raise InputError(f"{path} holds {array.dtype} {array.shape}, not numbers as (items, lanes)")
    if array.shape[1] > MAX_LANES:
        raise InputError(
            f"{path} has the shape {array.shape}, but it must be (items, lanes), with at most "
            f"{MAX_LANES} lanes; save its transpose"
        )
    items, lanes = array.shape
    return Recording(
        items,
        lanes,
        widest(array.dtype),
        lambda start, stop: mapped()[start:stop],
        kind="a NumPy array",
        facts=[f"{array.dtype.name}, with a row for each sample"],
    )
