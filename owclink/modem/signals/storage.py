"""Signal sets as JSON files."""

import json
from dataclasses import asdict, fields
from typing import Any

from owclink._support import checks, files
from owclink._support.files import PathLike
from owclink._support.text import read_text
from owclink.errors import InputError
from owclink.modem.detection.linear import check_signals
from owclink.modem.signals.schemes import scheme
from owclink.modem.signals.signals import Recipe, SignalSet, from_vectors

FORMAT, VERSION = "owclink-signal-set", 1
MAX_FILE_BYTES = 2**25


def save_set(signals: SignalSet, path: PathLike, *, overwrite: bool = False) -> None:
    """Writes a set that `load_set` gives back exactly.

    A scheme is stored as its arguments, and any other set as its table, one vector a line.
    """
    check_signals(signals)
    entries = {"format": json.dumps(FORMAT), "version": str(VERSION)}
    if signals._recipe is not None:
        entries["scheme"] = json.dumps(asdict(signals._recipe))
    else:
        rows = ",\n".join(f"    {json.dumps(row)}" for row in signals.vectors().tolist())
        entries["name"] = json.dumps(signals.name)
        entries["off_a"] = json.dumps(signals.off_a)
        entries["vectors_a"] = f"[\n{rows}\n  ]"
    text = "{\n" + ",\n".join(f'  "{key}": {value}' for key, value in entries.items()) + "\n}\n"
    if len(text) > MAX_FILE_BYTES:
        raise InputError(f"this set needs more than {MAX_FILE_BYTES:,} bytes; round its currents")
    files.write_text(path, text, overwrite=overwrite)


def load_set(path: PathLike) -> SignalSet:
    """Reads a file from `save_set`, or one written by hand in the same form."""
    content = read_text(path, max_bytes=MAX_FILE_BYTES)
    try:
        return _from_document(_parse(content))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(content: str) -> Any:
    try:
        return json.loads(content, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno} is not JSON ({error.msg}); "
            "modem.save_set writes the form that is expected"
        ) from None
    except (RecursionError, ValueError):
        raise InputError("this JSON is nested too deeply, or a number is too long") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in pairs:
        if key in entries:
            raise InputError(f"the key {key!r} appears twice; keep one")
        entries[key] = value
    return entries


def _from_document(document: Any) -> SignalSet:
    if not isinstance(document, dict) or document.pop("format", None) != FORMAT:
        raise InputError(
            f'this file lacks "format": "{FORMAT}"; a signal set is '
            f'{{"format": "{FORMAT}", "version": {VERSION}, "vectors_a": [[...], ...]}}'
        )
    version = checks.whole("version", document.pop("version", None), 1)
    if version > VERSION:
        raise InputError(
            f"this file has version {version}, and this owclink reads up to {VERSION}; upgrade it"
        )
    if "scheme" in document:
        _check_keys(document, ["scheme"])
        _check_keys(document["scheme"], [field.name for field in fields(Recipe)])
        return scheme(**document["scheme"])
    _check_keys(document, ["vectors_a", "name", "off_a"])
    return from_vectors(**document)


def _check_keys(entries: Any, known: list[str]) -> None:
    """The first of the ``known`` keys is required."""
    if not isinstance(entries, dict):
        raise InputError(f"scheme must be an object with the keys {', '.join(known)}")
    for key in entries:
        checks.one_of("a key", key, known)
    if known[0] not in entries:
        raise InputError(f"the key {known[0]!r} is missing")
