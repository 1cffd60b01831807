"""This checkout beside release 1.0.0, as ratios within one run. Run it on a quiet machine.

python benchmarks/release.py [links] [walks] [start] [--rounds 5]
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from speed import PEERS, Speed, machine, on_cores, race, well_conditioned

ROOT = Path(__file__).parents[1]
COMMIT = "1a1aa0d"


class Version:
    """One owclink, with a process that stays up to run its jobs on one core."""

    def __init__(self, path: Path, scratch: str, **environment: str) -> None:
        self.options: dict[str, Any] = {"cwd": scratch, "text": True}
        self.environment = os.environ | {"PYTHONPATH": str(path)} | environment
        self._process: subprocess.Popen[str] | None = None

    def speed(self, preset: str, settings: dict[str, Any], **job: Any) -> Speed:
        if self._process is None:
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "env": self.environment}
            with on_cores(1):
                command = [sys.executable, str(PEERS / "any_release.py")]
                self._process = subprocess.Popen(command, **pipes, **self.options)
        job |= {"preset": preset, "settings": settings}
        print(json.dumps(job), file=self._process.stdin, flush=True)
        return Speed(**json.loads(self._process.stdout.readline()))

    def seconds(self, *arguments: str, **environment: str) -> float:
        command, began = [sys.executable, "-m", "owclink", *arguments], time.perf_counter()
        environment = self.environment | environment
        subprocess.run(command, env=environment, capture_output=True, check=True, **self.options)
        return time.perf_counter() - began


def install_release(folder: str) -> Path:
    target, url = Path(folder, "release"), f"git+{ROOT.as_uri()}@{COMMIT}"
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--target", str(target), url]
    subprocess.run(install, check=True, capture_output=True)
    return target


def links(versions: dict[str, Version], rounds: int) -> None:
    def square(size: int) -> dict[str, Any]:
        scenario = well_conditioned(size, size)
        return {"channel.gain": scenario.measured.tolist(), "noise.ebn0_db": scenario.noise.ebn0_db}

    gsm2 = {"modulation.scheme": "gsm2", "modulation.active": 2, "modulation.order": 4}
    cases = {"paper": ({}, 1e8), "2 × 2": (square(2), 2e8), "8 × 8": (square(8), 4e7)}
    for case, (settings, symbols) in (cases | {"GSM-II": (gsm2, 4e7)}).items():
        job = {"preset": "paper", "settings": settings, "symbols": int(symbols)}
        rivals = {f"{case}, {name}": partial(v.speed, **job) for name, v in versions.items()}
        bers = {rival().ber for rival in rivals.values()}  # which also warms each one up
        race(rounds, rivals)
        print("The counts are equal." if len(bers) == 1 else f"THE COUNTS DIFFER: {bers}")


def walks(versions: dict[str, Version], rounds: int) -> None:
    now = versions["now"]
    for rivals in (
        {f"office, {n}": partial(v.speed, "office", {}, seconds=2) for n, v in versions.items()},
        {
            "office of format 1, now": partial(
                now.speed, "office", {"format_version": 1}, seconds=2
            ),
            "office, 1.0.0": partial(versions["1.0.0"].speed, "office", {}, seconds=2),
        },
        {
            "paper, standing": partial(now.speed, "paper", {}, symbols=10**8),
            "paper, walking": partial(now.speed, "paper", {}, seconds=10),
            "paper, walking, no moments": partial(
                now.speed, "paper", {}, seconds=10, options={"moments": False}
            ),
            "paper, walking, 1.0.0": partial(versions["1.0.0"].speed, "paper", {}, seconds=10),
        },
    ):
        race(rounds, rivals)


def start(versions: dict[str, Version], rounds: int) -> None:
    """Compilation is the time of a short first walk, less that of a second one."""
    walk, run = ("walk", "--seconds", "0.1", "--overwrite"), ("run", "--symbols", "1e5")
    names = "now", "1.0.0"
    for name in names:
        with TemporaryDirectory() as cache:
            first, second = (versions[name].seconds(*walk, NUMBA_CACHE_DIR=cache) for _ in range(2))
        print(f"Compilation for the first walk, {name}: {first - second:.1f} s")
    with TemporaryDirectory() as cache:  # both get bytecode, as after an installation
        kept = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
        table = [[versions[n].seconds(*run, **kept) for n in names] for _ in range(4 * rounds)][1:]
    for name, times in zip(names, zip(*table, strict=True), strict=True):
        print(f"owclink {' '.join(run)}, {name}: {statistics.median(times):.2f} s")


def main() -> None:
    parts = {part.__name__: part for part in (links, walks, start)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of: {', '.join(parts)}")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--release", type=Path, help="where 1.0.0 is installed already")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    print(machine())
    with TemporaryDirectory() as scratch:
        versions = {
            "now": Version(ROOT, scratch),
            "1.0.0": Version(options.release or install_release(scratch), scratch),
            "now, unfused": Version(ROOT, scratch, OWCLINK_FUSE="0"),
        }
        for name in options.parts or parts:
            print(f"\n== {name}", flush=True)
            parts[name](versions, options.rounds)


if __name__ == "__main__":
    main()
