"""Ordinary slips in users' programs either work or are reported."""

import os
import subprocess
import sys
import threading

import numpy as np
import pytest

from owclink import Block, Flowgraph, Group, blocks, run_block
from owclink.errors import GraphError, InputError
from owclink.runtime import Tag

DATA = np.linspace(0.5, 0.8, 12).reshape(6, 2)


class Amplifier(Group):
    gain: float = 1.0

    def wire(self, graph):
        graph.chain(self, blocks.Gain(self.gain), self)


def output(block, assign=dict):
    graph, sink = Flowgraph(), blocks.ArraySink()
    graph.chain(blocks.ArraySource(DATA, 1e6), block, sink)
    assign()
    graph.run(quiet=True)
    return sink.data.tolist()


@pytest.mark.parametrize(
    ("kind", "name", "old", "new"),
    [
        (blocks.Gain, "gain", 1.0, 5.0),
        (blocks.MatrixChannel, "gain", np.eye(2), [[2, 0], [1, 2]]),
        (blocks.Photodiode, "responsivity_a_per_w", 1.0, 0.5),
        (blocks.Led, "watts_per_amp", None, 3.0),
        (blocks.Delay, "items", 1, 3),
        (blocks.Awgn, "sigma", 1.0, 0.0),
        (blocks.Adc, "range_a", None, (0, 0.6)),
        (blocks.LowPass, "poles_hz", [1e6], [1e5]),
        (blocks.FirFilter, "taps", [1.0], [0.5, 0.5]),
        (blocks.Head, "items", 1, 2),
    ],
)
def test_a_parameter_assigned_before_the_run_takes_effect(kind, name, old, new):
    early, late = kind(**{name: old}), kind(**{name: old})
    setattr(early, name, new)
    wanted = output(kind(**{name: new}))
    assert output(early) == output(late, lambda: setattr(late, name, new)) == wanted
    assert wanted != output(kind(**{name: old}))


@pytest.mark.parametrize("make", [np.array, list])
def test_a_parameter_edited_in_place_takes_effect(make):
    channel = blocks.MatrixChannel(make([[1, 0], [0, 1]]))
    channel.gain[0][0] = 0
    assert output(channel) == (DATA * [0, 1]).tolist()


def test_an_assignment_is_checked():
    diode = blocks.Photodiode()
    with pytest.raises(InputError, match=r"Photodiode: .* cannot be negative"):
        output(diode, lambda: setattr(diode, "responsivity_a_per_w", -1))


def test_a_group_takes_an_assignment_until_it_is_connected():
    early, late = Amplifier(), Amplifier()
    early.gain = 2.0
    assert output(early) == (2 * DATA).tolist()
    with pytest.raises(GraphError, match="gain was assigned after the group was connected"):
        output(late, lambda: setattr(late, "gain", 2.0))


class Gate(Block):
    """Stands for a pacer: it holds the stream at an item until it is opened."""

    def check(self):
        self.reached, self.opened = threading.Event(), threading.Event()

    def max_items(self):
        return None if self.opened.is_set() else 500 - self.first_item

    def wait(self, timeout_s):
        self.reached.set()
        self.opened.wait()

    def work(self, chunk):
        return chunk


@pytest.mark.parametrize("chunk", [None, 20])
@pytest.mark.parametrize(("at_s", "item"), [(None, 500), (0.7, 700)])
def test_a_change_from_another_thread_lands_at_the_blocks_own_time(chunk, at_s, item):
    graph, gate, gain, sink = Flowgraph(), Gate(), blocks.Gain(1.0), blocks.ArraySink()
    graph.chain(blocks.ArraySource(np.ones(3000), 1000), gate, gain, sink)
    thread = threading.Thread(target=graph.run, kwargs={"chunk": chunk}, daemon=True)
    thread.start()
    assert gate.reached.wait(30)
    graph.change(gain, at_s=at_s, gain=2.0)
    gate.opened.set()
    thread.join(30)
    assert sink.data[:, 0].tolist() == [1] * item + [2] * (3000 - item)


class ComplexNoise(Block):
    is_careful: bool = False

    def work(self, samples):
        other = self.random.child("q") if self.is_careful else self.random
        i, q = (r.normal(samples.shape, first_item=self.first_item) for r in (self.random, other))
        return samples + i + 1j * q


def test_two_equal_draws_in_one_call_are_reported():
    careless, careful = (run_block(ComplexNoise(c), np.zeros(99, complex), chunk=7) for c in (0, 1))
    (warning,) = careless.report.warnings
    assert warning.startswith("ComplexNoise: It drew random.normal twice")
    assert careful.report.warnings == ()


class LookAhead(Block):
    variable_rate = True
    held = np.empty((0, 1))

    def work(self, samples):
        both = np.concatenate([self.held, samples])
        self.held = both[-4:]
        return both[:-4]

    def flush(self):
        return self.held


class CarefulLookAhead(LookAhead):
    def on_tag(self, tag):
        self.add_tag(tag.key, tag.value, at=len(self.held))


def test_tags_that_overtake_held_items_are_reported_with_a_remedy_that_works():
    careless, careful = (
        run_block(kind(), np.arange(100.0), tags=[Tag(30, "on", 30)])
        for kind in (LookAhead, CarefulLookAhead)
    )
    assert "up to 4 items early" in careless.report.warnings[0]
    assert (careful.tags[0].item, careful.report.warnings) == (30, ())


def test_a_new_chunk_that_is_used_again_spoils_nothing():
    class Thrifty(Block):
        def start(self):
            self.buffer = self.new_chunk(10)

        def work(self, samples):
            self.buffer[: len(samples)] = samples
            return self.buffer[: len(samples)]

    class Whole(Block):
        group_items = 100

        def work(self, samples):
            return samples

    graph, sink = Flowgraph(), blocks.ArraySink()
    graph.chain(blocks.ArraySource(np.arange(100.0)), Thrifty(), Whole(), sink)
    graph.run(chunk=10)
    assert sink.data[:, 0].tolist() == list(range(100))


@pytest.mark.slow
@pytest.mark.parametrize(("pattern", "kept"), [("*.nbc", 0), ("*.nbi", 0), ("*.nbc", 99)])
def test_a_damaged_cache_is_compiled_again(pattern, kept, tmp_path):
    def compiles():
        program = "from owclink import *; import owclink.blocks as b; "
        program += "run_block(b.BitSource(lanes=1), items=8)"
        options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "check": True}
        done = subprocess.run([sys.executable, "-c", program], capture_output=True, **options)
        return b"Compiling" in done.stderr

    assert compiles()
    for file in tmp_path.rglob(pattern):
        file.write_bytes(file.read_bytes()[:kept])
    assert [compiles(), compiles()] == [True, False]
