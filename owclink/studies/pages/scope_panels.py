"""What a scope shows, as the panels that live.js draws."""

import math
from typing import Any

import numpy as np

from owclink._support.arrays import Array, Floats
from owclink.blocks.scopes import views
from owclink.studies.pages.document import packed

MOST_ROWS, MOST_POINTS = 16, 2048


def described(name: str, view: views.ScopeView | None) -> dict[str, Any]:
    """``caption`` may hold a user's words, and so is shown as text. ``x_label`` never does."""
    if view is None:
        return {"name": name, "caption": "Nothing has come yet.", "panels": []}
    rows, amount = range(min(len(view.names), MOST_ROWS)), view.quantity
    amount += f" ({view.unit})" if view.unit else ""
    if isinstance(view, views.WaveformView):
        time_s, samples = view.time_s[-MOST_POINTS:], view.samples[:, -MOST_POINTS:]
        caption, x_label = f"{amount} from {time_s[0]:.6g} s on", "Time ({}s)"
        panels = [_lines(time_s - time_s[0], samples, view.names)]
    elif isinstance(view, views.SpectrumView):
        caption, x_label = (
            f"Power density, in dB of 1 {view.unit or 'unit'}²/Hz",
            "Frequency ({}Hz)",
        )
        panels = [_lines(*_peaks_db(view), view.names)]
    elif isinstance(view, views.HistogramView):
        caption, x_label = f"The share of the items in each bin, against {amount}", ""
        panels = [_histogram(view, row) for row in rows]
    elif isinstance(view, views.EyeView):
        caption, x_label = amount, "Time (symbols)"
        shared = {"across": view.thresholds}
        panels = [_image(view, row, view.time_symbols[[0, -1]]) | shared for row in rows]
    elif isinstance(view, views.ConstellationView):
        caption, x_label = f"{amount}, Q against I", ""
        shared = {"marks": np.array([view.levels.real, view.levels.imag])}
        panels = [_image(view, row, view.edges[row, [0, -1]]) | shared for row in rows]
    else:
        return {"name": name, "caption": "The page cannot draw this kind of scope.", "panels": []}
    if len(view.names) > MOST_ROWS:
        caption += f", for the first {MOST_ROWS} of {len(view.names)} lanes"
    return {"name": name, "caption": caption, "x_label": x_label, "panels": panels}


def _lines(x: Floats, rows: Floats, names: tuple[str, ...]) -> dict[str, Any]:
    with np.errstate(over="ignore"):
        lines = [packed(row, "float32") for row in rows[:MOST_ROWS]]
    return {"x": packed(x, "float64"), "lines": lines, "names": names[:MOST_ROWS]}


def _peaks_db(view: views.SpectrumView) -> tuple[Floats, Floats]:
    """Of neighbours that must share a point, the highest, so that no tone is lost."""
    starts = np.arange(
        0, len(view.frequency_hz), math.ceil(len(view.frequency_hz) / 2 / MOST_POINTS)
    )
    with np.errstate(divide="ignore"):
        return view.frequency_hz[starts], 10 * np.log10(np.fmax.reduceat(view.density, starts, 1))


def _histogram(view: views.HistogramView, row: int) -> dict[str, Any]:
    counts, edges = view.counts[row], view.edges[row]
    shares = counts / max(counts.sum() + view.outside[row], 1)
    panel = _lines((edges[1:] + edges[:-1]) / 2, shares[None], ())
    return panel | {"title": view.names[row], "upright": view.thresholds}


def _image(view: views.EyeView | views.ConstellationView, row: int, x: Array) -> dict[str, Any]:
    counts = view.counts[row].T
    shades = np.log1p(counts, dtype=np.float32) * (255 / math.log1p(counts.max() or 1))
    return {
        "title": view.names[row] + ("" if counts.any() else ": no values"),
        "image": packed(np.rint(shades), "uint8"),
        "shape": counts.shape,
        "extent": [*x, *view.edges[row, [0, -1]]],
    }
