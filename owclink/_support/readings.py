"""The one line in which a reader says what it took a file for."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from owclink._support.files import PathLike

_listeners: ContextVar[tuple[Callable[[str], object], ...]] = ContextVar("listeners", default=())


def announce(path: PathLike, kind: str, *facts: str) -> str:
    """Logs the line at the level INFO, gives it to every listener, and returns it.

    >>> announce("lab/h.npy", "a gain matrix", "2 photodiodes", "3 LEDs")
    'h.npy as a gain matrix: 2 photodiodes; 3 LEDs'
    """
    line = f"{Path(path).absolute().name} as {kind}: {'; '.join(filter(None, facts))}"
    logging.getLogger("owclink").info("Read %s", line)
    for listener in _listeners.get():
        listener(line)
    return line


@contextmanager
def listening(listener: Callable[[str], object]) -> Iterator[None]:
    """Passes on the line of each file that is read inside the block."""
    token = _listeners.set((*_listeners.get(), listener))
    try:
        yield
    finally:
        _listeners.reset(token)


def counted(count: int, noun: str) -> str:
    """
    >>> counted(1, "LED"), counted(1200, "tap")
    ('1 LED', '1,200 taps')
    """
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(names: list[str], most: int = 12) -> str:
    """The first few, with commas."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
