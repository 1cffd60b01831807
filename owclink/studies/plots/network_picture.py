"""The picture of a network's walk: which cell served each user, and how well."""

import textwrap
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyBboxPatch, Patch
from matplotlib.ticker import MaxNLocator

from owclink._support import figures
from owclink._support.arrays import Array
from owclink.studies import cells
from owclink.studies.data import serving
from owclink.studies.data.walk import WalkData
from owclink.studies.plots import walk_parts
from owclink.studies.plots.walk_parts import LEGEND, OUTAGE_BAND, OUTAGE_RIM, marks

_GAP, _SUM = "#1C2630", "0.6"
_HANDOVER: dict[str, Any] = {"marker": "D", "ls": "", "color": "white", "mec": "black", "zorder": 6}
_MANY_CELLS, _MANY_USERS = 9, 4


def size_in(walk: WalkData, *, for_paper: bool) -> tuple[float, float]:
    users = len(walk.by_user)
    if for_paper:
        return figures.PAGE_IN, 4.7 if users == 1 else max(3.6, 1.2 + 0.42 * users)
    return 12.0, max(7.5, 2.4 + 0.6 * users)


def headline(walk: WalkData) -> str:
    users, count = len(walk.by_user), walk.handovers
    moves = f", with {count or 'no'} handover{'s' * (count != 1)}" * (len(walk.scenario.cells) > 1)
    held = f"BER {walk.scenario.report.ber_threshold:g} for {1 - walk.outage_share:.1%}"
    span, mbps = f"a walk of {walk.seconds:.3g} s", f"{walk.goodput_bps / 1e6:.4g} Mbit/s"
    who = f"User {walk.users[0].user}" if walk.scenario.user_count > 1 else "The link"
    first = f"{who} holds {held} of {span}, and gets {mbps}{moves}"
    if users > 1:
        fairness = f" (fairness {walk.fairness:.2f})" * bool(np.isfinite(walk.fairness))
        first = (
            f"{users} users get {mbps} in sum{fairness}{moves}; "
            f"the mean user holds {held} of {span}"
        )
    lines = [first, walk_parts.outage_line(walk.by_user).strip(), walk.description]
    wrapped = (textwrap.fill(line, 140, max_lines=4) for line in lines if line)
    return figures.literal("\n".join(wrapped))


def draw(figure: Figure, walk: WalkData) -> tuple[Axes | None, list[Axes]]:
    """Returns the floor plan, if there is a geometry, and the panels against time."""
    colours = np.array([*cells.colours(walk.scenario), _GAP])
    plan, right = None, figure.add_gridspec(1, 1)[0]
    if np.isfinite(walk.trace.position_m).all():
        halves = figure.add_gridspec(1, 2, wspace=0.04)
        plan, right = figure.add_subplot(halves[0]), halves[1]
        _floor_plan(plan, walk, colours)
    draw_panels = _panels_of_one if len(walk.by_user) == 1 else _panels_of_several
    panels = draw_panels(right, walk, colours)
    key = [Patch(color=OUTAGE_BAND, label="outage"), *_key_to_handovers(walk)]
    panels[0].legend(handles=key, ncols=3, **LEGEND)
    panels[-1].set(xlim=(0, walk.seconds), xlabel="Time (s)")
    figure.align_ylabels(panels)
    return plan, panels


def _key_to_handovers(walk: WalkData) -> list[Any]:
    key = [Line2D([], [], ms=marks(5), label="handover", **_HANDOVER)]
    return [*key, Patch(color=_GAP, label="its gap")] if walk.handovers else []


def _served(one: WalkData) -> Array:
    """The cell of each stretch, or −1, which picks the colour of a gap."""
    return np.where(serving.in_gap(one), -1, serving.heard_cells(one))


def _panels_of_one(place: Any, walk: WalkData, colours: Array) -> list[Axes]:
    """As for one link, with the LEDs of the serving cell."""
    own = serving.in_own_cell(walk)
    _, *drawers = walk_parts.drawers_of(own)
    rows = place.subgridspec(1 + len(drawers), 1, height_ratios=[2] + [1] * len(drawers))
    first, *rest = rows.subplots(sharex=True)
    _user(first, walk, colours, walk._mbps.max())
    first.set_ylabel("Goodput (Mbit/s)\nand serving cell")
    for panel, drawer in zip(rest, drawers, strict=True):
        drawer(panel, own)
        walk_parts.shade_outages(panel, own)
        for move in serving.handovers(walk):
            panel.axvline(move.time_s, color="black", lw=0.6, ls=":")
    return [first, *rest]


