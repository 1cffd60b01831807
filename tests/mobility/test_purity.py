"""A pose depends on its time alone, bit for bit."""

import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from owclink import mobility


def recorded(folder):
    rows = np.random.default_rng(2).uniform(-80, 80, (300, 6))
    rows[:, 0] = np.cumsum(np.abs(rows[:, 0]) / 100)
    np.savetxt(folder / "walk.txt", rows, header="t x_cm y_cm yaw pitch roll")
    return mobility.read_trajectory(folder / "walk.txt")


def hurried(_):
    return mobility.RandomWaypoint(radius_m=0.02, pause_s=0.01, seed=3)


def giving_way(_):
    user, *others = (mobility.RandomWaypoint(radius_m=1.5, seed=seed) for seed in range(3))
    walkers = [mobility.Body(path) for path in others]
    return mobility.give_way(walkers, [mobility.Body(user, behind_m=0.3)])[1].trajectory


MAKERS = {
    "standing": lambda _: mobility.Standing([0, 0, 1], roll_deg=3),
    "line": lambda _: mobility.Line([0, 0, 1], [7, 30, 2]),
    "waypoints": lambda _: mobility.Waypoints([[0, 0, 1], [9, 3, 1], [0, 0, 1]], pause_s=2),
    "circle": lambda _: mobility.Circle([0, 0, 1], 0.7),
    "random": hurried,
    "recorded": recorded,
    "giving way": giving_way,
    "held random": lambda _: mobility.Handheld(mobility.RandomWaypoint(radius_m=2, seed=1), seed=1),
    "held recorded": lambda folder: mobility.Handheld(recorded(folder), seed=(1, 2)),
}


def flat(poses):
    return np.column_stack([poses.position_m, poses.rotation.reshape(-1, 9), poses.heading_deg])


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_batches_order_and_pickling_change_nothing(make, tmp_path):
    random = np.random.default_rng(1)
    times_s = np.append(random.uniform(0, 150, 300), np.arange(10_000, 10_500) * 1e-3)
    whole = flat(make(tmp_path).poses(times_s))
    for size in (1, 7, 97):
        trajectory, pieces = make(tmp_path), np.empty_like(whole)
        for start in random.permutation(np.arange(0, len(times_s), size))[:150]:
            part = slice(start, start + size)
            pieces[part] = flat(trajectory.poses(times_s[part]))
            assert np.array_equal(pieces[part], whole[part])
    assert np.array_equal(flat(pickle.loads(pickle.dumps(trajectory)).poses(times_s)), whole)
    assert len(trajectory.poses([])) == 0


def test_memory_stays_flat_on_a_long_walk():
    walk = mobility.Handheld(hurried(None), seed=1)
    tracemalloc.start()
    try:
        held = []
        for start_s in range(0, 2000, 10):
            walk.poses([start_s])
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[-1] < 1.1 * held[20]


def test_walking_needs_neither_scipy_nor_numba():
    script = (
        "import sys; from owclink.mobility import Handheld, RandomWaypoint;"
        "Handheld(RandomWaypoint(radius_m=1, seed=1), seed=1).poses([1]);"
        "print(sorted({'scipy', 'numba'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
