"""``run_split``, with real child processes."""

import ctypes
import os
import random
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from owclink import modem
from owclink.blocks.analogue.channel import OpticalChannel
from owclink.blocks.analogue.converters import Adc, Dac
from owclink.blocks.analogue.noise import Awgn
from owclink.blocks.analogue.optoelectronics import Led, Photodiode
from owclink.blocks.counting.counting import BerCounter
from owclink.blocks.general.bits import BitSource
from owclink.blocks.modulation.detection import MmseEqualiser
from owclink.blocks.modulation.mapping import Demapper, Mapper, Slicer
from owclink.errors import BlockError, PeerError
from owclink.mobility import Line
from owclink.optics import Leds, Photodiodes
from owclink.runtime import Flowgraph, Interrupted
from owclink.transport import run_part, run_split
from tests.transport.kit import Ramp, Scale, Tally, Trouble, free_port, is_running

pytestmark = pytest.mark.filterwarnings("error")
posix = pytest.mark.skipif(os.name != "posix", reason="needs Unix signals")

CORNERS = np.array([[1, 1, 0], [-1, 1, 0], [-1, -1, 0], [1, -1, 0]])
SYMBOLS = 400_000


def walking_link(**counting):
    signals = modem.flim(leds=4, order=3)
    leds = Leds(0.5 * CORNERS + [0, 0, 3])
    photodiodes = Photodiodes(0.01 * CORNERS, tilts_deg=[[30, 45 + 90 * n] for n in range(4)])
    walk = Line([0, 0, 1], [0.5, 0, 1], speed_m_s=1)
    chain = [
        BitSource(),
        Mapper(signals, rate_hz=1e6),
        Dac(),
        Led(),
        OpticalChannel(leds, photodiodes, walk),
        Awgn(ebn0_db=30, reference="receive"),
        Photodiode(),
        Adc(),
        MmseEqualiser(signals),
        Slicer(signals),
        Demapper(signals),
        BerCounter(trace_step_s=0.05, **counting),
    ]
    graph = Flowgraph(seed=1)
    graph.chain(*chain)
    graph.connect(chain[0], chain[-1].reference)
    return graph, chain


def counts(chain):
    counter = chain[-1]
    return counter.result, counter.trace.bit_errors.tolist()


@pytest.fixture(scope="module")
def alone():
    graph, chain = walking_link()
    graph.run(items=SYMBOLS)
    assert 1000 < chain[-1].result.bit_errors < 0.3 * chain[-1].result.bits
    return chain


@pytest.mark.parametrize("via", ["tcp", pytest.param("ipc", marks=posix)])
def test_the_link_cut_at_every_edge_at_once(alone, via):
    graph, chain = walking_link()
    report = run_split(graph, {"odd": chain[1::2]}, items=SYMBOLS, via=via)
    assert counts(chain) == counts(alone)
    assert np.array_equal(chain[8].state.gain, alone[8].state.gain)
    assert np.array_equal(chain[5].first_state.gain, alone[5].first_state.gain)
    assert list(report.profile) == list(graph.blocks)
    assert not any("random" in warning for warning in report.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("via", ["tcp", pytest.param("ipc", marks=posix)])
@pytest.mark.parametrize("edge", range(1, 12))
def test_the_link_cut_at_each_edge_in_turn(alone, edge, via):
    graph, chain = walking_link()
    run_split(graph, {"receiver": chain[edge:]}, items=SYMBOLS, via=via)
    assert counts(chain) == counts(alone)


@pytest.mark.slow
def test_a_counter_stops_three_children_at_the_same_error():
    graph, expected = walking_link(stop_after_errors=500)
    graph.run()
    graph, chain = walking_link(stop_after_errors=500)
    run_split(graph, {"tx": chain[:4], "air": chain[4:6], "rx": chain[6:]})
    assert counts(chain) == counts(expected)


def troubled(act):
    """Ramp → Trouble in a child → Tally here."""
    graph, trouble, tally = Flowgraph(), Trouble(act), Tally()
    graph.chain(Ramp(), trouble, tally)
    return graph, trouble, tally


@pytest.fixture
def children(monkeypatch):
    """The real processes that a run starts."""
    started = []

    class Noted(subprocess.Popen):
        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options)
            started.append(self.pid)

    monkeypatch.setattr(subprocess, "Popen", Noted)
    yield started
    assert started and not any(map(is_running, started))


