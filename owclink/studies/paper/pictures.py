"""The paper's four figures."""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from owclink._support import figures
from owclink.modem.signals.schemes import alphabet
from owclink.modem.signals.signals import Recipe
from owclink.studies.metrics import METRICS
from owclink.studies.output import ebn0_label
from owclink.studies.paper.claims import efficiencies
from owclink.studies.paper.curves import ORDERS, PLACES
from owclink.studies.paper.data import FIGURES, PaperData
from owclink.studies.plots.map_picture import colour_scale, draw_map
from owclink.studies.plots.sweep_picture import MARKERS, draw_curves


def draw(result: PaperData, name: str) -> Figure:
    drawings = ((_efficiency, 3.2), (_signal_spaces, 2.1), (_condition, 3.4), (_ber, 5.8))
    drawing, height_in = drawings[FIGURES.index(name)]
    with figures.new_figure(figures.PAGE_IN, height_in) as figure:
        drawing(figure, result)
    return figure


def _name(scheme: str) -> str:
    return scheme.upper().replace("2", "-II")


def _efficiency(figure: Figure, _: PaperData) -> None:
    panels = figure.subplots(1, 2, sharey=True)
    for axes, letter, order in zip(panels, "ab", (2, 4), strict=True):
        table = efficiencies(order)
        handles = [
            axes.plot(
                list(table),
                [bits[name] for bits in table.values()],
                marker=marker,
                markersize=5,
                markerfacecolor="none",
                linestyle="--" if name in ("gssk2", "gsm") else "-",
                linewidth=1,
                label=_name(name),
            )[0]
            for name, marker in zip(reversed(table[2]), MARKERS[:4] + "vx+*", strict=True)
        ]
        axes.set(title=f"({letter}) $M$ = {order}", xlabel="LEDs, $N_t$", xticks=list(table))
        axes.grid()
    panels[0].set(ylabel="Spectral efficiency (bpcu)", ylim=(0, None))
    figures.legend(figure, handles, columns=4)


def _signal_spaces(figure: Figure, result: PaperData) -> None:
    """Every vector that each scheme allows, with three LEDs and two levels."""
    figure.set_layout_engine("constrained", rect=(0, 0, 0.97, 1), wspace=0.06)
    current_a = result.scenario.leds.current_a
    top_ma = 1e3 * current_a[1]
    corners = np.array(list(product((0, top_ma), repeat=3)))
    for index, (letter, name) in enumerate(zip("abcd", ("smx", "sm", "gsm2", "flim"), strict=True)):
        axes: Any = figure.add_subplot(1, 4, index + 1, projection="3d", proj_type="ortho")
        vectors_ma = 1e3 * alphabet(Recipe(name, 3, 2, 2, current_a, 0.0))
        for a, b in product(corners, repeat=2):
            if (b - a).sum() == top_ma and (b >= a).all():
                axes.plot(*np.transpose([a, b]), color="0.7", linewidth=0.6)
        axes.scatter(*vectors_ma.T, color=figures.VERMILION, s=12, depthshade=False)
        for led, axis in enumerate((axes.xaxis, axes.yaxis, axes.zaxis), 1):
            axis.set_ticks([0, 1e3 * current_a[0], top_ma])
            axis.set_label_text(f"$I_{led}$ (mA)", fontsize=7)
            axis.labelpad = -8
            axis.pane.set_visible(False)
        axes.tick_params(labelsize=6, pad=-4)
        axes.tick_params(axis="z", pad=-1)
        axes.zaxis.labelpad = -5
        axes.grid(False)
        axes.view_init(elev=20, azim=-62)
        axes.set_box_aspect((1, 1, 1), zoom=0.8)
        axes.set_title(f"({letter}) {_name(name)}: {len(vectors_ma)} vectors", fontsize=9, pad=0)


def _condition(figure: Figure, result: PaperData) -> None:
    names = ("square", "perturbed")
    norm = colour_scale("condition", np.array([result.maps[name].values for name in names]))
    panels = figure.subplots(1, 2, subplot_kw={"projection": "polar"})
    for axes, letter, name in zip(panels, "ab", names, strict=True):
        mesh, found = draw_map(axes, result.maps[name], norm), result.maps[name].statistics
        title = f"({letter}) {name.capitalize()}: mean {found['mean']:.2f} dB"
        axes.set_title(f"{title}, std {found['std']:.2f} dB", fontsize=9)
    figure.colorbar(mesh, ax=panels, label=METRICS["condition"].label, shrink=0.8, extend="max")


def _ber(figure: Figure, result: PaperData) -> None:
    panels = figure.subplots(2, 2, sharey=True)
    entries: dict[object, Any] = {}
    cases = product(ORDERS, PLACES)
    for axes, letter, (bits, place) in zip(panels.flat, "abcd", cases, strict=True):
        curves = [curve for curve in result.curves if (curve.bits, curve.place) == (bits, place)]
        points = [point for curve in curves for point in curve.points]
        handles = draw_curves(axes, points, [point.ebn0_tx_db for point in points])
        entries |= {handle.get_label(): handle for handle in handles}
        axes.set(
            title=f"({letter}) {bits} bpcu, cell {place}",
            xlabel=ebn0_label(["transmit"], ["paper"]),
        )
        axes.set_ylim(max(1 / result.symbols, 1e-8), 1)
    for axes in panels[:, 1]:
        axes.set_ylabel("")
    figures.legend(figure, list(entries.values()), columns=4)
