"""Writing files so that Ctrl-C or a full disk never damages what was there."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from owclink._support.advice import advice
from owclink.errors import InputError, OwclinkError

PathLike = str | os.PathLike[str]


def refuse_existing(*files: Path) -> None:
    for file in files:
        if file.exists():
            remedies = advice("choose another name", "give `overwrite=True`")
            raise InputError(f"{file} exists already{remedies}")


@contextmanager
def replacing(path: PathLike, *, overwrite: bool = True) -> Iterator[Path]:
    """Yields a scratch path with the same suffix, which becomes ``path`` once written whole."""
    target = Path(path)
    if not overwrite:
        refuse_existing(target)
    scratch = target.with_name(f".{target.stem}.{os.getpid()}.partial{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    except OSError as error:
        raise OwclinkError(f"cannot write {target}: {error.strerror or error}") from error
    finally:
        if scratch.exists():
            scratch.unlink()


def write_text(path: PathLike, text: str, *, overwrite: bool = True) -> None:
    with replacing(path, overwrite=overwrite) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
