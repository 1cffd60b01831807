"""A user's walk through a network, cell by cell. Each function takes one of ``by_user``."""

from dataclasses import replace

import numpy as np

from owclink import blocks
from owclink._support.arrays import Array
from owclink.studies.data.users import cells_at
from owclink.studies.data.walk import WalkData


def handovers(one: WalkData) -> tuple[blocks.Handover, ...]:
    return one.users[0].handovers


def heard_cells(one: WalkData) -> Array:
    """The cell that the receiver listened to at the start of each stretch."""
    starts_s = one.trace.time_s + 1e-9 * one.scenario.report.step_s
    return cells_at(one.users[0].first_cell, handovers(one), starts_s)


def in_gap(one: WalkData) -> Array:
    """For each stretch, whether any of it lay between a handover and the new cell's first frame."""
    trace = one.trace
    waits = heard_cells(one) != trace.cell
    for move in handovers(one) if len(waits) else ():
        waits[max(np.searchsorted(trace.time_s, move.time_s, "right") - 1, 0)] = True
    return np.asarray(waits)


def in_own_cell(one: WalkData) -> WalkData:
    """The walk with a column only for each LED of the cell that was heard, as the modes have."""
    trace, leds = one.trace, np.array(one.scenario.cells)[heard_cells(one)]
    in_sight, shadowed = (np.take_along_axis(a, leds, 1) for a in (trace.in_sight, trace.shadowed))
    return replace(one, trace=replace(trace, in_sight=in_sight, shadowed=shadowed))
