"""owclink's speed beside its peers, as ratios within one run. Run it on a quiet machine.

python benchmarks/speed.py [PART ...] [--rounds 5] [--sionna-python PATH]
"""

import argparse
import json
import os
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite.binding
import numpy as np

from owclink import modem, studies
from owclink.runtime import RandomStream
from owclink.scenario import Scenario, load_scenario

PEERS = Path(__file__).parent / "peers"
PAPER, OFFICE = load_scenario("paper"), load_scenario("office")


class Speed(NamedTuple):
    rate: float
    """Symbols a second."""
    ber: float | None = None


Rival = Callable[[], Speed | None]


@contextmanager
def on_cores(count: int) -> Iterator[None]:
    """Holds this process, and those that it starts, to some cores where the system can."""
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    if allowed:
        os.sched_setaffinity(0, sorted(allowed)[-count:])
    try:
        yield
    finally:
        if allowed:
            os.sched_setaffinity(0, allowed)


def still(scenario: Scenario, symbols: int) -> Speed:
    with on_cores(1):
        result = studies.run(scenario, symbols)
    return Speed(symbols / result.report.stream_seconds, result.counts.ber)


def walking(scenario: Scenario, seconds: float) -> Speed:
    with on_cores(1):
        result = studies.walk(scenario, seconds)
    return Speed(seconds * scenario.symbol_rate_hz / result.report.stream_seconds)


def noise_alone() -> Speed:
    random, zeros, sigma = RandomStream(1, "noise"), np.zeros((4000, 4), order="F"), np.ones(4)
    random.add_normal(zeros, sigma, first_item=0)
    began = time.perf_counter()
    for first in range(0, 10**8, len(zeros)):
        random.add_normal(zeros, sigma, first_item=first)
    return Speed(1e8 / (time.perf_counter() - began))


def link_of(scenario: Scenario) -> tuple[Any, float]:
    """The gain, and the σ that the transmit Eb/N0 stands for."""
    signals, ebn0 = scenario.signals, 10 ** (scenario.noise.ebn0_db / 10)
    return studies.channel(scenario).gain, (signals.power / signals.bits / ebn0) ** 0.5


def peer(python: str, script: str, cores: int, scenario: Scenario, **job: Any) -> Speed | None:
    """Runs a peer in its own process; ``None`` if it is not installed."""
    gain, sigma = link_of(scenario)
    equaliser = modem.mmse_filter(gain, scenario.signals, sigma**2)
    job |= {"gain": gain.tolist(), "equaliser": equaliser.tolist(), "sigma": sigma}
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(cores))
    try:
        with on_cores(cores):
            command = [python, str(PEERS / script), json.dumps(job)]
            done = subprocess.run(command, capture_output=True, text=True, env=os.environ | threads)
    except FileNotFoundError:
        return None
    if "ModuleNotFoundError" in done.stderr:
        return None
    if done.returncode:
        raise RuntimeError(f"{script} failed:\n{done.stderr}")
    return Speed(**json.loads(done.stdout.splitlines()[-1]))


def numpy_loop(scenario: Scenario, symbols: int) -> Speed | None:
    return peer(sys.executable, "numpy_loop.py", 1, scenario, symbols=symbols)


def race(rounds: int, rivals: dict[str, Rival], exact_ber: float | None = None) -> None:
    """Rivals take turns, so that a passing load slows them alike. The first is the yardstick."""
    table = [[rival() for rival in rivals.values()] for _ in range(rounds)]
    print(f"{'':44}  million/s  first/this  (range over rounds)")
    for column, name in enumerate(rivals):
        if table[0][column] is None:
            print(f"{name:44}  missing")
            continue
        ratios = [row[0].rate / row[column].rate for row in table]
        line = f"{name:44}  {statistics.median(row[column].rate for row in table) / 1e6:9.2f}"
        line += f"  {statistics.median(ratios):10.2f}  ({min(ratios):.2f} to {max(ratios):.2f})"
        if exact_ber and (ber := table[0][column].ber) is not None:
            verdict = "agrees" if abs(ber / exact_ber - 1) < 0.05 else "IS OFF"
            line += f"  BER {ber:.3e} {verdict} (exact {exact_ber:.3e})"
        print(line, flush=True)


def well_conditioned(photodiodes: int, leds: int) -> Scenario:
    gain = np.eye(photodiodes, leds) + np.random.default_rng(1).random((photodiodes, leds)) / leds
    return PAPER.changed({"channel.gain": gain, "noise.ebn0_db": 23.5})


def exact(scenario: Scenario) -> float:
    gain, sigma = link_of(scenario)
    return modem.exact_ber(gain, scenario.signals, sigma**2)


def peers(options: argparse.Namespace) -> None:
    gnuradio = partial(peer, options.gnuradio_python, "gnuradio_graph.py", 2, PAPER)
    sionna = partial(peer, options.sionna_python, "sionna_blocks.py", 2, PAPER)
    rivals: dict[str, Rival] = {
        "owclink, one core": lambda: still(PAPER, 2 * 10**8),
        "NumPy loop, one core": lambda: numpy_loop(PAPER, 10**7),
        "GNU Radio, two cores": lambda: gnuradio(symbols=2 * 10**7),
        "GNU Radio, recycled noise pool, two cores": lambda: gnuradio(symbols=4 * 10**7, pool=True),
        "Sionna, compiled, two cores": lambda: sionna(symbols=5 * 10**6),
        "Noise and nothing else, one core": noise_alone,
    }
    race(options.rounds, rivals, exact(PAPER))
    easy = well_conditioned(4, 4)
    if speed := peer(options.gnuradio_python, "gnuradio_graph.py", 2, easy, symbols=10**7):
        print(f"GNU Radio where float32 is enough: BER {speed.ber:.3e} (exact {exact(easy):.3e})")


