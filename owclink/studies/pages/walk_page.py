"""The data of walk.html, thinned to a size that a browser opens at once."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from owclink import mobility
from owclink._support.arrays import Array
from owclink._support.files import PathLike, write_text
from owclink.mobility import crowd
from owclink.studies import cells
from owclink.studies.data import serving
from owclink.studies.data.walk import Moment, WalkData
from owclink.studies.pages.document import document, packed, to_json
from owclink.studies.pages.moments import equaliser_kind, levels_of

MOST_ROWS = 10_000
"""Of a longer trace, so many evenly spaced stretches are shown, and so many outages besides."""
MOMENT_BYTES, LONG_MOMENT_BYTES = 2_800_000, 9_000_000
"""What the moments may take in the page of a walk of up to a minute, and of a longer one."""
_ROW_LEDS = 160_000  # fewer rows for many LEDs
_POSES_HZ, _MOST_POSES, _MOST_PLACES = 50, 20_000, 100_000
_GAIN_STEPS = 32_767
_ERROR_ZERO = 0x8080  # so that small errors of either sign share their high byte

Rows = NDArray[np.intp]


def save_page(walk: WalkData, path: PathLike) -> None:
    write_text(
        path, document("walk", ("plan", "traces", "moment", "network", "walk"), page_data(walk))
    )


def page_data(walk: WalkData) -> dict[str, Any]:
    """In a network, each of ``network.users`` completes the rest to the walk of one user."""
    scenario, trace = walk.scenario, walk.trace
    has_plan = len(trace.time_s) and np.isfinite(trace.position_m).all()
    data = {
        "description": walk.description,
        "warnings": [*walk.warnings, *["Ctrl-C cut this walk short."] * walk.interrupted],
        "seconds": walk.seconds,
        "step_s": scenario.report.step_s,
        "stretches": len(trace.time_s),
        "leds": len(scenario.cells[0]),
        "ber_threshold": scenario.report.ber_threshold,
        "is_measured": scenario.measured is not None,
        "plan": _plan(walk) if has_plan else None,
        "moments": _fitted_moments(walk) if walk.moments else None,
    }
    return data | ({"network": _network(walk)} if walk.users else _link(walk))


def _totals(walk: WalkData) -> dict[str, Any]:
    return {
        "goodput_bps": walk.goodput_bps,
        "goodput_bound_bps": None if walk.trace.bound_bits is None else walk.goodput_bound_bps,
        "outage_share": walk.outage_share,
        "longest_outage_s": walk.longest_outage_s,
    }


def _link(walk: WalkData) -> dict[str, Any]:
    """What one user had."""
    turns = walk._outage_turns
    trace = _trace(walk, _shown_rows(walk, turns))
    return _totals(walk) | {"outage_turns": packed(turns, "int32"), "trace": trace}


def _network(walk: WalkData) -> dict[str, Any]:
    scenario = walk.scenario
    users = [
        _link(serving.in_own_cell(one))
        | {"user": one.users[0].user, "handovers": list(map(asdict, serving.handovers(one)))}
        for one in walk.by_user
    ]
    return _totals(walk) | {
        "fairness": walk.fairness,
        "cells": scenario.cells,
        "bands": scenario.bands,
        "colours": cells.colours(scenario),
        "users": users,
    }


def _shown_rows(walk: WalkData, turns: Rows) -> Rows:
    """Real stretches, never averages: evenly spaced ones, and the ends and worst of each outage."""
    trace = walk.trace
    count = len(trace.time_s)
    most = min(MOST_ROWS, _ROW_LEDS // trace.in_sight.shape[1] // walk.scenario.user_count or 1)
    even = np.arange(0, count, math.ceil(count / most) or 1)
    bad = np.flatnonzero(walk.in_outage)
    ber = np.where(trace.bits[bad], trace.bit_errors[bad] / np.maximum(trace.bits[bad], 1), 1)
    outage = np.searchsorted(turns, bad, "right") // 2
    # Where there are too many, those that begin close together share one.
    starts, ends = turns[::2], turns[1::2]
    group = outage if len(starts) <= most else starts[outage] * most // count
    order = np.lexsort((-ber, group))
    worst = order[np.flatnonzero(np.diff(group[order], prepend=-1))]
    kept = np.array([moment.row for moment in walk.moments], np.intp)
    if trace.cell is not None:  # each change of cell, too
        states = np.array([trace.cell, serving.heard_cells(walk), serving.in_gap(walk)])
        kept = np.append(kept, 1 + np.flatnonzero(np.diff(states).any(axis=0)))
    rows = np.concatenate([even, bad[worst], starts[outage[worst]], ends[outage[worst]], kept])
    return np.unique(rows[rows < count])


def _trace(walk: WalkData, rows: Rows) -> dict[str, Any]:
    trace, sight = walk.trace, walk.trace._sight
    shown = [None if walk.scenario.ofdm_waveform else trace.modes[row] for row in rows.tolist()]
    modes = {mode: place for place, mode in enumerate(dict.fromkeys(shown))}
    bound_bits, at_edge = trace.bound_bits, trace.at_edge
    after = np.minimum(rows + 1, len(sight) - 1)
    if trace.cell is not None:  # the columns of another cell are other LEDs
        heard = serving.heard_cells(walk)
        after = np.where(heard[after] == heard[rows], after, rows)
    return _of_its_kind(walk, rows) | {
        "row": packed(rows, "int32"),
        "bits": packed(trace.bits[rows], "float64"),
        "bit_errors": packed(trace.bit_errors[rows], "float64"),
        "outage": packed(walk.in_outage[rows], "uint8"),
        "bound_bits": None if bound_bits is None else packed(bound_bits[rows], "float32"),
        "condition_db": packed(trace.condition_db[rows], "float32"),
        "modes": [mode and {"order": mode.order, "leds": mode.leds} for mode in modes],
        "mode": packed(np.array([modes[mode] for mode in shown]), "int32"),
        "sight": packed(sight[rows], "uint8"),
        "sight_after": packed(sight[after], "uint8"),
        "at_edge": None if at_edge is None else packed(at_edge[rows], "uint8"),
    }


def _of_its_kind(walk: WalkData, rows: Rows) -> dict[str, Any]:
    """The columns that only a network or OFDM has."""
    trace, columns = walk.trace, {}
    if trace.cell is not None:
        columns["cell"] = packed(trace.cell[rows], "int16")
        columns["heard_cell"] = packed(serving.heard_cells(walk)[rows], "int16")
        columns["in_gap"] = packed(serving.in_gap(walk)[rows], "uint8")
    if walk.scenario.ofdm_waveform and walk.scenario.adaptation.enabled:
        columns["loading"] = packed(walk._loading_bits(rows.tolist()), "float32")
    if trace.whole_bits is not None:
        columns["whole_bits"] = packed(trace.whole_bits[rows], "float64")
    return columns


def _plan(walk: WalkData) -> dict[str, Any]:
    """``device_m`` holds the users' paths end to end."""
    scenario = walk.scenario
    is_modelled = scenario.measured is None
    with crowd.unlogged():
        bodies = scenario.bodies(walking=True) if is_modelled else []
        most = min(_MOST_POSES, _MOST_PLACES // (len(walk.by_user) + len(bodies)))
        count = min(math.ceil(walk.seconds * _POSES_HZ - 1e-9), most) + 1
        times_s = np.linspace(0, walk.seconds, max(count, 2))
        people = mobility.cylinders(bodies, times_s)
    device_m = np.vstack([one._path.poses(times_s).position_m for one in walk.by_user])
    origin_m = np.append(device_m[0, :2].round(-3), 0)  # map coordinates are too large for float32
    return {
        "room_m": scenario.room and scenario.room.size_m,
        "cell_radius_m": scenario.user.cell_radius_m,
        "origin_m": origin_m[:2],
        "leds_m": scenario.scene.leds.positions_m - origin_m if is_modelled else [],
        "bodies": [{"radius_m": body.radius_m, "height_m": body.height_m} for body in bodies],
        "user_has_body": is_modelled and scenario.user.body,
        "device_m": packed(device_m - origin_m, "float32"),
        "bodies_m": packed(people[..., :2] - origin_m[:2], "float32"),
    }


def _fitted_moments(walk: WalkData) -> dict[str, Any]:
    """With as many of their symbols as fit. How well those compress shows only on trying."""
    most, share = MOMENT_BYTES if walk.seconds <= 60 else LONG_MOMENT_BYTES, 1.0
    while (size := len(to_json(data := _moments(walk, share)))) > most and share > 0.01:
        share *= 0.9 * most / size
    return data


def _moments(walk: WalkData, share: float) -> dict[str, Any]:
    """Each column holds all the moments end to end."""
    moments, scenario, step_s = walk.moments, walk.scenario, walk.scenario.report.step_s
    shown = [_shown_symbols(moment, share) for moment in moments]

    def column(name: str) -> Array:
        parts = zip(moments, shown, strict=True)
        return np.concatenate([getattr(moment, name)[symbols] for moment, symbols in parts])

    rows, counts = np.array([moment.row for moment in moments]), list(map(len, shown))
    orders, levels, soft_a = column("orders"), column("levels"), column("soft_a")
    is_used = ~np.isnan(soft_a)
    sets, errors = {}, np.zeros(soft_a.shape, np.float32)
    for order in np.flatnonzero(np.bincount(orders)).tolist():
        levels_a, symbols = levels_of(scenario, order), orders == order
        span_a = np.ptp(levels_a)
        step_a = np.clip(np.diff(levels_a).min() / 32, span_a / 16_384, span_a / 256)
        errors[symbols] = (soft_a[symbols] - levels_a[levels[symbols]]) / step_a
        sets[str(order)] = {"levels_a": levels_a, "step_a": step_a}
    ticks = np.floor((column("time_s") / step_s - np.repeat(rows, counts)) * 65_536).clip(0, 65_535)

    gains = [gain for moment in moments for gain in moment.gains]
    peaks = np.array([np.abs(gain).max() or 1 for gain in gains])
    steps = [np.rint(gain / peak * _GAIN_STEPS) for gain, peak in zip(gains, peaks, strict=True)]
    kind, is_own = equaliser_kind(scenario)
    return {
        "equaliser": kind.upper(),
        "is_detectors_own": is_own,
        "is_estimate": scenario.receiver.csi == "pilots",
        "photodiodes": len(gains[0]) if gains else 0,
        "sets": sets,
        "row": packed(rows, "int32"),
        "worst_s": [moment.worst_s for moment in moments],
        "symbols": packed(np.array(counts), "int32"),
        "tick_steps": packed(np.diff(ticks.astype(np.int64), prepend=0) % 65_536, "uint16"),
        "order": packed(orders, "uint8"),
        "verdict": packed(is_used.view(np.uint8) + column("wrong"), "uint8"),
        "level": packed(levels[is_used], "uint8"),
        "error_zero": _ERROR_ZERO,
        "error": packed((np.rint(errors[is_used]) + _ERROR_ZERO).clip(0, 65_535), "uint16"),
        "gains": packed(np.array([len(moment.gains) for moment in moments]), "int32"),
        "gain_time_s": packed(np.concatenate([m.gain_time_s for m in moments]), "float64"),
        "gain_step": packed(peaks / _GAIN_STEPS, "float64"),
        "gain": packed(np.array(steps), "int16"),
    }


def _shown_symbols(moment: Moment, share: float) -> Rows:
    """An even share of them, and the worst."""
    count = len(moment.time_s)
    if share == 1:
        return np.arange(count)
    even = np.linspace(0, count - 1, math.ceil(share * count)).astype(np.intp)
    return np.union1d(even, np.flatnonzero(moment.time_s == moment.worst_s))
