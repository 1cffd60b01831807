"""SigMF archives: a tar file of one recording, plain or compressed, or a zip file of one."""

import lzma
import re
import shutil
import tarfile
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from owclink._support.arrays import Array
from owclink.errors import InputError
from owclink.transport.recordings.sigmf_writer import DATA, MAX_METADATA_BYTES, META

MAX_UNPACKED_BYTES = 2**36
_NAME = re.compile(r".*\.(?:(?:sigmf|tar)(?:\.(?:gz|xz|bz2))?|zip|tgz)", re.IGNORECASE)
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error, EOFError, RuntimeError)


@dataclass(frozen=True, eq=False)
class Dataset:
    """Where the bytes of the samples are."""

    file: Path
    start: int
    size: int
    unpacked: IO[bytes] | None = None
    """A temporary file that stands for ``file``. It goes when the dataset does."""

    def values(self, element: np.dtype[Any], count: int, offset: int) -> Array:
        if self.unpacked is None:
            return np.fromfile(self.file, element, count, offset=self.start + offset)
        self.unpacked.seek(offset)
        return np.frombuffer(bytearray(self.unpacked.read(count * element.itemsize)), element)


class _Member(NamedTuple):
    name: str
    size: int
    content: IO[bytes]
    start: int | None
    """Of its bytes in the archive, if they are not compressed."""


def is_archive(path: Path) -> bool:
    return bool(_NAME.fullmatch(path.name)) and path.is_file()


def unpack(path: Path) -> tuple[bytes, Dataset]:
    """The metadata and the samples. No name in the archive is ever used as a path."""
    metas, datasets, total = [], [], 0
    try:
        for member in _members(path):
            total += member.size * (member.start is None)
            if total > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes; "
                    f"unpack it yourself and name its {META}"
                )
            if Path(member.name).name.startswith("._"):  # macOS adds one beside each file
                continue
            if member.name.endswith(META) and member.size <= MAX_METADATA_BYTES:
                metas.append(member.content.read(member.size))
            elif member.name.endswith(DATA):
                datasets.append(_dataset(path, member))
            if max(len(metas), len(datasets)) > 1:
                break
    except (*_DAMAGE, OSError) as error:
        cause = getattr(error, "strerror", None) or "it is damaged, unfinished or no archive"
        raise InputError(f"cannot unpack {path}: {cause}") from None
    if not len(metas) == len(datasets) == 1:
        raise InputError(
            f"{path} is not an archive of one SigMF recording; unpack it and name a {META} or a "
            "table in it"
        )
    return metas[0], datasets[0]


def _members(path: Path) -> Iterator[_Member]:
    with path.open("rb") as file:
        start = file.read(262)
    if start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as zipped:
            for entry in zipped.infolist():
                with zipped.open(entry) as content:
                    yield _Member(entry.filename, entry.file_size, content, None)
        return
    with tarfile.open(path) as archive:
        is_plain = start.endswith(b"ustar")
        for member in archive:
            if member.isfile() and (stream := archive.extractfile(member)):
                is_whole = is_plain and not member.issparse()
                yield _Member(
                    member.name, member.size, stream, member.offset_data if is_whole else None
                )


def _dataset(path: Path, member: _Member) -> Dataset:
    if member.start is not None:
        return Dataset(path, member.start, member.size)
    if member.size > shutil.disk_usage(tempfile.gettempdir()).free:
        raise InputError(
            f"{path} unpacks to {member.size:,} bytes, and {tempfile.gettempdir()} has no room for "
            f"them; unpack it elsewhere and name its {META}"
        )
    with ExitStack() as stack:
        unpacked = stack.enter_context(tempfile.TemporaryFile())
        shutil.copyfileobj(member.content, unpacked)
        dataset = Dataset(path, 0, unpacked.tell(), unpacked)
        weakref.finalize(dataset, stack.pop_all().close)
    return dataset
