"""Writes a SigMF recording as it streams. At every moment the files on disk can be read."""

import json
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from fractions import Fraction
from io import FileIO
from pathlib import Path
from typing import Any

import numpy as np

from owclink._support.arrays import Array
from owclink._support.files import PathLike, refuse_existing, replacing
from owclink._version import __version__
from owclink.errors import InputError, OwclinkError
from owclink.transport.recordings.sigmf_values import to_json

EXTENSION_VERSION = "1.0.0"
"""Of the fields whose names begin with ``owclink:``."""
MAX_METADATA_BYTES = 1 << 28
META, DATA = ".sigmf-meta", ".sigmf-data"
DATATYPES = {
    "float64": "rf64_le",
    "float32": "rf32_le",
    "complex128": "cf64_le",
    "complex64": "cf32_le",
    "int32": "ri32_le",
    "uint32": "ru32_le",
    "int16": "ri16_le",
    "uint16": "ru16_le",
    "int8": "ri8",
    "uint8": "ru8",
}

_SPARE_BYTES = 1 << 16
_SCHEMA_RATES_HZ = (1, 1e12)  # what every version of the schema allows


def pair_of(path: PathLike) -> tuple[Path, Path]:
    """The metadata and the dataset file, from the name of either or from their common stem."""
    stem = Path(path)
    if stem.suffix.lower() in (META, DATA, ".sigmf"):
        stem = stem.with_suffix("")
    return Path(f"{stem}{META}"), Path(f"{stem}{DATA}")


class SigmfWriter:
    """Samples go straight to the dataset. Annotations wait in a temporary file.

    The metadata is written at the start, whenever the annotations have doubled, and at the end.
    """

    def __init__(
        self,
        path: PathLike,
        *,
        stored: np.dtype[Any],
        streamed: np.dtype[Any],
        lanes: int,
        rate: Fraction,
        description: str,
        notes: Mapping[str, Any],
        overwrite: bool,
    ) -> None:
        self._meta_path, self._data_path = pair_of(path)
        self._stored = stored.newbyteorder("<")
        self._item_bytes = stored.itemsize * lanes
        self._items = self._annotation_bytes = self._saved_bytes = 0
        self._global = {
            "core:datatype": DATATYPES[stored.name],
            "core:version": "1.2.0",
            "core:sample_rate": float(rate),
            "core:num_channels": lanes,
            "core:description": description,
            "core:recorder": f"owclink {__version__}",
            "core:extensions": [
                {"name": "owclink", "version": EXTENSION_VERSION, "optional": True}
            ],
            "owclink:rate": [rate.numerator, rate.denominator],
            "owclink:stream_type": streamed.name,
            "owclink:notes": to_json(dict(notes)),
        }
        if not _SCHEMA_RATES_HZ[0] <= rate <= _SCHEMA_RATES_HZ[1]:
            del self._global["core:sample_rate"]
        if not overwrite:
            refuse_existing(self._meta_path, self._data_path)
        with ExitStack() as files:
            try:
                self._data_path.parent.mkdir(parents=True, exist_ok=True)
                self._annotations = files.enter_context(tempfile.TemporaryFile(buffering=0))
                self._data = files.enter_context(FileIO(self._data_path, "w"))
            except OSError as error:
                raise InputError(f"cannot write {self._data_path}: {error.strerror}") from None
            self._save_metadata(is_finished=False)
            self._files = files.pop_all()

    def annotate(self, key: str, value: Any) -> None:
        """Tags the next item."""
        annotation = {
            "core:sample_start": self._items,
            "core:sample_count": 1,
            "core:label": key,
            "owclink:value": to_json(value),
        }
        line = f"{self._items} {json.dumps(annotation, allow_nan=False)}\n".encode()
        if self._annotation_bytes + len(line) > MAX_METADATA_BYTES // 2:
            raise InputError(
                f"the tags are past the limit of {MAX_METADATA_BYTES // 2:,} bytes; record a "
                "shorter run, or one with fewer tags"
            )
        self._write(self._annotations, line)
        self._annotation_bytes += len(line)

    def append(self, items: Array) -> None:
        self._write(self._data, items.astype(self._stored, copy=False).tobytes())
        self._items += len(items)
        if self._annotation_bytes > 2 * self._saved_bytes:
            self._save_metadata(is_finished=False)

    def close(self) -> None:
        with self._files:
            self._data.truncate(self._items * self._item_bytes)
            try:
                self._save_metadata(is_finished=True)
            except OwclinkError:
                # On a full disk the last samples give way: without their tags they would mislead.
                room = -(-(self._annotation_bytes + _SPARE_BYTES) // self._item_bytes)
                if room < self._items / 2:
                    self._items -= room
                    self._data.truncate(self._items * self._item_bytes)
                    self._save_metadata(is_finished=True)
                raise

    def _write(self, file: FileIO, data: bytes) -> None:
        rest = memoryview(data)
        try:
            while rest:
                rest = rest[file.write(rest) :]
        except OSError as error:
            raise OwclinkError(
                f"cannot go on writing {self._data_path}: {error.strerror}; what is there "
                "can be replayed"
            ) from None

    def _save_metadata(self, *, is_finished: bool) -> None:
        top = self._global | ({} if is_finished else {"owclink:tags_known_until": self._items})
        head = json.dumps({"global": top, "captures": [{"core:sample_start": 0}]}, indent=2)
        with (
            replacing(self._meta_path) as scratch,
            scratch.open("wb") as out,
            open(self._annotations.fileno(), "rb", closefd=False) as lines,
        ):
            out.write(head.removesuffix("\n}").encode() + b',\n  "annotations": [')
            lines.seek(0)
            for count, line in enumerate(lines):
                item, _, annotation = line.partition(b" ")
                if line.endswith(b"\n") and int(item) < self._items:
                    out.write(b"," * bool(count) + b"\n    " + annotation.rstrip())
            out.write(b"\n  ]\n}\n")
        self._saved_bytes = self._annotation_bytes