def test_a_block_that_raises_in_a_child_is_named_and_results_are_kept(children):
    graph, trouble, tally = troubled(lambda: 1 / 0)
    with pytest.raises(BlockError, match="Trouble, at item 1,000 raised ZeroDivisionError"):
        run_split(graph, {"far": [trouble, tally]}, chunk=100)
    assert (tally.items, tally.pid) == (1000, children[0])


@posix
@pytest.mark.parametrize("how", ["SIGKILL", pytest.param("SIGSTOP", marks=pytest.mark.slow)])
def test_a_killed_or_frozen_child(children, how):
    def act():
        time.sleep(0.2)
        os.kill(os.getpid(), getattr(signal, how))

    graph, trouble, tally = troubled(act)
    cause = "was killed by SIGKILL" if how == "SIGKILL" else "is still there, .* for 1 s"
    words = rf"part 'far' has gone: its process {cause}\. No results came back for Trouble"
    with pytest.raises(PeerError, match=words):
        run_split(graph, {"far": [trouble]}, chunk=100, timeout_s=1)
    assert tally.items == 1000


@posix
@pytest.mark.slow
def test_a_child_that_holds_the_interpreter_lock_is_not_taken_for_dead(children):
    graph, trouble, tally = troubled(lambda: ctypes.PyDLL(None).sleep(2))
    run_split(graph, {"far": [trouble]}, items=2000, chunk=100, timeout_s=0.8)
    assert tally.items == 2000


def test_a_childs_standard_input_is_not_the_pipe_that_a_thread_waits_on(children):
    """On Windows, a library that looks at it as it loads would hang."""

    def look_and_leave():
        os._exit(7 if os.path.samestat(os.fstat(0), os.stat(os.devnull)) else 8)  # noqa: PTH116

    graph, trouble, _ = troubled(look_and_leave)
    with pytest.raises(PeerError, match="has gone: its process exited with code 7"):
        run_split(graph, {"far": [trouble]}, chunk=100)


class GlobalNoise(Scale):
    def setup(self, stream):
        self.gain = np.random.normal()  # noqa: NPY002

    def work(self, samples):
        self.drawn = [self.gain, np.random.normal(), random.random()]  # noqa: NPY002
        return samples


@pytest.mark.slow
def test_the_global_seed_reaches_each_part_and_no_two_draw_alike():
    def draws(seed=None):
        if seed is not None:
            np.random.seed(seed)  # noqa: NPY002
            random.seed(seed)
        graph, noises = Flowgraph(), [GlobalNoise(), GlobalNoise()]
        graph.chain(Ramp(), *noises, Tally())
        report = run_split(graph, {"a": noises[:1], "b": noises[1:]}, items=1, quiet=True)
        assert len(report.warnings) == 4
        assert report.warnings[0].startswith("part 'a': It drew from np.random")
        return np.array([noise.drawn for noise in noises])

    first, following, again = draws(1), draws(), draws(1)
    assert np.array_equal(first, again)
    assert np.unique([first, following]).size == 12
    assert np.array_equal(first[:, 0], np.random.RandomState(1).normal(size=2))


def test_a_child_that_cannot_load_the_graph_says_why(children):
    class Homesick:
        def __reduce__(self):
            return __import__, ("a_module_that_is_not_there",)

    graph, scale = Flowgraph(), Scale()
    graph.chain(Ramp(), scale, Tally())
    scale.extra = Homesick()
    with pytest.raises(PeerError, match=r"'far' cannot load the graph.*a_module_that_is_not_there"):
        run_split(graph, {"far": [scale]}, items=1)


