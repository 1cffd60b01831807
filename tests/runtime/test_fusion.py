"""A fused chain gives what its blocks give one by one."""

import math
from itertools import pairwise

import numpy as np
import pytest

from owclink import Block, CompiledBlock, Flowgraph, blocks, modem, optics, run_block, studies
from owclink.errors import BlockError, InputError
from owclink.runtime import Tag, fusion
from owclink.scenario import load_scenario

RATE_HZ = 1e6
CURVE = optics.LedCurve([0, 0.4, 0.6, 0.9], [0, 0.4, 0.58, 0.8])


@pytest.fixture
def chains(monkeypatch):
    """The names of the blocks of each chain that is made."""
    made, make = [], fusion.Chain.__init__

    def spy(self, workers, strides):
        made.append([worker.block.name for worker in workers])
        make(self, workers, strides)

    monkeypatch.setattr(fusion.Chain, "__init__", spy)
    return made


class Drifting(blocks.VaryingChannel):
    size: int = 2

    def gains_at(self, times_s):
        return np.eye(self.size) + 0.2 + 0.1 * np.sin(300 * times_s)[:, None, None]


class Passing(Block):
    def work(self, chunk):
        return chunk


class Prompter(Block):
    """Asks for another level of noise at every 700th item."""

    def work(self, chunk):
        for row in range(-self.first_item % 700, len(chunk), 700):
            self.send("sigma", 0.02 + 1e-6 * (self.first_item + row), at=row)
        return chunk


def random_link(seed, **running):
    """All that a link with a random choice of compiled blocks, changes and tags puts out."""
    random = np.random.default_rng(seed)

    def one_of(*options):
        return options[random.integers(len(options))]

    signals = one_of(
        modem.flim(3, 3),
        modem.flim(2, 2),
        modem.gsm2(4, 4, active=2),
        modem.from_vectors([[0, 0.8], [0.8, 0], [0.5, 0.5], [0.8, 0.7]]),
    )
    size, data = signals.leds, random.integers(0, 2, (5000, signals.bits), np.uint8)
    tags = [Tag(int(item), "note", int(item)) for item in random.integers(0, 5000, 4)]
    noise, diode, prompter = blocks.Awgn(sigma=0.03), blocks.Photodiode(0.9, 0.01), Prompter()
    link = [
        blocks.Mapper(signals, rate_hz=RATE_HZ),
        one_of(blocks.Dac(), blocks.Dac((0, 0.79), 6)),
        one_of(blocks.Led(), blocks.Led((0.5, 0.75)), blocks.Led(curve=CURVE)),
        one_of(
            blocks.MatrixChannel(np.eye(size) + 0.1),
            Drifting(size, step_s=7.7e-4, smooth=one_of(False, True)),
        ),
        diode,
        noise,
        blocks.ShotNoise(),
        one_of(blocks.Adc((0, 1), 8), blocks.Adc((0, 4), 7, gain_control_s=9.1e-4)),
        one_of(blocks.MmseEqualiser, blocks.ZfEqualiser)(signals),
        blocks.Slicer(signals),
        blocks.Demapper(signals),
    ]
    link.insert(random.integers(1, len(link)), one_of(Passing(), prompter))
    graph, bits, middle = Flowgraph(seed), blocks.ArraySink(), blocks.ArraySink()
    graph.chain(blocks.ArraySource(data, tags=tags), *link, bits)
    graph.connect(link[random.integers(len(link))], middle)
    graph.change(diode, at_s=random.uniform(0, 5e-3), offset_a=0.02)
    if prompter in link:
        graph.connect_messages(prompter, noise, latency_s=3e-4)

    def operator(env):
        yield env.timeout(2.345e-3)
        graph.change(diode, responsivity_a_per_w=0.8)

    if one_of(False, True):
        graph.process(operator)
    report = graph.run(quiet=True, **running)
    states = [(tag.item, tag.value.gain.tolist()) for tag in middle.tags if tag.key != "note"]
    counts = [(getattr(block, "clipped", 0), getattr(block, "outside", 0)) for block in link]
    items = {name: part.items for name, part in report.profile.items()}
    return (
        bits.data.tobytes(),
        middle.data.tobytes(),
        bits.tags,
        states,
        counts,
        items,
        (report.warnings),
    )


