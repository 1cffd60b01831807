"""What the pictures of a walk share: the panels against time, the floor and the causes."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, rcParams
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch, Rectangle
from matplotlib.ticker import MaxNLocator

from owclink._support import figures
from owclink._support.arrays import Array
from owclink.scenario import Scenario
from owclink.studies.data import serving
from owclink.studies.data.walk import WalkData

_OUTAGE, OUTAGE_RIM, OUTAGE_BAND = "#D7191C", "#F4736F", "#FBDADA"
_GOODPUT = "#5BA4CF"
_SIGHT = {"in sight": "#FFE9A8", "out of view": "#C4C4C4", "shadowed": "#2B2B2B"}
_MEASURED = {"above zero": _SIGHT["in sight"], "zero": _SIGHT["out of view"]}
LEGEND: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 0.97), "borderaxespad": 0}
LEGEND |= {"handlelength": 1.2, "handletextpad": 0.4, "columnspacing": 0.9}


def marks(points: float) -> float:
    """A size that follows the font's, for the smaller form."""
    return float(points * rcParams["font.size"] / 9)


def outage_line(walks: Sequence[WalkData]) -> str:
    """The share of these users' time in outage that each cause has, as a line of the headline."""
    times_s: dict[str, float] = {}
    for one in walks:
        for cause, rows in _causes(one).items():
            times_s[cause] = times_s.get(cause, 0.0) + one._outage_s[rows].sum()
    total_s = sum(times_s.values())
    shares = [f"{time_s / total_s:.0%} {cause}" for cause, time_s in times_s.items() if time_s]
    return f"Outages: {'; '.join(shares)}\n" if shares else ""


def _causes(one: WalkData) -> dict[str, Array]:
    """What an outage may coincide with. Each stretch has one, and a handover's gap comes first."""
    if not one.users:
        return _of_the_light(one, "")
    gap, own = serving.in_gap(one), _of_the_light(serving.in_own_cell(one), " from the cell")
    return {"in the gap of a handover": gap} | {cause: rows & ~gap for cause, rows in own.items()}


def _of_the_light(walk: WalkData, whence: str) -> dict[str, Array]:
    dark = walk.trace.in_sight.sum(axis=1) == 0
    if walk.scenario.measured is not None:  # gains do not tell of shadows, or of direct light
        return {f"with no light{whence}": dark, f"with some light{whence}": ~dark}
    if (changing := walk.trace.at_edge) is None:
        return {}
    return {
        f"with no direct light{whence}": dark,
        "as the edge of a shadow or of the view crossed a photodiode": changing & ~dark,
        "away from any such edge": ~changing & ~dark,
    }


def draw_floor(axes: Axes, scenario: Scenario) -> None:
    if scenario.room:
        width, depth, _ = scenario.room.size_m
        axes.add_patch(Rectangle((-width / 2, -depth / 2), width, depth, fc="0.97", ec="0.3"))
    else:
        axes.add_patch(Circle((0, 0), scenario.user.cell_radius_m, fc="0.97", ec="0.5", ls="--"))


def mark_people(axes: Axes, scenario: Scenario) -> None:
    for xy in scenario.people.standing_m:
        axes.add_patch(Circle(xy, scenario.people.radius_m, color="0.25"))


def mark_times(axes: Axes, walk: WalkData) -> None:
    """Ties the plan to the time axes. A mark that would cover an earlier one is left out."""
    times_s = np.asarray(MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(0, walk.seconds))
    times_s = times_s[times_s <= walk.seconds * (1 + 1e-9)]
    points = walk._path.poses(times_s).position_m[:, :2]
    apart_m = 0.1 * max(np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim()))
    marked = leds_m = np.empty((0, 2))
    if walk.scenario.measured is None:
        leds_m = walk.scenario.scene.leds.positions_m[:, :2]
    box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "0.6", "lw": 0.5}
    for time_s, xy in zip(times_s, points, strict=True):
        if (np.linalg.norm(marked - xy, axis=1) > apart_m).all():
            marked = np.vstack([marked, xy])
            axes.plot(*xy, "o", color="white", mec="black", ms=4)
            from_leds = xy - leds_m
            on_a_name = (from_leds[:, 1] > 0) & (np.linalg.norm(from_leds, axis=1) < apart_m)
            shift = (6, 7 if on_a_name.any() else -11)
            axes.annotate(f"{time_s:g} s", xy, shift, textcoords="offset points", bbox=box)


def shade_outages(axes: Axes, walk: WalkData) -> None:
    turns_s = walk._edges_s[walk._outage_turns]
    outages = list(zip(turns_s[::2], turns_s[1::2] - turns_s[::2], strict=True))
    across = axes.get_xaxis_transform()
    axes.broken_barh(outages, (0, 1), transform=across, color=OUTAGE_BAND, lw=0, zorder=0)


def drawers_of(walk: WalkData) -> Sequence[Callable[[Axes, WalkData], None]]:
    """Of the panels that this walk needs. The first is the goodput's."""
    drawers = [_goodput, _ber, _condition]
    if walk.scenario.adaptation.enabled:
        drawers.append(_loading if walk.scenario.ofdm_waveform else _mode)
    if walk.trace.shadowed.any() or not walk.trace.in_sight.all():
        drawers.append(_sight)
    return drawers


