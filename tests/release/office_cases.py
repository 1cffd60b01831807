"""Seeded uses of the preset office, in the words of release 1.0.0, so that it can run them too."""

import random

import numpy as np

from owclink import modem, studies
from owclink.scenario import load_scenario

GAIN = 2e-5 * np.eye(4) + 2e-6
COARSE = {"room.patch_m": 1, "room.rays": 64, "frame.symbols": 2000}
THEORY = {"receiver.csi": "ideal", "adc": "none"}
ML = {"receiver.detector": "ml"}
ONE = {"workers": 1}
MAP = {"symbols": 2000, **ONE}


def ring(count, radius_m, height_m):
    angles = 2 * np.pi * np.arange(count) / count
    return [[radius_m * np.cos(a), radius_m * np.sin(a), height_m] for a in angles.tolist()]


def sized(leds, photodiodes):
    return {
        "leds.positions_m": ring(leds, 1.4, 3),
        "photodiodes.offsets_m": ring(photodiodes, 0.01, 0),
        "photodiodes.tilts_deg": [[45, 360 * k / photodiodes] for k in range(photodiodes)],
        "frame.symbols": 2000 + 100 * leds,
    }


def each(key, *values):
    return [{key: value} for value in values]


def axes(folder):
    np.save(folder / "taps.npy", GAIN[..., None] * np.linspace(0.25, 0.05, 7))
    np.save(folder / "trace.npy", GAIN * np.linspace(1, 0.5, 9)[:, None, None])
    (folder / "curve.csv").write_text("current_a,power_w\n0,0\n0.4,2.1\n0.7,3.5\n1,4.6\n")
    if not (folder / "set.json").exists():
        modem.save_set(modem.least_power(modem.flim(4, 3), bits=6), folder / "set.json")
    small = {"leds.positions_m": ring(4, 0.1, 0.5), "user.position_m": [0, 0, 0.1]}
    small |= {"room.size_m": [0.5, 0.5, 0.5], "people.walking": 0, "user.body": False}
    return [
        each("modulation.scheme", "ssk", "gssk", "gssk2", "flim")
        + [
            {"modulation.scheme": name, "modulation.order": 2}
            for name in ("sm", "gsm", "gsm2", "smx", "flim", "rc")
        ]
        + each("modulation.set_file", str(folder / "set.json"))
        + each("modulation.leds", [0], [0, 2])
        + each("adaptation.orders", [1], [2, 5]),
        each("receiver.detector", "zf", "ml"),
        each("receiver.csi", "ideal") + each("receiver.taps", 1, 3, 16),
        each("frame.pilots", 20, 24, 32, 1000) + each("frame.symbols", 720, 900, 50_000),
        [sized(*n) for n in ((1, 1), (1, 4), (4, 1), (2, 2), (6, 4), (9, 9), (16, 16), (64, 64))],
        each("modulation.off_a", 0.2, 0.49, 0.499999, 0.5)
        + each("leds.current_a", [0.5, 0.5001], [0, 0.8], [0.1, 0.2], [0.5, 3]),
        each("symbol_rate_hz", 1e3, 1e5, 1e8, 1e9, 1e10, 1e11),
        [
            small,
            *each("room", "none"),
            *each("room.bounces", 0, 1),
            {"room.size_m": [100, 100, 20], "room.patch_m": 20},
            {"room.size_m": [1000, 1000, 3], "room.patch_m": 200},
            *each("room.reflectivity.walls", 0, 1),
            *each("channel.gain", GAIN.tolist(), (2e-5 * np.eye(5, 3) + 2e-6).tolist()),
            {"channel.impulse_response": str(folder / "taps.npy"), "channel.file_step_s": 1e-9},
            {"channel.gain_trace": str(folder / "trace.npy"), "channel.file_step_s": 0.1},
        ],
        each("channel.delay_symbols", 37)
        + each("channel.step_s", 1e-4)
        + each("leds.bandwidth_hz", "none", 1e6)
        + each("photodiodes.bandwidth_hz", 3e7),
        each("leds.curve", "none", str(folder / "curve.csv"))
        + each("leds.predistort", False)
        + each("leds.half_power_deg", 10)
        + each("leds.tilts_deg", [180, 0])
        + each("leds.watts_per_amp", 0.01, 100)
        + [{"dac.range_a": [0, 1], "dac.bits": 6}],
        each("photodiodes.fov_deg", 5, 50)
        + each("photodiodes.offset_a", 1e-4, -1e-5)
        + each("photodiodes.concentrator_index", "none")
        + each("adc", "none")
        + each("adc.bits", 4)
        + each("adc.gain_control_s", "none"),
        each("noise.sigma_a", 0, 1e-8, 1e-6)
        + each("noise.ebn0_db", 130)
        + [{"noise.ebn0_db": db, "noise.reference": "receive"} for db in (10, 45, 70)]
        + each("noise.ambient_current_a", 0, 1e-2)
        + each("noise.temperature_k", 77),
        each("user.position_m", [2.4, 2.4, 0.5], [1, 1, 2.9], [0, 0, 3])
        + each("user.orientation_deg", [0, 180, 0])
        + each("user.handheld", False)
        + each("user.speed_m_s", 5)
        + each("user.body_behind_m", 0)
        + each("people.walking", 0, 20, 60)
        + each("people.radius_m", 1.0)
        + each("people.standing_m", [[0, 0]], [[0.5, 0.5], [-1, 0]]),
        each("adaptation.enabled", False)
        + each("adaptation.loss", 0.5)
        + each("adaptation.margin_db", 9)
        + each("adaptation.latency_s", 1e-5, 1e-6)
        + each("report.ber_threshold", 1e-9, 0.3)
        + each("seed", 7),
    ]


