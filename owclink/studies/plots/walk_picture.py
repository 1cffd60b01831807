"""The picture of a walk: where the link worked, when, and what was in the way."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from PIL import Image

from owclink import mobility
from owclink._support import figures
from owclink._support.files import PathLike, replacing
from owclink.studies.data.walk import WalkData
from owclink.studies.plots import network_picture
from owclink.studies.plots.walk_parts import (
    LEGEND,
    OUTAGE_RIM,
    draw_floor,
    drawers_of,
    mark_people,
    mark_times,
    marks,
    outage_line,
    shade_outages,
)

_SIZE_IN = (12.0, 7.5)
_MOST_FRAMES = 200


def draw(walk: WalkData, *, for_paper: bool) -> Figure:
    with figures.new_figure(*_size_in(walk, for_paper), font_size=7 if for_paper else 9) as figure:
        _draw(figure, walk, has_headline=not for_paper)
    return figure


def save_animation(walk: WalkData, path: PathLike) -> None:
    count = int(np.clip(10 * walk.seconds, 2, _MOST_FRAMES))
    times_s = np.linspace(0, walk.seconds, count)
    devices_m = np.stack([one._path.poses(times_s).position_m for one in walk.by_user], axis=1)
    shadows = walk.scenario.bodies(walking=True) if walk.scenario.measured is None else []
    bodies = mobility.cylinders(shadows, times_s)
    with figures.new_figure(*_size_in(walk, False)) as figure:
        figure.set_dpi(80)
        plan, panels = _draw(figure, walk)
        canvas: Any = FigureCanvasAgg(figure)
        canvas.draw()
        still, frames = canvas.copy_from_bbox(figure.bbox), []
        for time_s, places_m, people in zip(times_s, devices_m, bodies, strict=True):
            moving: list[Any] = [panel.axvline(time_s, color="black") for panel in panels]
            if plan:
                moving += [plan.add_patch(Circle(p[:2], p[2], color="0.25")) for p in people]
                moving += plan.plot(*places_m.T[:2], "s", color="white", mec="black", ms=8)
            canvas.restore_region(still)
            for artist in moving:
                figure.draw_artist(artist)
                artist.remove()
            frames.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))
    palette = frames[0].quantize()
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    with replacing(path) as scratch:
        first.save(scratch, "GIF", save_all=True, append_images=rest, duration=100, loop=0)


def _size_in(walk: WalkData, for_paper: bool) -> tuple[float, float]:
    if walk.users:
        return network_picture.size_in(walk, for_paper=for_paper)
    return (figures.PAGE_IN, 1.2 + 0.7 * len(drawers_of(walk))) if for_paper else _SIZE_IN


def _draw(
    figure: Figure, walk: WalkData, *, has_headline: bool = True
) -> tuple[Axes | None, list[Axes]]:
    if has_headline:
        headline = network_picture.headline(walk) if walk.users else _headline(walk)
        figure.suptitle(headline, x=0.01, ha="left", fontsize="large", linespacing=1.4)
    if not len(walk.trace.time_s):
        return None, []
    if walk.users:
        return network_picture.draw(figure, walk)
    plan, right = None, figure.add_gridspec(1, 1)[0]
    if np.isfinite(walk.trace.position_m).all():
        halves = figure.add_gridspec(1, 2, width_ratios=(5, 7), wspace=0.06)
        plan, right = figure.add_subplot(halves[0]), halves[1]
        _floor_plan(plan, walk)

    drawers = drawers_of(walk)
    rows = right.subgridspec(len(drawers), 1, height_ratios=[1.7] + [1] * (len(drawers) - 1))
    panels = list(rows.subplots(sharex=True, squeeze=False)[:, 0])
    for panel, drawer in zip(panels, drawers, strict=True):
        drawer(panel, walk)
        shade_outages(panel, walk)
    panels[-1].set(xlim=(0, walk.seconds), xlabel="Time (s)")
    figure.align_ylabels(panels)
    return plan, panels


def _headline(walk: WalkData) -> str:
    scenario = walk.scenario
    return figures.literal(
        f"The link holds BER {scenario.report.ber_threshold:g} for {1 - walk.outage_share:.1%} "
        f"of a walk of {walk.seconds:.3g} s, and delivers {walk.goodput_bps / 1e6:.4g} Mbit/s"
        f"{walk._against_bound()}\n"
        f"{outage_line([walk])}"
        f"{textwrap.fill(walk.description, 140, max_lines=4)}"
    )


def _floor_plan(axes: Axes, walk: WalkData) -> None:
    scenario = walk.scenario
    draw_floor(axes, scenario)
    points = walk._corners_m
    legs = list(np.stack([points[:-1], points[1:]], axis=1))
    mbps, width = walk._mbps, marks(4)
    look: dict[str, Any] = {"cmap": "viridis", "norm": Normalize(0, mbps.max() or 1)}
    path = LineCollection(legs, array=mbps, lw=width, capstyle="round", zorder=2, **look)
    axes.add_collection(path)
    # An outage is a rim round the path, so that the goodput stays in sight.
    rims: dict[str, Any] = {
        "color": OUTAGE_RIM,
        "ms": 2.6 * width,
        "mew": 0,
        "zorder": 1.5,
        "label": "outage",
    }
    axes.plot(*((points[:-1] + points[1:]) / 2)[walk.in_outage].T, "o", **rims)
    if scenario.measured is None:
        _mark_fixtures(axes, walk)
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    axes.margins(0.05 if scenario.room else 0.1)
    axes.autoscale_view()
    mark_times(axes, walk)
    axes.legend(ncols=3, **LEGEND)
    axes.figure.colorbar(path, ax=axes, location="bottom", aspect=35, label="Goodput (Mbit/s)")
    axes.set_anchor("C")


def _mark_fixtures(axes: Axes, walk: WalkData) -> None:
    leds = walk.scenario.scene.leds.positions_m[:, :2]
    mark_people(axes, walk.scenario)
    axes.plot(*leds.T, "*", color=figures.ORANGE, mec="0.2", mew=0.5, ms=marks(14), label="LED")
    if len(leds) <= 16 and np.ptp(leds, axis=0).max() > 0.5:
        for index, xy in enumerate(leds):
            axes.annotate(
                f"LED {index}",
                xy,
                (0, marks(9)),
                textcoords="offset points",
                ha="center",
                path_effects=figures.HALO,
            )
