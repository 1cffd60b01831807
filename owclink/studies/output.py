"""Results as JSON and CSV."""

import csv
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from owclink._support.advice import advice
from owclink._support.files import PathLike, replacing, write_text
from owclink._version import __version__
from owclink.errors import InputError, OwclinkError
from owclink.modem import ErrorCounts
from owclink.scenario import CustomBlock, Scenario

RESULT_FORMAT_VERSION = 1
N0 = {"paper": "N0 = sigma^2, as in the paper", "textbook": "N0 = 2 sigma^2, as in textbooks"}
"""What each ``noise.convention`` means, for any terminal."""


def document(
    kind: str,
    scenario: Scenario | None,
    fields: Mapping[str, Any],
    custom: Sequence[CustomBlock] | None = None,
) -> dict[str, Any]:
    """A result as plain data, with what is needed to make it again.

    ``custom`` is for a study whose curves have other custom blocks than its scenario.
    """
    header = {"kind": kind, "format_version": RESULT_FORMAT_VERSION, "version": __version__}
    origin = {"seed": scenario.seed, "scenario": scenario.to_dict()} if scenario else {}
    if custom is None and scenario:
        custom = scenario.custom_blocks
    if scenario and "read_as" not in fields:
        origin["read_as"] = list(scenario.read_as(walking=kind == "walk"))
    if custom:
        origin["custom_blocks"] = [block.to_dict() for block in custom]
    return {**header, **plain(fields), **origin}


def distinct(blocks: Iterable[CustomBlock]) -> tuple[CustomBlock, ...]:
    """Each once, though a study may vary its parameters."""
    return tuple({(str(block), block.source_hash): block for block in blocks}.values())


def ebn0_label(references: Iterable[str], conventions: Iterable[str]) -> str:
    """For an axis, whose curves may differ in both."""
    where = " or ".join(sorted(set(references))).capitalize()
    n0 = " or ".join({"paper": "σ²", "textbook": "2σ²"}[name] for name in sorted(set(conventions)))
    return f"{where} $E_b/N_0$ (dB), with $N_0$ = {n0}"


def count_fields(counts: ErrorCounts) -> dict[str, Any]:
    """The counts, their ratio and its interval. With no errors, only ``ber_high`` says anything."""
    interval = {"ber_low": counts.ber_low, "ber_high": counts.ber_high}
    return {**counts._fields(), "ber": counts.ber, **interval}


def plain(value: Any) -> Any:
    """What strict JSON can hold: ``None`` for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, type):  # a custom block
        return value.__name__
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(values: Mapping[str, Any]) -> str:
    return json.dumps(plain(values), indent=2, allow_nan=False)


def write_json(path: PathLike, values: Mapping[str, Any]) -> None:
    write_text(path, to_json(values) + "\n")


def write_csv(path: PathLike, columns: Mapping[str, Iterable[Any]]) -> None:
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, columns))
        writer.writerows(map(_cell, row) for row in zip(*columns.values(), strict=True))


def claim(folder: PathLike, names: Iterable[str], *, overwrite: bool) -> Path:
    """Makes the folder, and refuses it if any of these files is there and may not be replaced."""
    path = Path(folder)
    taken = [name for name in names if (path / name).exists()]
    if taken and not overwrite:
        remedies = advice("choose another folder", "give `overwrite=True`")
        raise InputError(f"{path} holds {', '.join(taken)} already{remedies}")
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path}: {error.strerror}") from None
    return path


@contextmanager
def staged(folder: PathLike, names: Sequence[str], *, overwrite: bool) -> Iterator[Path]:
    """Yields a scratch folder. Once all of ``names`` are written there, they move to ``folder``."""
    target = claim(folder, names, overwrite=overwrite)
    try:
        with TemporaryDirectory(prefix=".partial-", dir=target) as scratch:
            try:
                yield Path(scratch)
            except OwclinkError as error:
                raise type(error)(str(error).replace(scratch, str(target))) from error
            for name in names:
                Path(scratch, name).replace(target / name)
    except OSError as error:
        raise OwclinkError(f"cannot write in {target}: {error.strerror or error}") from error


def _cell(value: Any) -> Any:
    if isinstance(value, tuple):  # of sentences
        value = " ".join(map(str, value))
    if isinstance(value, str):
        # A spreadsheet would take these for formulas.
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.12g}"
    return value
