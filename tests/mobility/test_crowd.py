"""People who give way, judged from their cylinders alone."""

import itertools
import pickle
import re
import tracemalloc

import numpy as np
import pytest

from owclink.errors import InputError
from owclink.mobility import (
    Body,
    Handheld,
    Line,
    Poses,
    RandomWaypoint,
    Standing,
    Trajectory,
    Waypoints,
    cylinders,
    give_way,
)

ROOM = {"room_size_m": [5, 5, 3]}
STEP_S = 0.001


def line(start, end):
    return Body(Line([*start, 1], [*end, 1]))


def holding(path):
    return Body(path, behind_m=0.3)


def wanderers(seed, count, floor, **pace):
    area = {"radius_m": floor["cell_radius_m"]} if "cell_radius_m" in floor else floor
    return [RandomWaypoint(seed=(seed, person), **area, **pace) for person in range(count)]


def gaps_m(walkers, fixed, times_s):
    """The least gap at each time from a walker to any cylinder or device."""
    discs = list(cylinders([*walkers, *fixed], times_s)[..., :3].swapaxes(0, 1))
    discs += [body.trajectory.poses(times_s).position_m * [1, 1, 0] for body in fixed]
    pairs = itertools.combinations(enumerate(discs), 2)
    gaps = [
        np.hypot(*(a - b).T[:2]) - (a + b)[:, 2] for (i, a), (_, b) in pairs if i < len(walkers)
    ]
    return np.min(gaps, axis=0)


def assert_human(own, fixed, floor, seconds):
    walkers, times_s = give_way(own, fixed, **floor), np.arange(0, seconds, STEP_S)
    assert gaps_m(walkers, fixed, times_s).min() >= 0.1
    places_m = cylinders(walkers, times_s)[..., :2]
    if "room_size_m" in floor:
        assert (np.abs(places_m) + 0.15 <= np.array(floor["room_size_m"][:2]) / 2 + 1e-12).all()
    else:
        assert np.linalg.norm(places_m, axis=2).max() <= floor["cell_radius_m"] + 1e-12
    velocity_m_s = np.diff(places_m, axis=0) / STEP_S
    assert np.linalg.norm(velocity_m_s, axis=2).max() <= 1.8 + 1e-9
    # Jitter would add up to more than a start and a stop in each second.
    change_m_s = np.linalg.norm(np.diff(velocity_m_s, axis=0), axis=2)
    assert change_m_s.sum(axis=0).max() / seconds < 2
    assert change_m_s.max() < 30 * STEP_S
    return places_m


