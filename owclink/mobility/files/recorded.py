"""A trajectory that interpolates the rows of a file."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from owclink._support.arrays import Array, Floats
from owclink._support.readings import counted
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
_SAME_PLACE_M, _SAME_TURN_DEG = 0.05, 10.0  # of two poses that have one time


@dataclass(frozen=True)
class Track:
    """The ``N`` rows of a trajectory file, in SI units."""

    source: str
    lines: Array
    times_s: Floats
    points_m: Floats
    kind: str
    facts: tuple[str, ...]
    """How it was read, for ``announce``."""
    quaternions: Floats | None = None
    has_yaw: bool = False
    forward_deg: float = FORWARD_DEG
    """The way that the user faces when the device is not turned."""
    time_is_assumed: bool = False
    length_is_assumed: bool = False

    def error(self, row: int | np.integer, problem: str) -> InputError:
        return InputError(f"{self.source}, line {self.lines[row]}: {problem}")


class Recorded(Trajectory):
    """Moves straight from row to row, and turns at an even rate by the shorter way."""

    def __init__(self, track: Track) -> None:
        _check(track)
        self._repeats = int(np.count_nonzero(np.diff(track.times_s) == 0))
        self._track = track = _with_one_pose_a_time(track) if self._repeats else track
        times_s = track.times_s - track.times_s[0]
        self._path = Polyline(times_s, track.points_m, _headings_deg(times_s, track.points_m))
        self.duration_s = times_s[-1].item()
        self.has_rotations = track.quaternions is not None

    def __repr__(self) -> str:
        return f"<trajectory of {self.duration_s:g} s from {self._track.source}>"

    def summary(self) -> list[str]:
        """Its length, rate and height, by which a user can tell that it was read rightly."""
        steps_s = np.diff(self._path.times_s)
        rate_hz = 1 / np.median(steps_s[steps_s > 0])
        heights = dict.fromkeys(f"{round(z, 3) + 0:g}" for z in self.bounds_m()[:, 2].tolist())
        return [
            f"{counted(self._repeats, 'repeated time')} merged" * bool(self._repeats),
            f"{counted(len(steps_s) + 1, 'pose')} in {self.duration_s:.6g} s, "
            f"typically {rate_hz:.4g} a second",
            f"{' to '.join(heights)} m high",
        ]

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
            heading_deg = wrapped_deg(twist_deg + self._track.forward_deg)
        return Poses(along.position_m, rotation_from_quaternions(turned), heading_deg)

    def bounds_m(self) -> Floats:
        return box_around(self._track.points_m)

    def check_inside(self, room_size_m: ArrayLike) -> None:
        if outside := first_outside(self._track.points_m, room_size_m):
            raise self._track.error(
                outside[0],
                f"the path leaves the room: {outside[1]}; "
                "shift the path with origin_m, check length_unit and up_axis, or enlarge the room",
            )


def _check(track: Track) -> None:
    steps_s = np.diff(track.times_s)
    if (steps_s < 0).any():
        row = np.argmax(steps_s < 0)
        raise track.error(
            row + 1,
            f"time runs backwards, by {-steps_s[row]:.6g} s; sort the rows or mend this one",
        )
    if not steps_s.any():
        raise track.error(0, "a trajectory needs poses at two times or more, and this has one")
    too_far = np.any(np.abs(track.points_m) > MAX_DISTANCE_M, axis=1)
    if too_far.any():
        raise track.error(
            np.argmax(too_far), f"a coordinate is past {MAX_DISTANCE_M:g} m; set length_unit"
        )


def _with_one_pose_a_time(track: Track) -> Track:
    """Loggers round their times, so rows may share one. The first of them holds."""
    first = np.searchsorted(track.times_s, track.times_s)
    points_m, quaternions = track.points_m[first], track.quaternions
    differs = np.linalg.norm(track.points_m - points_m, axis=1) > _SAME_PLACE_M
    if quaternions is not None:
        cosines = np.abs(np.sum(quaternions * quaternions[first], axis=1))
        differs |= cosines < np.cos(np.radians(_SAME_TURN_DEG) / 2)
        quaternions = quaternions[first]
    if differs.any():
        raise track.error(
            np.argmax(differs),
            f"the time is repeated with a pose more than {_SAME_PLACE_M:g} m or "
            f"{_SAME_TURN_DEG:g} degrees away; save times with more digits, or, if the rows are of "
            "several people, give the body in columns",
        )
    return replace(track, points_m=points_m, quaternions=quaternions)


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