def _panels_of_several(place: Any, walk: WalkData, colours: Array) -> list[Axes]:
    """The sum, and then each user on one scale."""
    users = [one for one in walk.by_user if len(one.trace.time_s)]
    first, *rest = place.subgridspec(1 + len(users), 1, hspace=0).subplots(sharex=True)
    rows = min(len(one.trace.time_s) for one in users)  # Ctrl-C may stop them apart
    total = np.sum([one._mbps[:rows] for one in users], axis=0)
    first.stairs(total, walk._edges_s[: rows + 1], fill=True, color=_SUM)
    first.set(ylim=(0, 1.08 * (total.max() or 1)))
    first.yaxis.set_major_locator(MaxNLocator(2, steps=[1, 2, 5, 10]))
    first.grid(axis="y")
    look: dict[str, Any] = {"rotation": 0, "ha": "right", "va": "center"}
    first.set_ylabel("Sum of\ngoodputs\n(Mbit/s)", **look)
    top = max(one._mbps.max() for one in users)
    for panel, one in zip(rest, users, strict=True):
        _user(panel, one, colours, top, is_low=len(users) > _MANY_USERS)
        panel.set_ylabel(f"User {one.users[0].user}", **look)
    return [first, *rest]


def _user(axes: Axes, one: WalkData, colours: Array, top: float, *, is_low: bool = False) -> None:
    """The goodput in the colour of its cell, under a strip that names the cell."""
    served, edges_s, mbps, top = _served(one), one._edges_s, one._mbps, top or 1.0
    strip, across = 0.3 if is_low else 0.17, axes.get_xaxis_transform()
    turns = [0, *(1 + np.flatnonzero(np.diff(served))), len(served)]
    for start, stop in pairwise(turns):
        cell, (from_s, to_s) = served[start], edges_s[[start, stop]]
        look: dict[str, Any] = {"color": colours[cell], "lw": 0}
        axes.stairs(mbps[start:stop], edges_s[start : stop + 1], fill=True, alpha=0.8, **look)
        axes.axvspan(from_s, to_s, 1 - strip, 1, zorder=3, **look)
        if cell >= 0 and (share := (to_s - from_s) / one.seconds) > 0.03:
            name, middle = f"{'cell ' * bool(share > 0.18)}{cell}", (from_s + to_s) / 2
            text: dict[str, Any] = {"ha": "center", "va": "center_baseline", "weight": "bold"}
            axes.text(middle, 1 - strip / 2, name, transform=across, c="w", size="small", **text)
    times_s = [move.time_s for move in serving.handovers(one)]
    axes.vlines(times_s, 0, 1, transform=across, color="black", lw=0.6, ls=":")
    axes.plot(times_s, [1 - strip / 2] * len(times_s), transform=across, ms=marks(5), **_HANDOVER)
    walk_parts.shade_outages(axes, one)
    ticks = np.asarray(MaxNLocator(2 if is_low else 4, steps=[1, 2, 5, 10]).tick_values(0, top))
    ticks = ticks[ticks <= 1.05 * top]
    axes.set(yticks=ticks[[0, -1]] if is_low else ticks, ylim=(0, 1.08 * top / (1 - strip)))
    axes.grid(axis="y")


def _floor_plan(axes: Axes, walk: WalkData, colours: Array) -> None:
    scenario = walk.scenario
    if scenario.room or len(scenario.cells) == 1:
        walk_parts.draw_floor(axes, scenario)
    key = _mark_cells(axes, walk, colours) if scenario.measured is None else []
    for one in walk.by_user:
        _path(axes, one, colours)
    if not scenario.room:  # else a straight path would flatten the plan
        corners = axes.dataLim.get_points()
        reach_m = np.ptp(corners, axis=0).max() / 4
        axes.update_datalim(corners.mean(axis=0) + np.array([[-reach_m], [reach_m]]))
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    axes.margins(0.03 if scenario.room else 0.06)
    axes.autoscale_view()
    if len(scenario.cells) > _MANY_CELLS and scenario.measured is None:
        _zoom(axes, walk)
    if len(walk.by_user) == 1:
        walk_parts.mark_times(axes, walk)
    else:
        for one in (one for one in walk.by_user if len(one.trace.time_s)):
            _mark_start(axes, one)
        key.append(Line2D([], [], marker="o", ls="", c="w", mec="black", label="user's start"))
    key.append(Line2D([], [], marker="o", ls="", c=OUTAGE_RIM, ms=marks(7), label="outage"))
    key += _key_to_handovers(walk)
    title = "A path has the colour of its serving cell" if len(scenario.cells) > 1 else None
    axes.legend(handles=key, ncols=5, title=title, **LEGEND | {"bbox_to_anchor": (1, 1)})