@pytest.mark.parametrize("seed", range(24))
def test_streams_tags_and_counts_are_the_same_fused_and_unfused(seed, chains):
    unfused = random_link(seed, fuse=False)
    assert chains == []
    assert random_link(seed) == random_link(seed, chunk=333) == unfused
    assert len(chains) >= 4


def test_a_scenario_counts_the_same_with_the_switch_off(chains, monkeypatch):
    scenario = load_scenario("paper", {"noise.ebn0_db": 212})
    fused = studies.run(scenario, 200_000, stop_after_errors=9_000)
    assert chains == [
        ["Mapper", "Led", "OpticalChannel", "Awgn", "MmseEqualiser", "Slicer", "Demapper"]
    ]
    monkeypatch.setenv("OWCLINK_FUSE", "0")
    assert studies.run(scenario, 200_000, stop_after_errors=9_000).counts == fused.counts
    assert len(chains) == 1
    assert fused.counts.symbols < 200_000
    assert all(fused.report.profile[name].seconds > 0 for name in chains[0])


def through(*link, data, **running):
    graph, sink = Flowgraph(), blocks.ArraySink()
    graph.chain(blocks.ArraySource(data), *link, sink)
    graph.run(quiet=True, **running)
    return sink.data


def test_a_subclass_with_its_own_work_is_not_fused(chains):
    class Louder(blocks.Photodiode):
        def work(self, powers):
            return super().work(np.ascontiguousarray(powers + 1))

    link = blocks.Photodiode(2), blocks.Photodiode(3), Louder(5), blocks.Photodiode(7)
    assert (through(*link, data=np.ones((9, 2))) == 245).all()
    assert chains == [["Photodiode", "Photodiode_2"]]


def test_a_block_inside_a_chain_may_end_its_stream(chains):
    class Quitter(blocks.Photodiode):
        def max_items(self):
            if self.first_item == 1234:
                self.finish()
            return 1234 - self.first_item

    link = blocks.Photodiode(2), Quitter(3), blocks.Photodiode(7)
    assert through(*link, data=np.ones(5000)).tolist() == [[42]] * 1234
    assert len(chains[0]) == 3


def test_a_chain_holds_as_many_items_as_its_queues_would(chains):
    class Whole(Block):
        group_items = 3000

        def work(self, chunk):
            return chunk

    graph, source, both = Flowgraph(), blocks.ArraySource(np.ones(6000)), blocks.Add()
    link = [source, *(blocks.Photodiode(2) for _ in range(4)), both]
    for before, after in pairwise(link):
        graph.connect(before, after, queue_items=700)
    graph.chain(source, Whole(), both.port("in1"))
    graph.chain(both, sink := blocks.ArraySink())
    graph.run(chunk=100)
    assert sink.data.tolist() == [[17]] * 6000
    assert len(chains[0]) == 4


def test_an_error_inside_a_chain_names_its_block_and_cause():
    bits = np.zeros((9000, 4), np.uint8)
    bits[8000, 1] = 7
    with pytest.raises(InputError, match=r"Mapper, at item .*: bits must be 0 or 1, not 7"):
        through(blocks.Mapper(modem.flim(2, 3)), blocks.Led(), data=bits)


class Saturation(CompiledBlock):
    limits: tuple = (0.7, 2)

    @staticmethod
    def each_value(value, limits):
        return limits[0] * math.tanh(limits[1] * value)


