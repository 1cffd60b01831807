"""The trace of a walk: what a counter counted, beside where its user was."""

from dataclasses import replace
from typing import Any

import numpy as np

from owclink import blocks, mobility, optics
from owclink._support.arrays import Array, Floats
from owclink.blocks.frames.bound import GoodputBound
from owclink.flowgraphs import Link, Network
from owclink.scenario import Scenario
from owclink.scenario.people import BUILT_IN_WALKS
from owclink.studies.data.users import cells_at
from owclink.studies.data.walk import WalkTrace

OF_A_CODE = ("codewords", "codeword_errors", "whole_bits")
_BATCH_ROWS = 256
_LOOKS = 14


def link_trace(link: Link, bound: GoodputBound | None) -> WalkTrace:
    counted = link.counter.trace
    trace, rows = _trace(link.scenario, 0, counted, None), len(counted.bits)
    if bound is None or not bound.is_known:
        return trace
    # After Ctrl-C, the bound may have seen more or fewer frames than the counter.
    return replace(trace, bound_bits=np.append(bound.bits, np.zeros(rows))[:rows])


def user_traces(network: Network) -> tuple[WalkTrace, ...]:
    traces = []
    for share, selector, counter in zip(
        network.shares, network.selectors, network.counters, strict=True
    ):
        counted = counter.trace
        time_s = counted.time_s + 1e-9 * counted.step_s
        heard = cells_at(selector.cell, selector.handovers, time_s)
        trace = _trace(network.scenario, share.user, counted, heard)
        served = [(-1.0, -1), *((at_s, -1 if cell is None else cell) for at_s, cell in share.cells)]
        times_s, cells = np.transpose([*served, (counted.seconds + 1, 0)])
        so_far_s = np.append(0, np.cumsum(np.diff(times_s) * (cells[:-1] < 0)))
        unserved_s = np.diff(np.interp([*counted.time_s, counted.seconds], times_s, so_far_s))
        traces.append(replace(trace, cell=_held(served, time_s), unserved_s=unserved_s.round(12)))
    return tuple(traces)


def batches(rows: Array) -> list[Array]:
    return np.array_split(rows, len(rows) // _BATCH_ROWS + 1)


def _held(changes: list[tuple[float, int]], time_s: Floats) -> Array:
    """The value that each time finds."""
    times_s, values = map(np.array, zip(*changes, strict=True))
    return np.asarray(values[np.searchsorted(times_s, time_s, "right") - 1])


def _trace(
    scenario: Scenario, user: int, counted: blocks.BerTrace, cells: Array | None
) -> WalkTrace:
    time_s = counted.time_s
    leds = np.array(scenario.cells)[np.zeros(len(time_s), np.intp) if cells is None else cells]
    parts = zip(batches(time_s), batches(leds), strict=True)
    geometry = zip(*(_geometry(scenario, user, *part) for part in parts), strict=True)
    duration_s = np.diff(time_s, append=counted.seconds)
    *columns, at_edge = map(np.concatenate, geometry)
    trace = WalkTrace(time_s, duration_s, counted.bits, counted.bit_errors, counted.modes, *columns)
    return replace(trace, at_edge=at_edge, **{name: getattr(counted, name) for name in OF_A_CODE})


def _geometry(scenario: Scenario, user: int, time_s: Floats, leds: Array) -> tuple[Any, ...]:
    """``leds`` are those of the user's cell in each row."""
    position_m = scenario.trajectory(walking=True, user=user).poses(time_s).position_m
    if isinstance(scenario.measured, optics.GainTrace):
        gain = direct = scenario.measured.at(time_s)
        position_m = position_m + (np.nan if scenario.user.trajectory in BUILT_IN_WALKS else 0)
        shadowed = np.zeros(gain.shape, bool)
    else:
        pose, scene = _poses(scenario, user, time_s), scenario.scene
        gain, shadowed = scene.gain(*pose), scene.shadowed(*pose)
        direct = optics.Scene(scene.leds, scene.photodiodes).gain(*pose)
    condition_db = optics.condition_db(np.take_along_axis(gain, leds[:, None], axis=2))
    at_edge = _at_edge(scenario, user, time_s, leds)
    return position_m, condition_db, direct.any(axis=1), shadowed.any(axis=1), at_edge


def _at_edge(scenario: Scenario, user: int, time_s: Floats, leds: Array) -> Any:
    """It looks a little before each stretch too, since a link takes some frames to adapt."""
    looks_s = (
        (time_s[:, None] + scenario.report.step_s * np.linspace(-0.3, 1, _LOOKS)).clip(0).ravel()
    )
    if isinstance(scenario.measured, optics.GainTrace):
        gain = scenario.measured.at(looks_s)
    else:
        scene = optics.Scene(scenario.scene.leds, scenario.scene.photodiodes)
        gain = scene.gain(*_poses(scenario, user, looks_s))
    lit = (gain > 0).reshape(len(time_s), _LOOKS, *gain.shape[1:])
    lit = np.take_along_axis(lit, leds[:, None, None], axis=3)
    return (lit != lit[:, :1]).any(axis=(1, 2, 3))


def _poses(scenario: Scenario, user: int, time_s: Floats) -> tuple[Floats, Floats, Floats]:
    poses = scenario.trajectory(walking=True, user=user).poses(time_s)
    return (
        poses.position_m,
        poses.rotation,
        mobility.cylinders(scenario.bodies(walking=True), time_s),
    )
