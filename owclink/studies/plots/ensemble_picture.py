"""Draws how measures are distributed over many walks."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

from matplotlib.figure import Figure

from owclink._support import figures


def draw(
    curves: Mapping[str, Sequence[Any]],
    measures: Mapping[str, tuple[float, str]],
    custom: Sequence[object],
    ax: Any,
) -> Figure:
    """``measures`` has the factor and the label of each attribute of a walk."""
    size_in = figures.PAGE_IN, 2.9
    with figures.panels(ax, size_in, 1, len(measures), sharey=True) as (figure, panels):
        for axes, (name, (scale, label)) in zip(panels, measures.items(), strict=True):
            handles = [
                axes.ecdf(
                    [scale * getattr(walk, name) for walk in walks],
                    label=f"{figures.literal(curve)} ({len(walks)} walks)",
                    linestyle=line,
                )
                for (curve, walks), line in zip(curves.items(), cycle(("-", "--")))
            ]
            axes.set_xlabel(label)
            axes.grid(True)
        panels[0].set_ylabel("Share of walks at or below")
        figures.legend(figure, handles, columns=3, ax=ax)
        figures.name_custom_blocks(figure, custom if ax is None else ())
    return figure
