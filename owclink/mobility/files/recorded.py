"""A trajectory that interpolates the rows of a file."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from owclink._support.arrays import Array, Floats
from owclink.errors import InputError
from owclink.mobility.polyline import Polyline, travel_headings_deg
from owclink.mobility.rotations import rotation_from_quaternions, slerp, wrapped_deg
from owclink.mobility.trajectory import (
    FORWARD_DEG,
    MAX_DISTANCE_M,
    Poses,
    Trajectory,
    box_around,
    first_outside,
)

_HEADING_SPAN_S = 0.5  # long enough for a step to stand out from a tracker's jitter
_MOVING_M_S = 0.1


@dataclass(frozen=True)
class Track:
    """The ``N`` rows of a trajectory file, in SI units."""

    source: str
    lines: Array
    times_s: Floats
    points_m: Floats
    quaternions: Floats | None = None
    has_yaw: bool = False

    def error(self, row: int | np.integer, problem: str) -> InputError:
        return InputError(f"{self.source}, line {self.lines[row]}: {problem}")


class Recorded(Trajectory):
    """Moves straight from row to row, and turns at an even rate by the shorter way."""

    def __init__(self, track: Track) -> None:
        _check(track)
        self._track = track
        times_s = track.times_s - track.times_s[0]
        self._path = Polyline(times_s, track.points_m, _headings_deg(times_s, track.points_m))
        self.duration_s = times_s[-1].item()
        self.has_rotations = track.quaternions is not None

    def __repr__(self) -> str:
        return f"<trajectory of {self.duration_s:g} s from {self._track.source}>"

    def poses(self, times_s: ArrayLike) -> Poses:
        times = self.clamp(times_s)
        along, quaternions = self._path.poses(times), self._track.quaternions
        if quaternions is None:
            return along
        knots_s = self._path.times_s
        rows = np.minimum(np.searchsorted(knots_s, times, side="right"), len(knots_s) - 1) - 1
        step_s = knots_s[rows + 1] - knots_s[rows]
        share = (times - knots_s[rows]) / np.where(step_s > 0, step_s, 1.0)
        turned = slerp(quaternions[rows], quaternions[rows + 1], share)
        heading_deg = along.heading_deg
        if self._track.has_yaw:
            # The twist about the vertical. Unlike the yaw, it stays steady on an upright device.
            twist_deg = 2 * np.degrees(np.arctan2(turned[:, 2], turned[:, 3]))
            heading_deg = wrapped_deg(twist_deg + FORWARD_DEG)
        return Poses(along.position_m, rotation_from_quaternions(turned), heading_deg)

    def bounds_m(self) -> Floats:
        return box_around(self._track.points_m)

    def check_inside(self, room_size_m: ArrayLike) -> None:
        if outside := first_outside(self._track.points_m, room_size_m):
            raise self._track.error(
                outside[0],
                f"the path leaves the room: {outside[1]}; "
                "check the units, shift the path with origin_m, or enlarge the room",
            )


def _check(track: Track) -> None:
    steps_s = np.diff(track.times_s)
    if (steps_s < 0).any():
        row = np.argmax(steps_s < 0)
        raise track.error(
            row + 1,
            f"time runs backwards, by {-steps_s[row]:.6g} s; sort the rows or mend this one",
        )
    changed = np.any(np.diff(track.points_m, axis=0) != 0, axis=1)
    if track.quaternions is not None:
        changed |= np.any(np.diff(track.quaternions, axis=0) != 0, axis=1)
    if (changed & (steps_s == 0)).any():
        raise track.error(
            np.argmax(changed & (steps_s == 0)) + 1,
            "the time is repeated with another pose; remove a row, or save times with more digits",
        )
    if not steps_s.any():
        raise track.error(0, "a trajectory needs poses at two times or more, and this has one")
    too_far = np.any(np.abs(track.points_m) > MAX_DISTANCE_M, axis=1)
    if too_far.any():
        raise track.error(
            np.argmax(too_far), f"a coordinate is past {MAX_DISTANCE_M:g} m; check the units"
        )


def _headings_deg(times_s: Floats, points_m: Floats) -> Floats:
    """The direction of travel on each leg, over the leg or half a second, whichever is longer."""
    middle_s = (times_s[:-1] + times_s[1:]) / 2
    from_s = np.minimum(times_s[:-1], middle_s - _HEADING_SPAN_S / 2).clip(0, None)
    to_s = np.maximum(times_s[1:], middle_s + _HEADING_SPAN_S / 2).clip(None, times_s[-1])
    moved_m = np.column_stack(
        [np.interp(to_s, times_s, xs) - np.interp(from_s, times_s, xs) for xs in points_m.T[:2]]
    )
    moving = np.hypot(*moved_m.T) > _MOVING_M_S * _HEADING_SPAN_S
    return travel_headings_deg(moved_m, moving)