class Ramp(CompiledBlock):
    """The running sum of each lane and, in one more lane, the number of the item."""

    step: complex = 1.0

    def setup(self, stream):
        self.total = np.zeros(stream.lanes)
        return stream.like(lanes=stream.lanes + 1, dtype=np.complex128)

    @staticmethod
    def each_tile(samples, out, first_item, total, step):
        for item in range(len(samples)):
            for lane in range(len(total)):
                total[lane] += samples[item, lane]
                out[item, lane] = total[lane]
            out[item, -1] += (first_item + item) * step


@pytest.mark.parametrize("running", [{}, {"chunk": 777}, {"fuse": False}])
def test_users_compiled_blocks_agree_with_numpy(running, chains):
    data = np.random.default_rng(1).normal(size=(6000, 2))
    got = through(blocks.Photodiode(0.5), Saturation(), Ramp(1j), data=data, **running)
    assert got[:, :2] == pytest.approx(np.cumsum(0.7 * np.tanh(data), axis=0))
    assert (got[:, 2] == 1j * np.arange(6000)).all()
    assert len(chains) == running.get("fuse", True)


def test_a_compiled_blocks_setting_changes_at_its_item():
    graph, block, sink = Flowgraph(), Saturation(), blocks.ArraySink()
    graph.chain(blocks.ArraySource(np.ones(3000), RATE_HZ), blocks.Photodiode(9), block, sink)
    graph.change(block, at_s=2.5e-3, limits=(0.3, 2))
    graph.run()
    assert sink.data[:, 0] == pytest.approx([0.7] * 2500 + [0.3] * 500)


def test_a_compiled_block_sees_a_new_value_of_a_variable_from_outside():
    class Scaled(CompiledBlock):
        @staticmethod
        def each_value(value):
            return factor * value

    for factor in (2.0, 3.0):
        assert run_block(Scaled(), [1.0]).data == factor


class Faulty(CompiledBlock):
    fault: int = 0

    @staticmethod
    def each_tile(samples, out, first_item, fault):
        if first_item <= 5000 < first_item + len(samples):
            if fault == 0:
                out[len(out), 0] = 1
            elif fault == 1:
                out[0, 0] = math.inf
            else:
                raise ValueError("too hot")


@pytest.mark.parametrize("fuse", [False, True])
@pytest.mark.parametrize(("fault", "says"), [(0, "IndexError"), (1, "infinity"), (2, "too hot")])
def test_a_compiled_blocks_faults_are_errors(fault, says, fuse):
    with pytest.raises(BlockError, match=f"Faulty, at item .*{says}"):
        through(blocks.Photodiode(2), Faulty(fault), data=np.ones(6000), fuse=fuse)


def test_a_compiled_block_that_is_written_wrongly_says_how():
    with pytest.raises(InputError, match="must be a @staticmethod"):

        class Bound(CompiledBlock):
            def each_value(self, value):
                return value

    class Wordy(CompiledBlock):
        @staticmethod
        def each_value(value):
            return open(value)  # noqa: PTH123

    for block, says in [
        (CompiledBlock(), "needs either each_value or each_tile"),
        (Saturation([0.7, 2]), r"limits is \[0.7, 2\]; convert it in check"),
        (Wordy(), "numba cannot compile"),
    ]:
        with pytest.raises((InputError, BlockError), match=says):
            run_block(block, [1.0])


@pytest.mark.parametrize(("chunk", "seconds"), [(None, 0.1), (7, 0.005), (331, 0.03)])
def test_a_chain_runs_on_past_the_samplers_of_a_walks_moments(chunk, seconds, chains, monkeypatch):
    scenario = load_scenario("paper", {"symbol_rate_hz": 4e6, "report.step_s": 0.021})
    fused = studies.walk(scenario, seconds, chunk=chunk, quiet=True)
    assert [(chain[0], chain[-1]) for chain in chains] == [("Mapper", "Demapper")]
    monkeypatch.setenv("OWCLINK_FUSE", "0")
    unfused = studies.walk(scenario, seconds, quiet=True)
    assert len(chains) == 1 and len(fused.moments[0].time_s) > 100
    np.testing.assert_equal(list(map(vars, fused.moments)), list(map(vars, unfused.moments)))
