"""What a sweep has counted so far, in a file that survives its death."""

import hashlib
import json
import re
import time
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from owclink._support.files import PathLike, write_text
from owclink._support.text import read_text
from owclink.errors import InputError
from owclink.modem import ErrorCounts
from owclink.modem.ber.weighted import WeightedCounts
from owclink.studies.execution.batches import Tally

FORMAT, VERSION = "owclink-checkpoint", 1
MAX_FILE_BYTES = 64 << 20

OF_RELEASE_1 = (
    "Checkpoint: It holds counts of owclink 1.0.0, whose results on such a link have since been "
    "corrected; delete it to count afresh."
)

_SAVE_EVERY_S = 1.0
_AFRESH = "delete it to start afresh, or choose another folder"


class CheckpointError(InputError):
    """The file is of another sweep, or cannot be read."""


class Checkpoint:
    """``identity`` names each thing that must be the same for a resume, with its value."""

    def __init__(self, path: PathLike, identity: dict[str, Any]) -> None:
        self._path = Path(path)
        self._identity = {
            name: value if _is_digest(value) else _digest(value) for name, value in identity.items()
        }
        self._due = 0.0

    def load(self) -> list[Tally] | None:
        if not self._path.exists():
            return None
        try:
            stored = json.loads(read_text(self._path, max_bytes=MAX_FILE_BYTES))
            if stored["format"] != FORMAT:
                raise ValueError
            if stored["version"] != VERSION:
                raise CheckpointError(
                    f"{self._path} has version {stored['version']!r}, and this owclink reads "
                    f"{VERSION}; upgrade it, or {_AFRESH}"
                )
            for name, digest in self._identity.items():
                if dict(stored["identity"]).get(name) != digest:
                    raise CheckpointError(
                        f"cannot resume from {self._path}, because the {name} has changed; undo "
                        f"the change, or {_AFRESH}"
                    )
            if stored["checksum"] != _digest(stored["points"]):
                raise ValueError
            return [_tally(**point) for point in stored["points"]]
        except CheckpointError:
            raise
        except (ValueError, KeyError, TypeError, RecursionError):
            raise CheckpointError(
                f"{self._path} is damaged, or is no checkpoint; {_AFRESH}"
            ) from None

    def save(self, tallies: Sequence[Tally]) -> None:
        began = time.monotonic()
        # As text, because strict JSON has no NaN and no infinity.
        points = [
            {name: repr(v) if isinstance(v, float) else v for name, v in asdict(tally).items()}
            for tally in tallies
        ]
        stored = {"format": FORMAT, "version": VERSION, "identity": self._identity}
        write_text(self._path, json.dumps(stored | {"checksum": _digest(points), "points": points}))
        self._due = began + max(_SAVE_EVERY_S, 30 * (time.monotonic() - began))

    @property
    def is_due(self) -> bool:
        return time.monotonic() > self._due


def _tally(
    counts: dict[str, int], weighted: dict[str, Any], heard: Any = None, **rest: Any
) -> Tally:
    numbers: Any = {name: float(v) if isinstance(v, str) else v for name, v in rest.items()}
    heard = [(OF_RELEASE_1, 1)] if heard is None else heard  # which recorded no warnings
    numbers["heard"] = tuple((str(warning), int(runs)) for warning, runs in heard)
    return Tally(counts=ErrorCounts(**counts), weighted=WeightedCounts(**weighted), **numbers)


def _is_digest(value: Any) -> bool:
    return isinstance(value, str) and bool(re.fullmatch("[0-9a-f]{64}", value))


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
