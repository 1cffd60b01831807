"""Opens a SigMF recording, ours or another program's: a pair of files, or an archive of one."""

import json
import logging
import re
from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from owclink._support import checks
from owclink._support.arrays import Array
from owclink._support.text import read_text
from owclink.errors import InputError
from owclink.runtime.stream import MAX_LANES
from owclink.transport.recordings.samples import GAP, Recording
from owclink.transport.recordings.sigmf_archives import Dataset, is_archive, unpack
from owclink.transport.recordings.sigmf_values import from_json
from owclink.transport.recordings.sigmf_writer import DATATYPES, MAX_METADATA_BYTES, pair_of

_DATATYPE = re.compile(r"([rc])(?:(f32|f64|[iu]32|[iu]16)_([lb])e|([iu]8)(?:_[lb]e)?)")


def read_sigmf(path: Path) -> Recording:
    """Other programs' annotations become tags with the key ``"annotation"``."""
    source = path if is_archive(path) else pair_of(path)[0]
    text, dataset = unpack(path) if is_archive(path) else (_metadata_text(source), None)
    try:
        metadata = json.loads(text)
        _check_extensions(metadata["global"])
        return _recording(metadata, dataset or _dataset(source, metadata["global"]))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: {error.msg}; it must be JSON") from None
    except KeyError as error:
        raise InputError(f"{source} lacks the field {error}, which SigMF requires") from None
    except (TypeError, ValueError, AttributeError, ArithmeticError, RecursionError) as error:
        raise InputError(f"{source} is not sound SigMF metadata: {error}") from None


def _metadata_text(path: Path) -> str:
    return read_text(path, max_bytes=MAX_METADATA_BYTES)


def _check_extensions(top: dict[str, Any]) -> None:
    for extension in top.get("core:extensions", []):
        if not isinstance(extension, dict):  # before SigMF 1.0, these were only names
            continue
        if extension["name"] == "owclink":
            version = extension["version"]
            if not version.startswith("1."):
                raise InputError(f"it is of format {version}, from a later owclink; upgrade")
        elif extension.get("optional") is False:
            raise InputError(
                f"it needs the extension {extension['name']!r:.60}, which owclink does not know; "
                "if that does not change what the samples mean, mark it as optional"
            )


def _dataset(meta_path: Path, top: dict[str, Any]) -> Dataset:
    file = pair_of(meta_path)[1]
    if name := top.get("core:dataset"):
        file = meta_path.with_name(Path(name).name)
    if not file.is_file():
        raise InputError(f"its samples are missing; put {file.name} beside it")
    return Dataset(file, 0, file.stat().st_size)


def _recording(metadata: dict[str, Any], dataset: Dataset) -> Recording:
    top, captures = metadata["global"], metadata.get("captures") or [{}]
    match = _DATATYPE.fullmatch(top["core:datatype"])
    if not match:
        raise InputError(f"the datatype {top['core:datatype']!r} is not one such as 'rf32_le'")
    code = match[2] or match[4]
    element = np.dtype(f"{'>' if match[3] == 'b' else '<'}{code[0]}{int(code[1:]) // 8}")
    parts = 2 if match[1] == "c" else 1
    lanes = checks.whole("core:num_channels", top.get("core:num_channels", 1), 1, MAX_LANES)
    if any(capture.get("core:header_bytes") for capture in captures[1:]):
        raise InputError("headers between its captures are not supported; remove them")
    header = checks.whole("core:header_bytes", captures[0].get("core:header_bytes", 0))
    trailer = checks.whole("core:trailing_bytes", top.get("core:trailing_bytes", 0))
    item_bytes = element.itemsize * parts * lanes
    items, odd_bytes = divmod(max(0, dataset.size - header - trailer), item_bytes)
    if odd_bytes or top.get("owclink:tags_known_until", items) < items:
        logging.getLogger("owclink").warning(
            "%s was cut short. Its %s whole items are replayed; the last tags may be missing.",
            dataset.file,
            f"{items:,}",
        )

    def read(start: int, stop: int) -> Array:
        count = (stop - start) * lanes * parts
        values = dataset.values(element, count, header + start * item_bytes)
        return (values.astype(np.float64).view(complex) if parts > 1 else values).reshape(-1, lanes)

    dtype = top.get("owclink:stream_type", "complex128" if parts > 1 else "float64")
    return Recording(
        items,
        lanes,
        np.dtype(checks.one_of("owclink:stream_type", dtype, DATATYPES)),
        read,
        _rate(top),
        sorted((tag for tag in _tags(metadata) if 0 <= tag[0] < items), key=lambda tag: tag[0]),
        dict(from_json(top.get("owclink:notes", {}))),
        "a SigMF recording",
        [f"{top['core:datatype']}, unscaled"],
    )


def _rate(top: dict[str, Any]) -> float | Fraction | None:
    exact = Fraction(*map(int, top.get("owclink:rate", [0])))
    if "core:sample_rate" not in top:
        return exact if exact > 0 else None
    rate_hz = checks.positive("core:sample_rate", top["core:sample_rate"])
    return exact if float(exact) == rate_hz else rate_hz  # a user may have corrected the rate


def _tags(metadata: dict[str, Any]) -> Iterator[tuple[int, str, Any]]:
    def start(segment: dict[str, Any]) -> int:
        return checks.whole("core:sample_start", segment["core:sample_start"])

    def missed(capture: dict[str, Any]) -> int:
        index = capture.get("core:global_index", start(capture))
        return checks.whole("core:global_index", index) - start(capture)

    offset = checks.whole("core:offset", metadata["global"].get("core:offset", 0))
    captures = metadata.get("captures", [])
    for earlier, later in pairwise(captures):
        if (lost := missed(later) - missed(earlier)) > 0:
            # SigMF counts captures both from the offset and from the file; the first shows which.
            yield start(later) - (offset if start(captures[0]) >= offset else 0), GAP, lost
    for annotation in metadata.get("annotations", []):
        item = start(annotation) - offset
        if "owclink:value" in annotation:
            yield item, str(annotation["core:label"]), from_json(annotation["owclink:value"])
        else:
            yield item, "annotation", annotation
