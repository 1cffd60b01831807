"""Draws a map: polar over the cell, or as a floor plan."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from owclink._support import figures
from owclink._support.arrays import Floats
from owclink.studies.data.map import MapData

LABELS = {
    "condition": "Condition number (dB)",
    "ber": "Bit error rate",
    "illuminance": "Illuminance (lx)",
}
_LEAST_BER = 1e-12


def draw(result: MapData, ax: Any) -> Figure:
    projection = "polar" if result.grid.area == "cell" else None
    with figures.panels(ax, (5.4, 4.5), subplot_kw={"projection": projection}) as (figure, [axes]):
        norm = colour_scale(result.metric, result.values)
        mesh = draw_map(axes, result, norm)
        label = LABELS[result.metric] + (f" ({result.method})" if result.method else "")
        figure.colorbar(mesh, ax=axes, label=label, shrink=0.85, extend=_cut_end(result, norm))
        axes.set_title(_caption(result), fontsize=9)
        if result.metric == "ber" and ax is None:
            figures.name_custom_blocks(figure, result.scenario.custom_blocks)
    return figure


def colour_scale(metric: str, values: Floats) -> Normalize:
    shown = values[np.isfinite(values) & ((values > 0) | (metric != "ber"))]
    low, high = (shown.min(), shown.max()) if len(shown) else (0.0, 1.0)
    if metric == "condition" and len(shown):
        # It soars along thin lines, which would otherwise take the whole scale.
        high = min(high, low + 1.1 * (np.percentile(shown, 98) - low))
    if metric != "ber":
        return Normalize(low, high)
    low = max(low, _LEAST_BER)
    return LogNorm(low, max(high, 10 * low))


def draw_map(axes: Any, result: MapData, norm: Normalize) -> Any:
    """Returns the mesh. Grey is a singular channel, or a point that saw no errors."""
    grid, values, room = result.grid, result.values, result.scenario.room
    if result.metric == "ber":
        values = np.where((values == 0) & bool(result.details), np.nan, values.clip(1e-300))
    name = "cividis" if result.metric == "illuminance" else "viridis"
    look = {"norm": norm, "cmap": colormaps[name].with_extremes(bad="0.85"), "rasterized": True}
    values = np.ma.masked_invalid(values)
    if room and grid.area == "room":
        x, y = (np.linspace(-0.5, 0.5, n + 1) for n in grid.shape[::-1])
        mesh = axes.pcolormesh(x * room.size_m[0], y * room.size_m[1], values, **look)
        leds = result.scenario.scene.leds.positions_m
        axes.plot(*leds[:, :2].T, "*", color="white", markeredgecolor="black", markersize=9)
        axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
        return mesh
    fine = -(-360 // len(grid.columns))  # a wide sector would be drawn with a straight rim
    turns = (np.arange(fine * len(grid.columns) + 1) / fine - 0.5) / len(grid.columns)
    radii = np.concatenate([[0], (grid.rows[1:] + grid.rows[:-1]) / 2, grid.rows[-1:]])
    mesh = axes.pcolormesh(2 * np.pi * turns, radii, values.repeat(fine, axis=1), **look)
    rings = grid.rows[-1] * np.array([0.25, 0.5, 0.75])
    axes.set_thetalim(0, 2 * np.pi)
    axes.set_rticks(rings, [f"{ring:g} m" for ring in rings], fontsize=7, path_effects=figures.HALO)
    axes.set_rlim(0, grid.rows[-1])
    axes.set_rlabel_position(100)
    axes.set_axisbelow(False)
    axes.grid(color="white", alpha=0.4, linewidth=0.5)
    return mesh


def _cut_end(result: MapData, norm: Normalize) -> str:
    shown = result.values[np.isfinite(result.values) & (result.values > 0)]
    shares = np.asarray(norm(shown)) if len(shown) else shown
    if (shares > 1 + 1e-9).any():
        return "max"
    return "min" if (shares < -1e-9).any() else "neither"


def _caption(result: MapData) -> str:
    found, style = result.statistics, ".2e" if result.metric == "ber" else ".2f"
    text = f"Mean {found['mean']:{style}}, standard deviation {found['std']:{style}}"
    if found.get("singular_points"):
        text += "\nGrey: a singular channel, left out of these"
    if found.get("error_free_points"):
        bound = result.details["ber_high"][result.values == 0].max()
        text += f"\nGrey: no errors seen, so below {bound:.1e}"
    return text
