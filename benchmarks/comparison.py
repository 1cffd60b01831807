"""The tables and the picture of docs/comparison.md: FLIM against SMX and OFDM in the office.

python benchmarks/comparison.py        It takes about 20 minutes on two cores.
"""

import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from office import half_width, interval, row

from owclink import studies
from owclink._support import figures
from owclink.scenario import load_scenario

OFFICE = load_scenario("office", {"code.kind": "ldpc"})
SEEDS, SECONDS = range(1, 11), 0.8
TUNING_SEEDS, TUNING_SECONDS, CLIP_SIGMAS = (11, 12), 0.1, (2.5, 3, 3.5)
RATES_HZ = (10e6, 40e6, 80e6)
RIVALS = {"SMX": "smx", "DCO-OFDM": "dco", "ACO-OFDM": "aco"}
PICTURE = Path(__file__).parents[1] / "docs" / "images" / "comparison.png"

Settings = dict[str, Any]


def walked(job: tuple[Settings, int, float]) -> tuple[float, float, float]:
    """Goodput in Mbit/s, wrong codewords in percent, and the mean light in watts."""
    settings, seed, seconds = job
    # So that short walks cover the room, each starts where its seed's user is after 6 s.
    start_m = OFFICE.changed({"seed": seed}).trajectory(walking=True).poses(6).position_m[0]
    meter = {"block": "Probe", "after": "led", "keep": 0}
    own = {"seed": seed, "user.position_m": start_m, "custom.light": meter}
    walk = studies.walk(OFFICE.changed(settings | own), seconds, quiet=True, moments=False)
    return (
        walk.goodput_bps / 1e6,
        100 * walk.counts.codeword_error_rate,
        walk.custom["light"].mean.sum(),
    )


def at_rate(rate_hz: float) -> Settings:
    longer = {"receiver.taps": 12, "frame.pilots": 1024} if rate_hz > 10e6 else {}
    return {"symbol_rate_hz": rate_hz, "frame.symbols": round(2e-3 * rate_hz)} | longer


def measured(pool: ProcessPoolExecutor, each: list[Settings]) -> np.ndarray:
    """A row for each of the three figures, and a column for each walk."""
    jobs = [(settings, seed, SECONDS) for settings, seed in zip(each, SEEDS, strict=True)]
    return np.transpose(list(pool.map(walked, jobs)))


def best_clipping(pool: ProcessPoolExecutor, settings: Settings) -> Settings:
    """Chosen on other walks than those that are reported."""
    if settings["modulation.scheme"] == "smx":
        return {}
    choices = [{"ofdm.clip_sigma": sigma} for sigma in CLIP_SIGMAS]
    jobs = [(settings | one, seed, TUNING_SECONDS) for one in choices for seed in TUNING_SEEDS]
    goodputs = np.reshape([found[0] for found in pool.map(walked, jobs)], (len(choices), -1))
    return choices[goodputs.sum(axis=1).argmax()]


def report(rate_hz: float, name: str, found: np.ndarray, flim: np.ndarray, clip: Settings) -> None:
    goodput, wrong, light = found
    lead = ["", ""] if found is flim else [interval(goodput - flim[0]), (goodput > flim[0]).sum()]
    sigma = clip.get("ofdm.clip_sigma", "")
    cells = interval(goodput), f"{wrong.mean():.1f}%", f"{light.mean():.2f}", sigma, *lead
    row(f"{rate_hz / 1e6:g}", name, *cells)


def draw(tables: dict[str, dict[str, list[np.ndarray]]]) -> None:
    with figures.new_figure(9, 3.8) as figure:
        for axes, (title, curves) in zip(
            figure.subplots(1, 2, sharey=True), tables.items(), strict=True
        ):
            for (name, found), marker in zip(curves.items(), "os^v", strict=True):
                goodputs = np.array(found)[:, 0]
                halves = [half_width(walks) for walks in goodputs]
                rates = np.divide(RATES_HZ, 1e6)
                axes.errorbar(rates, goodputs.mean(1), halves, marker=marker, capsize=3, label=name)
            axes.set(title=title, xlabel="Million symbols a second", xticks=rates, ylim=(0, None))
            axes.grid(axis="y")
        figure.axes[0].set_ylabel("Goodput (Mbit/s)")
        figure.axes[0].legend()
    figures.save(figure, PICTURE)


def main() -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # each process has one core
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        flims = [measured(pool, [at_rate(rate_hz)] * len(SEEDS)) for rate_hz in RATES_HZ]
        tables = {}
        for title in ("The same mean light", "The same range of a lit LED"):
            print(f"\n{title}")
            curves = tables[title] = {"FLIM": flims} | {name: [] for name in RIVALS}
            for rate_hz, flim in zip(RATES_HZ, flims, strict=True):
                report(rate_hz, "FLIM", flim, flim, {})
                lights: list[Settings] = [
                    {"leds.current_a": [0, 0.8], "leds.mean_power_w": watts}
                    if "light" in title
                    else {}
                    for watts in (*flim[2], flim[2].mean())
                ]
                for name, scheme in RIVALS.items():
                    link = at_rate(rate_hz) | {
                        "modulation.scheme": scheme,
                        "adaptation.enabled": True,
                    }
                    clip = best_clipping(pool, link | lights[-1])
                    curves[name].append(measured(pool, [link | clip | one for one in lights[:-1]]))
                    report(rate_hz, name, curves[name][-1], flim, clip)
    draw(tables)


if __name__ == "__main__":
    main()
