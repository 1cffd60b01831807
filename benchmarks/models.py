"""The measured tables of the manual's pages on optics, movement and testbeds.

python benchmarks/models.py [spots] [hand] [crowd] [coupling]
"""

import sys
import time
from concurrent.futures import ThreadPoolExecutor
from tempfile import TemporaryDirectory

import numpy as np
from office import row
from scipy.optimize import brentq

from owclink import blocks, flowgraphs, mobility, modem, optics, studies
from owclink.scenario import load_scenario

CEILING = [[1, 1, 3], [-1, 1, 3], [-1, -1, 3], [1, -1, 3]]


def spots():
    """The error of the reflected gain, against 65,536 rays and patches half as wide."""
    cases = {
        "Four on the ceiling, 60°": (5, optics.Leds(CEILING)),
        "Four on the ceiling, 15°": (5, optics.Leds(CEILING, half_power_deg=15)),
        "Four on the ceiling of a hall of 20 × 20 × 3 m": (20, optics.Leds(CEILING)),
        "A 15° beam aimed at a wall": (
            5,
            optics.Leds([[1, 0, 3]], tilts_deg=[45, 0], half_power_deg=15),
        ),
        "An uplight 0.3 m below the ceiling": (5, optics.Leds([[1, 0, 2.7]], tilts_deg=[180, 0])),
        "A downlight 0.1 m from a wall": (5, optics.Leds([[2.4, 0, 3]])),
    }
    tilts_deg = [[35, azimuth] for azimuth in (45, 135, 225, 315)]
    diodes = optics.Photodiodes([[0, 0, 0]] * 4, tilts_deg=tilts_deg, fov_deg=60)
    for name, (side_m, leds) in cases.items():
        size_m = [side_m, side_m, 3]
        user = mobility.Handheld(mobility.RandomWaypoint(room_size_m=size_m, seed=1), seed=1)
        times_s = 5.0 * np.arange(60)
        poses = user.poses(times_s)
        bodies = mobility.cylinders([mobility.Body(user, behind_m=0.3)], times_s)
        pose = poses.position_m, poses.rotation, bodies
        default_patch_m = np.sqrt((2 * side_m**2 + 12 * side_m) / 1800)
        finest = {"rays": 65536, "patch_m": default_patch_m / 2}
        direct = optics.Scene(leds, diodes).gain(*pose)
        true, usual, finer = (
            optics.Scene(leds, diodes, optics.Room(size_m, **options)).gain(*pose) - direct
            for options in (finest, {}, {"rays": 16384})
        )
        errors, fewer = np.abs(usual / true - 1), np.abs(finer / true - 1)
        figures = np.sqrt(np.mean(errors**2)), errors.max(), fewer.max()
        row(name, *(f"{figure:.1%}" for figure in figures))


def hand():
    """The mean, deviation and coherence time of yaw, pitch and roll."""
    step_s = 0.0137  # off the model's own grid, so that the interpolation counts
    paths = {
        "Walking, generated": mobility.Line([0, 0, 1.44], [0, 1e6, 1.44]),
        "Paused, generated": mobility.Standing([0, 0, 1.44]),
    }
    for name, path in paths.items():
        angles = mobility.Handheld(path, seed=1).poses(step_s * np.arange(3_000_000)).angles_deg
        cells = []
        for angle in np.ascontiguousarray(angles.T):
            unit, lags = (angle - angle.mean()) / angle.std(), np.arange(1, 35)
            correlation = np.array([unit[lag:] @ unit[:-lag] / len(unit) for lag in lags])
            coherence_ms = 1e3 * step_s * np.interp(-0.05, -correlation, lags)
            cells.append(f"{angle.mean():.2f} / {angle.std():.2f} / {coherence_ms:.0f}")
        row(name, *cells)


def crowd():
    """Milliseconds of processor time for each second of a walk."""

    def cost_ms(walkers, side_m, seconds):
        room_m = [side_m, side_m, 3]
        user = mobility.Handheld(mobility.RandomWaypoint(room_size_m=room_m, seed=1), seed=1)
        paths = (mobility.RandomWaypoint(room_size_m=room_m, seed=(1, n)) for n in range(walkers))
        others = [mobility.Body(path) for path in paths]
        began = time.process_time()
        others = mobility.give_way(others, [mobility.Body(user, behind_m=0.3)], room_size_m=room_m)
        mobility.cylinders(others, [seconds])
        return 1e3 * (time.process_time() - began) / seconds

    cost_ms(2, 5, 1)  # loads the kernels
    cases = [(2, 5, 600), (10, 5, 120), (30, 5, 60), (100, 10, 60), (100, 20, 60)]
    row("Milliseconds for each second of the walk", *(f"{cost_ms(*case):.2g}" for case in cases))


def loss_db(order, noise, corner_hz):
    """How much more noise the ideal link would need to have the BER that was counted."""
    scenario = load_scenario("paper", {"modulation.order": order})
    faults = flowgraphs.Impairments(noise=noise, ac_corner_hz=corner_hz)
    with TemporaryDirectory() as folder, ThreadPoolExecutor() as pool:
        out, back = f"ipc://{folder}/out", f"ipc://{folder}/back"
        near, far = flowgraphs.Connection(out, back), flowgraphs.Connection(back, out)
        pool.submit(flowgraphs.run_standin, far, faults, leds=4, photodiodes=4, sample_rate_hz=40e6)
        symbols = 24 * scenario.changed({"receiver.csi": "pilots"}).frame_layout.payload
        ber = studies.run_testbed(scenario, symbols, near, quiet=True).counts.ber

    # The swing from -1 to 1 stands for 0.8 A, and the matched filter averages four samples.
    gain = faults.matrix(4, 4) * blocks.PulseShaper(range_a=(0, 0.8)).backoff / 0.4
    variance = noise**2 / 4
    return brentq(
        lambda db: modem.exact_ber(gain, scenario.signals, variance * 10 ** (db / 10)) - ber, -3, 20
    )


def coupling():
    """The loss against the ideal link, by the corner of the stand-in's AC coupling."""
    corners_hz = 0, 500, 1000, 2000, 5000, 10_000, 30_000
    for order, noise in ((3, 0.039), (1, 0.18)):
        losses = (loss_db(order, noise, corner_hz) for corner_hz in corners_hz)
        row(f"Loss with M = {order}, dB", *(f"{loss:.1f}" for loss in losses))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (spots, hand, crowd, coupling)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    for name in sys.argv[1:] or parts:
        print(f"\n== {name}", flush=True)
        parts[name]()
