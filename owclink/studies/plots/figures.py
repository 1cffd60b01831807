"""The look that all figures share, and saving them safely. Never touches pyplot's state."""

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from owclink._support.files import PathLike, replacing

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, "#CC79A7", "#56B4E9", "#000000", "#999999")

_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.prop_cycle": f"cycler(color={COLOURS})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "0.9",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "pdf.fonttype": 42,
    "savefig.dpi": 160,
}


@contextmanager
def new_figure(width_in: float, height_in: float) -> Iterator[Figure]:
    """Draw and save inside the ``with``, where the style holds."""
    with matplotlib.rc_context(_STYLE):
        yield Figure(figsize=(width_in, height_in), layout="constrained")


def save(figure: Figure, *paths: PathLike) -> None:
    for path in paths:
        with replacing(path) as scratch:
            figure.savefig(scratch)


def name_custom_blocks(figure: Figure, blocks: Sequence[object]) -> None:
    """In a line under the picture, if there are any."""
    if blocks:
        text = f"Custom blocks: {'; '.join(map(str, blocks))}"
        lines = textwrap.wrap(text, int(14 * figure.get_figwidth()), max_lines=6)
        figure.supxlabel(literal("\n".join(lines)), fontsize=8, color="0.3")


def literal(text: str) -> str:
    """A user's text, kept from being read as a formula."""
    return text.replace("$", r"\$")
