"""Opens stored samples of any known kind."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from owclink._support.arrays import Array
from owclink._support.files import PathLike
from owclink.errors import InputError
from owclink.runtime.stream import MAX_LANES
from owclink.transport.recordings.oscilloscope import read_oscilloscope
from owclink.transport.recordings.samples import Recording, widest
from owclink.transport.recordings.sigmf_reader import read_sigmf
from owclink.transport.recordings.sigmf_writer import pair_of


def open_recording(paths: Sequence[PathLike], *, needs_rate: bool = True) -> Recording:
    """One file, or several whose lanes go side by side. Tags and notes are the first one's."""
    parts = [_open(Path(path), needs_rate) for path in paths]
    first = parts[0]
    for path, part in zip(paths, parts, strict=True):
        if (part.items, part.rate_hz) != (first.items, first.rate_hz):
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
    )


def _open(path: Path, needs_rate: bool) -> Recording:
    suffix = path.suffix.lower()
    if suffix.startswith(".sigmf") or (not path.is_file() and pair_of(path)[0].exists()):
        return read_sigmf(path)
    if suffix in (".npz", ".mat", ".h5", ".wav"):
        raise InputError(f"{path} cannot be replayed; save the samples as .npy, CSV or SigMF")
    return _read_npy(path) if suffix == ".npy" else read_oscilloscope(path, needs_rate=needs_rate)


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
    return Recording(items, lanes, widest(array.dtype), lambda start, stop: mapped()[start:stop])
