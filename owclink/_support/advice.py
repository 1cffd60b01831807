"""The end of an error message: what to do about it, with only the options that the caller has.

A block, a study and a command may all meet one fault, and each has other options. A remedy puts
the names of options in backticks, and the outermost caller says which it offers.

>>> remedies = "set `idle_s`", "raise `wait_s`", "start the peer"
>>> advice(*remedies)
'; set idle_s, or raise wait_s, or start the peer'
>>> with offering(["--wait-s"]):
...     advice(*remedies)
'; raise --wait-s, or start the peer'
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_OPTION = re.compile(r"`([\w|=-]+)`")
_offered: ContextVar[frozenset[str] | None] = ContextVar("offered", default=None)


@contextmanager
def offering(options: Iterable[str]) -> Iterator[None]:
    """Limits advice to these arguments or flags, unless an outer caller has done so already."""
    outer = _offered.get()
    token = _offered.set(frozenset(options) if outer is None else outer)
    try:
        yield
    finally:
        _offered.reset(token)


def advice(*remedies: str) -> str:
    """The remedies that the caller can follow, after a semicolon; or nothing."""
    usable = [
        _OPTION.sub(lambda found: spelling(found[1]), remedy)
        for remedy in remedies
        if all(map(spelling, _OPTION.findall(remedy)))
    ]
    return f"; {', or '.join(usable)}" if usable else ""


def spelling(option: str) -> str:
    """What the caller calls an option, or nothing if it has none such.

    ``option`` is a name, ``name=True``, a flag, or several of those with ``|`` between them. A name
    also stands for the flag that is made of it.
    """
    offered = _offered.get()
    for each in option.split("|"):
        flag = "--" + each.removesuffix("=True").replace("_", "-")
        if offered is None:
            if not each.startswith("--"):
                return each
        elif each.partition("=")[0] in offered:
            return each
        elif flag in offered:
            return flag
    return ""