def _goodput(axes: Axes, walk: WalkData) -> None:
    mbps, edges_s = walk._mbps, walk._edges_s
    handles: list[Any] = [axes.stairs(mbps, edges_s, fill=True, color=_GOODPUT, label="delivered")]
    top = mbps.max()
    if (bits := walk.trace.bound_bits) is not None:
        bound = bits / walk.trace.duration_s / 1e6
        label = "bound, if told the channel"
        axes.stairs(bound, edges_s, baseline=None, color="black", lw=1)
        handles.append(Line2D([], [], color="black", lw=1, label=label))
        top = max(top, bound.max())
    axes.set(ylabel="Goodput\n(Mbit/s)", ylim=(0, 1.08 * (top or 1)))
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.grid(axis="y")
    handles.append(Patch(color=OUTAGE_BAND, label="outage"))
    axes.legend(handles=handles, ncols=3, **LEGEND)


def _ber(axes: Axes, walk: WalkData) -> None:
    trace = walk.trace
    bits = np.maximum(trace.bits, 1)
    middle_s, clean = trace.time_s + trace.duration_s / 2, trace.bit_errors == 0
    ber_threshold = walk.scenario.report.ber_threshold
    floor = min(0.3 / bits.max(), ber_threshold / 10)
    axes.plot(
        middle_s,
        np.where(clean, np.nan, trace.bit_errors / bits),
        ".-",
        ms=marks(2),
        lw=marks(0.6),
    )
    seen = clean & (trace.bits > 0)
    axes.plot(middle_s[seen], np.full(seen.sum(), floor), "|", color=figures.GREEN, ms=5)
    threshold = axes.axhline(ber_threshold, color=_OUTAGE, ls="--", lw=1, label="threshold")
    axes.set(yscale="log", ylim=(floor / 2, 1), ylabel="BER")
    axes.set_yticks([10.0**power for power in range(0, int(np.log10(floor)) - 1, -3)])
    none_seen = Patch(color=figures.GREEN, label="no errors seen")
    axes.legend(handles=[threshold, none_seen], ncols=2, **LEGEND)


def _condition(axes: Axes, walk: WalkData) -> None:
    trace = walk.trace
    axes.plot(trace.time_s, trace.condition_db, color="0.25", lw=1)
    singular_s = trace.time_s[np.isinf(trace.condition_db)]
    if len(singular_s):
        top, across = np.full(len(singular_s), 0.97), axes.get_xaxis_transform()
        axes.plot(singular_s, top, "|", color=figures.ORANGE, transform=across, label="singular")
        axes.legend(**LEGEND)
    if len(singular_s) == len(trace.time_s):
        axes.set_yticks([])
    axes.set_ylabel("Condition\nnumber (dB)")
    axes.grid(axis="y")


def _mode(axes: Axes, walk: WalkData) -> None:
    modes = walk.trace.modes
    orders = sorted({mode.order for mode in modes if mode})
    kind = np.zeros(walk.trace.in_sight.shape, int)
    for row, mode in enumerate(modes):
        if mode:
            kind[row, list(mode.leds)] = 1 + orders.index(mode.order)
    labels = [f"{'M = ' * (order == orders[0])}{order}" for order in orders]
    _strips(axes, walk._edges_s, kind, _rising_shades(labels), "Mode\nof each LED")


def _loading(axes: Axes, walk: WalkData) -> None:
    bits = np.ceil(walk._loading_bits(range(len(walk.trace.modes))) / 2)
    steps = int(bits.max())
    labels = [f"{'up to ' * (step == 1)}{2 * step}" for step in range(1, steps + 1)]
    labels[-1:] = [f"{label} bits a subcarrier" for label in labels[-1:]]
    _strips(axes, walk._edges_s, bits, _rising_shades(labels), "Bit loading\nof each LED")


def _rising_shades(labels: list[str]) -> dict[str, Any]:
    shades = colormaps["plasma"](np.linspace(0.9, 0.05, len(labels)))
    return {"unused": "0.93"} | dict(zip(labels, shades, strict=True))


def _sight(axes: Axes, walk: WalkData) -> None:
    kind = walk.trace._sight
    if walk.scenario.measured is None:
        _strips(axes, walk._edges_s, kind, _SIGHT, "Direct light\nof each LED")
    else:
        _strips(axes, walk._edges_s, kind, _MEASURED, "Measured gain\nof each LED")


def _strips(axes: Axes, edges_s: Any, kind: Any, colours: dict[str, Any], title: str) -> None:
    """One strip for each LED; ``kind[row, led]`` picks its colour."""
    leds = kind.shape[1]
    rows, palette = np.arange(leds + 1) - 0.5, ListedColormap(list(colours.values()))
    axes.pcolormesh(edges_s, rows, kind.T, cmap=palette, vmin=0, vmax=palette.N, rasterized=True)
    axes.hlines(rows, 0, edges_s[-1], color="white", lw=8 / leds)
    axes.set(ylabel=title, yticks=range(0, leds, 1 + leds // 9))
    handles = [Patch(color=colour, label=label) for label, colour in colours.items()]
    axes.legend(handles=handles, ncols=len(handles), **LEGEND)
