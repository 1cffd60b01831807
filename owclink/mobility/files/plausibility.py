"""Refuses a walk that nobody took, and names the key that would put it right.

A unit that the file states gets more trust than one that was assumed. One that the user set is
never questioned.
"""

import numpy as np

from owclink.errors import InputError
from owclink.mobility.files.hints import Hints
from owclink.mobility.files.recorded import Track

_DAY_S = 86_400
_LONGEST_STATED_S = 90 * _DAY_S
_CREEP_M_S, _CREEP_S = 0.005, 600  # a walk in milliseconds, taken for seconds, is at 1 mm/s
_FARTHEST_M, _HIGHEST_M = 250, 25
_FASTEST_M_S, _ROOM_M = 30, 10
_HEIGHTS_M, _HAND_HEIGHTS_M = (-0.25, 3.0), (0.5, 2.2)


def refuse_absurd(track: Track, hints: Hints) -> None:
    """``track`` is in the room's frame, and has passed the checks of ``Recorded``."""
    duration_s = float(track.times_s[-1] - track.times_s[0])
    legs_m, steps_s = (
        np.linalg.norm(np.diff(track.points_m, axis=0), axis=1),
        np.diff(track.times_s),
    )
    extent_m = np.ptp(track.points_m, axis=0)

    def absurd(outcome: str, mend: str) -> InputError:
        facts = "; ".join(filter(None, track.facts))
        return InputError(
            f"{track.source}: {outcome}; {mend}. It was read as {track.kind}: {facts}"
        )

    if not (hints.time_unit or hints.frame_rate_hz):
        if duration_s > (_DAY_S if track.time_is_assumed else _LONGEST_STATED_S):
            raise absurd(f"the walk would last {duration_s / _DAY_S:,.1f} days", "set time_unit")
        creeps = (legs_m <= _CREEP_M_S * steps_s).all() and extent_m.max() > 0.1
        if track.time_is_assumed and duration_s > _CREEP_S and creeps:
            raise absurd(
                f"the user would take {duration_s:,.0f} s for {legs_m.sum():.3g} m", "set time_unit"
            )
    if track.length_is_assumed:
        x_m, y_m, z_m = np.abs(track.points_m).max(axis=0)
        if z_m > _HIGHEST_M:
            raise absurd(f"the device would be {z_m:,.0f} m from the floor", "set length_unit")
        if max(x_m, y_m) > _FARTHEST_M:
            raise absurd(
                f"the user would be {max(x_m, y_m):,.0f} m away", "set length_unit or origin_m"
            )
        if (speed_m_s := legs_m.sum() / duration_s) > _FASTEST_M_S and extent_m.max() > _ROOM_M:
            raise absurd(f"the user would move at {speed_m_s:,.0f} m/s", "set length_unit")
    if not hints.up_axis and _lies_on_its_side(track):
        low_m, high_m = track.points_m[:, 2].min(), track.points_m[:, 2].max()
        raise absurd(
            f"the height would go from {low_m:.3g} to {high_m:.3g} m, while another axis stays at "
            "the height of a hand",
            "set up_axis",
        )


def _lies_on_its_side(track: Track) -> bool:
    heights_m = track.points_m[:, 2]
    if (
        np.ptp(heights_m) < 1
        or _HEIGHTS_M[0] <= heights_m.min() <= heights_m.max() <= _HEIGHTS_M[1]
    ):
        return False
    across_m = np.abs(track.points_m[:, :2])
    low_m, high_m = across_m.min(axis=0), across_m.max(axis=0)
    is_level = high_m - low_m < 0.5
    return bool((is_level & (low_m >= _HAND_HEIGHTS_M[0]) & (high_m <= _HAND_HEIGHTS_M[1])).any())
