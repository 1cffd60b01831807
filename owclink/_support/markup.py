"""The HTML that notebooks show. Every value is escaped here, so that users' text stays text."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

_MOST_CHARACTERS = 400
# A notebook reads what stands between dollar signs as a formula, except in these classes.
_NO_FORMULAS = "tex2jax_ignore mathjax_ignore"


def box(title: str, *parts: str) -> str:
    return f'<div class="{_NO_FORMULAS}"><p><b>{escape(title)}</b></p>{"".join(parts)}</div>'


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def table(rows: Iterable[Sequence[Any]], header: Sequence[str] = ()) -> str:
    def line(cells: Sequence[Any], tag: str) -> str:
        inner = (f'<{tag} style="text-align:left">{escape(shown(c))}</{tag}>' for c in cells)
        return f"<tr>{''.join(inner)}</tr>" if cells else ""

    return f"<table>{line(header, 'th')}{''.join(line(row, 'td') for row in rows)}</table>"


def folded(summary: str, inner: str) -> str:
    return f"<details><summary>{escape(summary)}</summary>{inner}</details>"


def picture(figure: Any, description: str) -> str:
    png, size = figure._repr_png_()
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    look = f"width:{size['width']}px;max-width:100%"
    return f'<img alt="{escape(description)}" style="{look}" src="{source}">'


def shown(value: Any) -> str:
    """A value as people read it.

    >>> shown([1234567, 0.000012345678, None])
    '[1,234,567, 1.2346e-05, none]'
    """
    if isinstance(value, list | tuple):
        text = f"[{', '.join(map(shown, value[:_MOST_CHARACTERS]))}]"
    elif value is None or isinstance(value, bool):
        text = str(value).lower()
    elif isinstance(value, int | float):
        text = f"{value:,}" if isinstance(value, int) else f"{value:.5g}"
    else:
        text = str(value)
    return text if len(text) <= _MOST_CHARACTERS else text[:_MOST_CHARACTERS] + "…"