def walks(options: argparse.Namespace) -> None:
    bare = OFFICE.changed({"room.bounces": 0})
    rivals: dict[str, Rival] = {
        "paper, standing": lambda: still(PAPER, 10**8),
        "paper, walking": lambda: walking(PAPER, 10),
        "office, walking": lambda: walking(OFFICE, 5),
        "office, walking, no reflections": lambda: walking(bare, 5),
    }
    race(options.rounds, rivals)


def sizes(options: argparse.Namespace) -> None:
    for photodiodes, leds in ((2, 2), (5, 3), (8, 8), (16, 16)):
        scenario = well_conditioned(photodiodes, leds)
        name = f"{leds} LEDs, {photodiodes} photodiodes"
        rivals: dict[str, Rival] = {
            f"owclink, {name}": partial(still, scenario, 4 * 10**8 // photodiodes),
            f"NumPy loop, {name}": partial(numpy_loop, scenario, 4 * 10**7 // photodiodes),
        }
        race(options.rounds, rivals, exact(scenario) if leds <= 8 else still(scenario, 10**7).ber)


def ml(options: argparse.Namespace) -> None:
    scenario = PAPER.changed({"receiver.detector": "ml", "noise.ebn0_db": options.ml_ebn0_db})
    (gain, sigma), random = link_of(scenario), np.random.default_rng(1)
    points = scenario.signals.vectors() @ gain.T
    points -= points.mean(axis=0)  # or the expanded norm cancels to nothing
    samples = random.choice(points, 500_000) + random.normal(0, sigma, (500_000, 4))

    def brute_force() -> Speed:
        half_norms, began = (points**2).sum(axis=1) / 2, time.perf_counter()
        for block in samples.reshape(-1, 500, 4):
            (block @ points.T - half_norms).argmax(axis=1)
        return Speed(len(samples) / (time.perf_counter() - began))

    print(f"BER {still(scenario, 10**7).ber:.2e}")
    rivals: dict[str, Rival] = {
        "owclink with ML, the whole link": lambda: still(scenario, 10**7),
        "NumPy brute force, detection alone": on_cores(1)(brute_force),
    }
    race(options.rounds, rivals)


def workers(options: argparse.Namespace) -> None:
    def sweep(count: int, symbols: int = 5 * 10**9) -> Speed:
        began = time.perf_counter()
        studies.sweep(PAPER, [219], symbols=symbols, stop_after_errors=None, workers=count)
        return Speed(symbols / (time.perf_counter() - began))

    rivals: dict[str, Rival] = {"two workers": lambda: sweep(2), "one worker": lambda: sweep(1)}
    race(min(options.rounds, 3), rivals)


def command(*arguments: str) -> tuple[float, float]:
    """The seconds that a command takes, and its peak memory in MB."""
    program = "import sys; from owclink.cli import main; main(sys.argv[1:], standalone_mode=False)"
    program += "; print(next(l.split()[1] for l in open('/proc/self/status') if 'VmHWM' in l))"
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", program, *arguments], capture_output=True, check=True
    )
    return time.perf_counter() - began, int(done.stdout.split()[-1]) / 1024


def start(options: argparse.Namespace) -> None:
    for arguments in (["--help"], ["run", "--symbols", "1e5"]):
        seconds = statistics.median(command(*arguments)[0] for _ in range(options.rounds))
        print(f"owclink {' '.join(arguments)}: {seconds:.2f} s")


def memory(_: argparse.Namespace) -> None:
    from tempfile import TemporaryDirectory

    with TemporaryDirectory() as folder:
        jobs = {
            "run paper --symbols": ("1e7", "1e9"),
            "walk office --overwrite --seconds": ("1", "100"),
        }
        for words, lengths in jobs.items():
            out = ["--out", folder] if "walk" in words else []
            _, short, long = (command(*words.split(), n, *out)[1] for n in (lengths[0], *lengths))
            print(f"{words} {lengths}: {short:.0f} and {long:.0f} MB, ratio {long / short:.2f}")


def machine() -> str:
    system = f"{platform.platform()}, Python {platform.python_version()}"
    return f"{os.cpu_count()} cores of {llvmlite.binding.get_host_cpu_name()}, {system}"


def main() -> None:
    parts = {part.__name__: part for part in (peers, walks, sizes, ml, workers, start, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of: {', '.join(parts)}")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--gnuradio-python", default="/usr/bin/python3")
    parser.add_argument("--sionna-python", default=sys.executable)
    parser.add_argument("--ml-ebn0-db", type=float, default=206.3)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    print(machine())
    for name in options.parts or parts:
        print(f"\n== {name}", flush=True)
        parts[name](options)


if __name__ == "__main__":
    main()