def assert_a_drawn_crowd_is_human(seed, seconds):
    random = np.random.default_rng(seed)
    floor, most = [(ROOM, 8), ({"room_size_m": [3, 4]}, 3), ({"cell_radius_m": 1}, 2)][seed % 3]
    count = random.integers(2, most + 1)
    user, *others = wanderers(seed, 1 + count, floor, pause_s=random.choice([0, 1, 5]))
    user = [user, Handheld(user, seed=seed), Standing([0, 0, 1])][seed // 3 % 3]
    fixed = [holding(user)]
    if floor is ROOM:
        fixed += [Body(Standing([*xy, 0])) for xy in random.uniform(-2.5, 2.5, (2, 2))]
    assert_human([Body(path) for path in others], fixed, floor, seconds)


@pytest.mark.parametrize("seed", range(9))
def test_random_crowds_keep_clear_inside_and_at_a_human_pace(seed, caplog):
    assert_a_drawn_crowd_is_human(seed, 18)
    assert "crowded" not in caplog.text


@pytest.mark.slow
def test_many_long_walks_do_so_too():
    for seed in range(9, 18):
        assert_a_drawn_crowd_is_human(seed, 100)


class Shaking(Trajectory):
    """A recording whose heading is noise, so that the body jumps all round the device."""

    def poses(self, times_s):
        times_s = self.clamp(times_s)
        position_m = np.tile([0.0, 0, 1], (len(times_s), 1))
        return Poses.from_angles(position_m, yaw_deg=137.5 * np.floor(30 * times_s))


ACROSS = line((-2, 0), (2, 0))
ENCOUNTERS = {
    "head-on": ([ACROSS, line((2, 0), (-2, 0))], []),
    "four ways": ([line(xy, -np.array(xy)) for xy in [(2, 0), (-2, 0), (0, 2), (0, -2)]], []),
    "a standing user": ([ACROSS], [holding(Standing([0, 0, 1]))]),
    "a user head-on": ([ACROSS], [holding(Line([2, 0, 1], [-2, 0, 1]))]),
    "a running user": ([ACROSS], [holding(Line([2, 0, 1], [-2, 0, 1], speed_m_s=4))]),
    "a shaking user": ([ACROSS], [holding(Shaking())]),
    "one start": (
        [line((0, 0), end) for end in [(2, 0), (2, 2), (-2, 1)]],
        [holding(Standing([0, 0, 1]))],
    ),
    "cornered": (
        [Body(Standing([2.3, 2.3, 1]))],
        [holding(Waypoints([[0, 0, 1], [2.45, 2.45, 1], [0, 1, 1]], pause_s=1))],
    ),
}


@pytest.mark.parametrize(("own", "fixed"), ENCOUNTERS.values(), ids=ENCOUNTERS)
def test_people_pass_and_arrive(own, fixed):
    places_m = assert_human(own, fixed, ROOM, 14)
    np.testing.assert_allclose(places_m[-1], cylinders(own, [14])[0, :, :2], atol=1e-3)


def test_one_whose_goal_is_taken_waits_quietly_beside_it():
    places_m = assert_human([line((-2, 0), (0, 0))], [holding(Standing([0, 0, 1]))], ROOM, 60)
    waiting_m = places_m[10_000:, 0]
    assert np.linalg.norm(waiting_m, axis=1).max() < 1
    assert np.linalg.norm(np.diff(waiting_m, axis=0), axis=1).sum() < 0.1


@pytest.mark.parametrize("speed_m_s", [0.2, 1, 3])
def test_far_from_others_a_walker_keeps_its_own_path(speed_m_s):
    own = [
        Body(path, radius_m=0.2, height_m=1.6)
        for path in wanderers(1, 1, ROOM, speed_m_s=speed_m_s)
    ]
    walkers, times_s = give_way(own, [holding(Standing([4, 0, 1]))]), np.arange(0, 60, 0.01)
    misses_m = np.linalg.norm(cylinders(walkers, times_s) - cylinders(own, times_s), axis=2)
    assert np.median(misses_m) < 1e-12
    assert misses_m.max() < 0.04  # a corner is rounded over a stride or two of 0.12 m


def test_a_walker_faces_the_way_that_they_go():
    [walker] = give_way([ACROSS], [Body(Standing([0, 0, 1]))])
    poses = walker.trajectory.poses(np.arange(0.5, 3.5, 1e-4))
    x, y, _ = np.diff(poses.position_m, axis=0).T
    np.testing.assert_allclose(poses.heading_deg[1:], np.degrees(np.arctan2(y, x)), atol=0.1)
    assert np.abs(poses.heading_deg).max() > 10


def test_a_floor_that_is_plainly_too_small_is_said_and_the_walk_goes_on(caplog):
    own = [Body(path) for path in wanderers(1, 100, {"cell_radius_m": 1})]
    assert give_way(own, cell_radius_m=1) == own
    assert "too crowded for 100 people" in caplog.text


def test_the_first_loss_of_clearance_is_said_once_with_its_time(caplog):
    fixed = [holding(Line([-4, 0, 1], [4.9, 0, 1]))]
    walkers = give_way([Body(Standing([2, 0, 1]))], fixed, room_size_m=[10, 0.5])
    times_s = np.arange(0, 60, STEP_S)
    first_s = times_s[gaps_m(walkers, fixed, times_s) < 0.1][0]
    [said_s] = re.findall(r"At (\S+) s it is too crowded", caplog.text)
    assert float(said_s) == pytest.approx(first_s, abs=0.06)


def test_memory_stays_flat_and_any_time_can_be_asked_again():
    walkers = give_way([Body(path) for path in wanderers(1, 2, ROOM)], **ROOM)
    times_s = np.arange(0.0, 2700, 100)
    tracemalloc.start()
    try:
        places, held = np.empty((len(times_s), 2, 4)), []
        for index, time_s in enumerate(times_s):
            places[index] = cylinders(walkers, [time_s])[0]
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[-1] < 1.1 * held[12]
    for index in (20, 3, 11):
        assert np.array_equal(cylinders(walkers, times_s[index])[0], places[index])
    assert np.array_equal(cylinders(pickle.loads(pickle.dumps(walkers)), times_s[:4]), places[:4])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"walkers": [ACROSS.trajectory]}, "walkers must be a list of Body"),
        ({"to": ACROSS}, "to must be a list of Body"),
        ({"room_size_m": [5]}, "room_size_m"),
        ({"room_size_m": [5, -5]}, "room_size_m"),
        ({"cell_radius_m": 0}, "cell_radius_m"),
        ({"cell_radius_m": 1, **ROOM}, "either"),
    ],
)
def test_bad_input_is_named(settings, words):
    with pytest.raises(InputError, match=words):
        give_way(**{"walkers": [ACROSS]} | settings)
