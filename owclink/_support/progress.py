"""Progress: a bar in a notebook or on a terminal, and otherwise a line now and then."""

import functools
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape
from typing import Any, ParamSpec, TypeVar

from owclink.errors import InputError

Arguments = ParamSpec("Arguments")
Found = TypeVar("Found")
Show = Callable[[float], None]

_LINE_EVERY_S = 5.0
_REDRAW_EVERY_S = 0.2


@contextmanager
def progress_bar(label: str, total: float = 1.0) -> Iterator[Show]:
    """Yields a function to give as ``progress``, which takes how much of ``total`` is done.

    A study reports a share, and a flowgraph its simulated seconds. Outside a notebook, the bar goes
    to standard error.
    """
    if not total > 0:
        raise InputError(f"total must be above 0, not {total!r}")
    kind = _in_notebook if _is_notebook() else _on_terminal if sys.stderr.isatty() else _as_lines
    with kind(label) as show:
        yield lambda done: show(min(done / total, 1.0))


def offering_a_bar(
    label: str,
) -> Callable[[Callable[Arguments, Found]], Callable[Arguments, Found]]:
    """Lets a study take ``progress=True``."""

    def decorate(study: Callable[Arguments, Found]) -> Callable[Arguments, Found]:
        @functools.wraps(study)
        def with_bar(*given: Arguments.args, **named: Arguments.kwargs) -> Found:
            if named.get("progress") is not True:
                return study(*given, **named)
            with progress_bar(label) as named["progress"]:
                return study(*given, **named)

        return with_bar

    return decorate


def _is_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


@contextmanager
def _in_notebook(label: str) -> Iterator[Show]:
    """Plain HTML, which needs no widgets."""
    from IPython.display import display

    def bar(share: float) -> dict[str, str]:
        meter = f'<progress value="{share:.3f}" style="width:20em;vertical-align:middle">'
        html = f"{escape(label)} {meter}</progress> {share:.0%}"
        return {"text/html": html, "text/plain": f"{label}: {share:.0%}"}

    shown: Any = display(bar(0), raw=True, display_id=True)
    try:
        yield _now_and_then(lambda share: shown.update(bar(share), raw=True), _REDRAW_EVERY_S)
    finally:
        shown.update({"text/plain": ""}, raw=True)


@contextmanager
def _on_terminal(label: str) -> Iterator[Show]:
    from rich.console import Console
    from rich.markup import escape as literal
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(literal(label), total=1.0)
        yield lambda share: bar.update(task, completed=share)


@contextmanager
def _as_lines(label: str) -> Iterator[Show]:
    def print_line(share: float) -> None:
        print(f"{label}: {share:.0%}", file=sys.stderr, flush=True)

    yield _now_and_then(print_line, _LINE_EVERY_S)


def _now_and_then(show: Show, every_s: float) -> Show:
    due = time.monotonic() + every_s

    def show_if_due(share: float) -> None:
        nonlocal due
        if time.monotonic() > due:
            due = time.monotonic() + every_s
            show(share)

    return show_if_due