@posix
def test_ctrl_c_brings_back_the_results_so_far(children):
    graph, tally = Flowgraph(), Tally()
    graph.chain(Ramp(), tally)

    def progress(time_s):
        if time_s:
            os.kill(children[0], signal.SIGINT)  # a terminal signals them all
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(Interrupted) as caught:
        run_split(graph, {"far": [tally]}, progress=progress)
    assert tally.items == caught.value.report.profile["Tally"].items > 0


SCRIPT = """
import os
from dataclasses import dataclass
import numpy as np
from owclink.runtime import Block, Flowgraph, Sink, record
from owclink.runtime.arrays import ArraySource
from owclink.transport import run_split

@record
@dataclass
class Peak:
    value: float

seen = []

class Apply(Block):
    function: object
    def work(self, samples):
        seen.append(len(samples))
        self.add_tag("peak", Peak(float(samples.max())))
        return self.function(samples)

class Last(Sink):
    def on_tag(self, tag):
        self.peak = tag.value
    def work(self, samples):
        self.value = samples[-1, 0]

factor = 3
graph, apply, last = Flowgraph(), Apply(lambda x: factor * x), Last()
graph.chain(ArraySource(np.arange(10.0)), apply, last)
run_split(graph, {"far": [apply]}, chunk=6)
print(last.value, last.peak, isinstance(last.peak, Peak), seen)
"""


def test_a_script_needs_no_guard_and_keeps_its_own_classes(tmp_path):
    (tmp_path / "mine.py").write_text(SCRIPT)
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "elsewhere" / "zmq.py").write_text("raise SystemExit('shadowed')")
    run = subprocess.run(
        [sys.executable, tmp_path / "mine.py"],
        cwd=tmp_path / "elsewhere",
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert (run.stdout, run.stderr) == ("27.0 Peak(value=9.0) True [6, 4]\n", "")


ORPHAN = """
import os, time
from owclink.runtime import Flowgraph, Sink
from owclink.runtime.arrays import ArraySource
from owclink.transport import run_split

class Stuck(Sink):
    def work(self, samples):
        print(os.getpid(), flush=True)
        time.sleep(600)

graph, stuck = Flowgraph(), Stuck()
graph.chain(ArraySource([1.0]), stuck)
run_split(graph, {"far": [stuck]}, via="tcp")
"""


@posix
@pytest.mark.slow
def test_a_busy_child_dies_with_its_parent():
    with subprocess.Popen([sys.executable, "-c", ORPHAN], stdout=subprocess.PIPE) as parent:
        child = int(parent.stdout.readline())
        parent.kill()
    deadline = time.monotonic() + 30
    while is_running(child) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not is_running(child)


HOST = """
import sys
from owclink.transport import run_part
from tests.transport.test_split import SYMBOLS, three_hosts
part, main, air = sys.argv[1:]
graph, _, parts = three_hosts()
run_part(graph, parts, part, {"main": main, "air": air}, items=SYMBOLS)
"""


def three_hosts():
    graph, chain = walking_link()
    return graph, chain, {"air": chain[2:8], "receiver": chain[8:]}


@pytest.mark.slow
def test_parts_started_by_hand_agree_on_the_graph_and_the_counts(alone, pytestconfig):
    ports = [str(free_port()) for _ in range(2)]
    hosts = [
        subprocess.Popen([sys.executable, "-c", HOST, part, *ports], cwd=pytestconfig.rootpath)
        for part in ("receiver", "air")
    ]
    try:
        graph, chain, parts = three_hosts()
        run_part(graph, parts, "main", {"main": ports[0], "air": ports[1]}, items=SYMBOLS)
        assert [host.wait(30) for host in hosts] == [0, 0]
    finally:
        for host in hosts:
            host.kill()
            host.wait()
    assert counts(chain) == counts(alone)