def seconds(scenario):
    return 2 * scenario.frame.symbols / scenario.symbol_rate_hz


def mapped(metric):
    def study(scenario):
        step_m = scenario.room.size_m[0] / 2 if scenario.room else 3
        turns = {} if scenario.room else {"step_deg": 180}
        return studies.floor_map(scenario, metric, step_m=step_m, **turns, **MAP)

    return study


def swept(method):
    return lambda s: studies.sweep(s, None, method=method, symbols=2000, **ONE)


COMMANDS = {
    "run": ({}, lambda s: studies.run(s, 2 * s.frame.symbols)),
    "walk": ({}, lambda s: studies.walk(s, seconds(s))),
    "ensemble": ({}, lambda s: studies.ensemble(s, walks=2, seconds=seconds(s), **ONE)),
    "channel": ({}, studies.channel),
    "montecarlo": ({}, swept("montecarlo")),
    "exact": (THEORY, swept("exact")),
    "bound": (THEORY | ML, swept("bound")),
    "importance": (THEORY, swept("importance")),
    "condition": ({}, mapped("condition")),
    "illuminance": ({}, mapped("illuminance")),
    "ber": (THEORY, mapped("ber")),
    "labels": ({"modulation.order": 1}, lambda s: studies.design(s, "labels")),
    "least-error": ({"modulation.order": 1}, lambda s: studies.design(s, "least-error", bits=2)),
}


def draw(seed, folder):
    """A command's name, and the settings that differ from its own."""
    rng, settings = random.Random(seed), {}
    for axis in rng.sample(axes(folder), 3):
        settings |= rng.choice(axis)
    return rng.choice([*COMMANDS, "run", "run", "walk", "walk", "walk"]), settings


def attempt(command, settings):
    own, study = COMMANDS[command]
    base = dict(COARSE)
    if "room" in settings or any(
        key.startswith(("channel.gain", "channel.imp")) for key in settings
    ):
        base = {"frame.symbols": 2000}
    if (own | settings).get("receiver.csi") == "ideal":
        base.pop("frame.symbols")
    return study(load_scenario("office", base | own | settings))