def _zoom(axes: Axes, walk: WalkData) -> None:
    """To the paths and the cells that served them, with a margin."""
    leds_m = walk.scenario.scene.leds.positions_m[np.array(walk.scenario.cells)]
    served = [leds_m[np.unique(serving.heard_cells(one))].reshape(-1, 3) for one in walk.by_user]
    points = np.vstack([*served, *(one.trace.position_m for one in walk.by_user)])[:, :2]
    margin = 0.08 * np.ptp(cells.extent_m(walk.scenario), axis=0).max()
    low, high = np.transpose([axes.get_xlim(), axes.get_ylim()])
    ends = np.clip([points.min(axis=0) - margin, points.max(axis=0) + margin], low, high)
    axes.set(xlim=ends[:, 0], ylim=ends[:, 1])


def _mark_cells(axes: Axes, walk: WalkData, colours: Array) -> list[Any]:
    """A patch round each cell's LEDs, with its number. Returns the key."""
    scenario = walk.scenario
    leds_m, is_many = scenario.scene.leds.positions_m[:, :2], len(scenario.cells) > _MANY_CELLS
    pad_m = 0.035 * np.ptp(cells.extent_m(scenario), axis=0).max() / (1 + is_many)
    look: dict[str, Any] = {"marker": "*", "ls": "", "mec": "0.2", "mew": 0.4 * (not is_many)}
    look["ms"] = marks(5 if is_many else 11)
    for cell, own_m in enumerate(leds_m[np.array(scenario.cells)]):
        axes.plot(*own_m.T, color=colours[cell], zorder=1.3, **look)
        if len(scenario.cells) == 1:
            continue
        corner, sides = own_m.min(axis=0), np.ptp(own_m, axis=0)
        style: dict[str, Any] = {"boxstyle": f"round,pad={pad_m}", "lw": 0, "alpha": 0.13}
        axes.add_patch(FancyBboxPatch(corner, *sides, fc=colours[cell], **style))
        name = f"cell {cell}" + f", band {scenario.bands[cell]}" * (len(set(scenario.bands)) > 1)
        (x, y), is_inside = corner + sides / 2, is_many and sides.min() > 2.5 * pad_m
        axes.annotate(
            str(cell) if is_many else name,
            (x, y if is_inside else y + sides[1] / 2 + pad_m),
            ha="center",
            va="center" if is_inside else "bottom",
            color=colours[cell],
            fontsize="small" if is_many else "medium",
            zorder=1.4,
        )
    walk_parts.mark_people(axes, scenario)
    look["ms"] = marks(9)
    return [Line2D([], [], color="0.7", label="LED", **look)]


def _path(axes: Axes, one: WalkData, colours: Array) -> None:
    points = one._corners_m
    legs = list(np.stack([points[:-1], points[1:]], axis=1))
    width = marks(2 if len(one.scenario.cells) > _MANY_CELLS else 3.2)
    shades = colours[_served(one)].tolist()
    axes.add_collection(LineCollection(legs, colors=shades, lw=width, capstyle="round", zorder=2))
    middles = ((points[:-1] + points[1:]) / 2)[one.in_outage]
    axes.plot(*middles.T, "o", color=OUTAGE_RIM, ms=2.3 * width, mew=0, zorder=1.5)
    if times_s := [move.time_s for move in serving.handovers(one)]:
        axes.plot(*one._path.poses(times_s).position_m.T[:2], ms=1.9 * width, **_HANDOVER)


def _mark_start(axes: Axes, one: WalkData) -> None:
    ring = {"boxstyle": "circle,pad=0.15", "fc": "white", "ec": "black", "lw": 0.7}
    text: dict[str, Any] = {"ha": "center", "va": "center", "size": "small", "zorder": 5}
    axes.annotate(str(one.users[0].user), tuple(one.trace.position_m[0, :2]), bbox=ring, **text)
