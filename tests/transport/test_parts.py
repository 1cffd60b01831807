"""A split graph does what the whole one does. Parts run in threads here, which start at once."""

import time
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from operator import methodcaller

import numpy as np
import pytest

from owclink.blocks.general.basic import Delay, Head
from owclink.errors import BlockError, DeadlockError, GraphError, InputError, PeerError
from owclink.runtime import Block, Flowgraph, Sink
from owclink.runtime.arrays import ArraySink, ArraySource
from owclink.transport import create_key, run_part, run_split
from tests.transport.kit import (
    Mix,
    Pairs,
    Ramp,
    Scale,
    Steer,
    Tally,
    Trickle,
    by_hand,
    free_port,
    whole,
)


def scattered(graph, seed, together=()):
    """Each block in one of four parts, at random."""
    rng = np.random.default_rng(seed)
    homes = {name: rng.choice(["main", "a", "b", "c"]).item() for name in graph.blocks}
    for name in together:
        homes[name] = homes[together[0]]
    parts = {}
    for name, block in graph.blocks.items():
        if homes[name] != "main":
            parts.setdefault(homes[name], []).append(block)
    return parts


def marks(sink):
    return [(tag.item, tag.value.item, tag.value.matrix.tolist()) for tag in sink.tags]


@pytest.mark.parametrize("seed", range(8))
def test_loops_messages_tags_and_changes_survive_any_split(seed):
    def build():
        graph = Flowgraph(seed)
        # An odd rate makes ticks too large for a float, and for 64 bits.
        ramp, steered, steer = Ramp(1000.0000001234567, 3, tag_every=37), Scale(), Steer()
        mix, delay, fixed = Mix(), Delay(90), Scale()
        graph.connect(ramp, steered, queue_items=[1, 50, 1000][seed % 3])
        graph.chain(steered, mix, steer, fixed, Pairs(3), ArraySink())
        graph.chain(mix, delay, mix.port("b"))
        graph.connect_messages(steer, steered, latency_s=Fraction(1, 15), loss=0.3)
        graph.change(fixed, at_s=0.4, gain=-2.0)
        return graph, scattered(graph, seed)

    expected, alone = whole(build, items=800)
    blocks, report = by_hand(build, items=800, chunk=[None, 97, 7, 500][seed % 4])
    assert np.array_equal(blocks["ArraySink"].data, expected["ArraySink"].data)
    assert len(blocks["ArraySink"].data) == 266
    assert marks(blocks["ArraySink"]) == marks(expected["ArraySink"]) != []
    assert blocks["Scale"].gain == expected["Scale"].gain
    assert report.remainders == alone.remainders == {"Pairs.in": 2, "Mix.b": 90}
    assert report.simulated_seconds == alone.simulated_seconds
    assert [(n, p.items) for n, p in report.profile.items()] == [
        (n, p.items) for n, p in alone.profile.items()
    ]


@pytest.mark.parametrize("seed", range(6))
def test_a_process_finds_its_blocks_at_its_own_time(seed):
    logs = []

    def build():
        graph, scale, tally, log = Flowgraph(), Scale(), Tally(), []
        graph.chain(Ramp(), Pairs(7), scale, tally)
        logs.append(log)

        def operator(env):
            while True:
                yield env.timeout(0.1234)
                log.append((env.now, tally.items))
                scale.gain += 1
                graph.change(scale, at_s=env.now + 0.05, gain=tally.items)

        graph.process(operator, scale, tally)
        return graph, scattered(graph, seed, together=["Scale", "Tally"])

    expected, _ = whole(build, seconds=2)
    blocks, _ = by_hand(build, seconds=2, chunk=[None, 64][seed % 2])
    assert logs[1] == logs[0]
    assert len(logs[0]) == 16
    assert blocks["Tally"]._total == expected["Tally"]._total


@pytest.mark.parametrize("seed", range(6))
def test_stop_graph_ends_every_branch_where_one_process_would(seed):
    def build():
        graph, ramp = Flowgraph(), Ramp()
        graph.chain(ramp, Scale(), Tally(stop_at=1234).named("stopper"))
        graph.chain(ramp, Tally().named("beside"))
        graph.chain(Ramp(), Tally().named("apart"))
        return graph, scattered(graph, seed)

    blocks, _ = by_hand(build, chunk=100)
    expected, _ = whole(build, chunk=100)
    for name in ("stopper", "beside", "apart"):
        assert blocks[name].items == expected[name].items
    assert blocks["stopper"].items == 1234


def halt(block):
    block.stop_graph()


class Judge:
    def decide(self, block):
        halt(block)


class Stopper(Sink):
    """Has ``how`` called on it at item 1,200."""

    how: object = None

    def work(self, samples):
        if self.first_item == 1200:
            self.act()

    def act(self):
        self.how.decide(self) if hasattr(self.how, "decide") else self.how(self)


class ThroughAFunction(Stopper):
    def act(self):
        halt(self)


def with_a_sink_beside(make):
    def build():
        graph, ramp, stopper = Flowgraph(), Ramp(), make().named("stopper")
        graph.connect(ramp, stopper)
        graph.connect(ramp, Tally())
        return graph, {"far": [stopper]}

    return build


@pytest.mark.parametrize(
    "make",
    [ThroughAFunction, lambda: Stopper(Judge()), lambda: Stopper(lambda block: halt(block))],
    ids=["function", "object", "parameter"],
)
def test_stop_graph_is_foreseen_through_other_code(make):
    blocks, report = by_hand(with_a_sink_beside(make), chunk=100)
    expected, _ = whole(with_a_sink_beside(make), chunk=100)
    assert blocks["Tally"].items == expected["Tally"].items and not report.warnings


def test_a_stop_that_cannot_be_foreseen_is_warned_of():
    build = with_a_sink_beside(lambda: Stopper(methodcaller("stop_graph")))
    (warning,) = by_hand(build, chunk=100)[1].warnings
    assert warning.startswith("stopper: It called stop_graph") and "may_stop_graph" in warning


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("ending", ["head", "stop"])
def test_an_endless_source_ends_when_nothing_wants_more(seed, ending):
    def build():
        graph = Flowgraph()
        last = [Head(777), Tally()] if ending == "head" else [Tally(stop_at=777)]
        graph.chain(Ramp(), Scale(), *last)
        return graph, scattered(graph, seed)

    blocks, report = by_hand(build)
    assert (blocks["Tally"].items, blocks["Tally"]._total) == (777, 776 * 777 / 2)
    assert report.remainders == {}


def test_a_remainder_counts_items_that_never_crossed():
    def build():
        graph, mix, sink = Flowgraph(), Mix(), ArraySink()
        graph.chain(ArraySource(np.ones(10)), mix, sink)
        graph.connect(ArraySource(np.ones(5000)), mix.port("b"), queue_items=20)
        return graph, {"far": [mix, sink]}

    assert by_hand(build, chunk=10)[1].remainders == {"Mix.b": 4990}


def test_a_slow_part_holds_back_the_source_and_is_no_deadlock():
    def build():
        graph, ramp, trickle, tally = Flowgraph(), Ramp(), Trickle(), Tally()
        graph.connect(ramp, trickle, queue_items=300)
        graph.chain(trickle, Head(6000), tally)
        return graph, {"slow": [trickle], "end": [tally]}

    seen = []
    blocks, report = by_hand(build, chunk=100, progress=seen.append)
    assert blocks["Tally"].items == 6000
    assert report.profile["Ramp"].items < 9000
    assert seen == sorted(seen) and seen[-1] > 0


def test_a_deadlock_across_parts_says_who_waits_for_whom():
    def build():
        graph, mix, pairs, delay = Flowgraph(), Mix(), Scale(), Delay(3)
        pairs.group_items = 5
        graph.chain(Ramp(), mix, pairs, delay, mix.port("b"))
        graph.connect(mix, Tally())
        return graph, {"a": [pairs], "b": [delay]}

    with pytest.raises(DeadlockError) as caught:
        by_hand(build, items=100)
    assert "in part a, Scale.in waits for Mix.out: it has 3 items and needs 5" in str(caught.value)
    assert "in part main, Mix.b waits for Delay.out" in str(caught.value)


def test_a_tag_that_cannot_travel_names_its_block():
    class Odd(Block):
        def work(self, samples):
            self.add_tag("thing", object())
            return samples

    def build():
        graph, odd = Flowgraph(), Odd()
        graph.chain(Ramp(), odd, Tally())
        return graph, {"far": [odd]}

    with pytest.raises(InputError, match=r"Odd, at item 0: .*object cannot travel.*@record"):
        by_hand(build, items=10)


def test_a_process_that_raises_or_changes_a_far_block_is_reported():
    def build(act):
        graph, near, far = Flowgraph(), Scale(), Tally()
        graph.chain(Ramp(), near, far)

        def operator(env):
            yield env.timeout(0.5)
            act(graph)

        graph.process(operator, near)
        return graph, {"near": [near]}

    with pytest.raises(BlockError, match="part 'near' raised ZeroDivisionError"):
        by_hand(lambda: build(lambda graph: 1 / 0), seconds=1)
    with pytest.raises(GraphError, match="Tally runs in part 'main'"):
        by_hand(lambda: build(lambda g: g.change(g.blocks["Tally"], stop_at=3)), seconds=1)


def simple(seed=0, gain=1.0):
    graph, scale = Flowgraph(seed), Scale(gain)
    graph.chain(Ramp(), scale, Tally())
    return graph, {"far": [scale]}


def test_what_cannot_be_right_is_refused_before_the_run():
    def refused(match, arrange):
        graph, _ = simple()
        parts = arrange(graph, *graph.blocks.values())
        with pytest.raises(InputError, match=match):
            run_split(graph, parts, items=1)

    def idle(env):
        yield env.timeout(1)

    def peeking(graph, ramp, scale, tally):
        graph.process(lambda env: print(tally.items), scale)
        return {"a": [scale]}

    def holding(graph, ramp, scale, tally):
        scale.friends = {"next": tally}
        return {"a": [scale]}

    def locked(graph, ramp, scale, tally):
        scale.lock = ThreadPoolExecutor(1)
        return {"a": [scale]}

    refused("run already", lambda g, r, s, t: g.run(items=1) and {"a": [s]})
    refused("in both 'a' and 'b'", lambda g, r, s, t: {"a": [s], "b": [s]})
    refused("not a block of this graph", lambda g, r, s, t: {"a": [Scale()]})
    refused("has no block", lambda g, r, s, t: {"a": []})
    refused("maps a name", lambda g, r, s, t: [[s]])
    refused("must name the blocks", lambda g, r, s, t: g.process(idle) or {"a": [s]})
    refused("parts a and main", lambda g, r, s, t: g.process(idle, s, t) or {"a": [s]})
    refused("refers to Tally in part 'main'", peeking)
    refused("Scale runs in part 'a' but refers to Tally", holding)
    refused("Scale.lock cannot be copied", locked)


def two_hosts(main, far, port=None):
    """The outcome at each of two parts, given each one's differing arguments."""
    addresses = {"main": port or free_port()}

    def host(part, graph=None, delay_s=0, **options):
        time.sleep(delay_s)
        options = {"items": 100, "wait_s": 20} | options
        return run_part(*(graph or simple()), part, addresses, **options)

    with ThreadPoolExecutor(2) as pool:
        runs = [pool.submit(host, "main", **main), pool.submit(host, "far", **far)]
    return [run.exception() or run.result() for run in runs]


@pytest.mark.parametrize("late", [0, 1])
def test_hosts_start_in_any_order_with_a_key(tmp_path, late):
    key = create_key(tmp_path / "lab.key")
    options = [{"key_file": key, "delay_s": 0.3 * (late == host)} for host in (0, 1)]
    main, far = two_hosts(*options)
    assert main == far
    assert main.profile["Tally"].items == 100


@pytest.mark.parametrize(
    ("far", "words"),
    [
        (lambda: {"graph": simple(seed=1)}, "seed"),
        (lambda: {"graph": simple(gain=2.0)}, "parameters of Scale"),
        (lambda: {"items": 101}, "run length"),
    ],
)
def test_hosts_that_differ_are_refused_at_both_ends(far, words):
    assert all(f"differ in their {words}" in str(error) for error in two_hosts({}, far()))


@pytest.mark.parametrize("keys", [("one", "two"), ("one", None), (None, "one")])
def test_a_wrong_key_is_named_at_both_ends(tmp_path, keys):
    options = [{"key_file": key and create_key(tmp_path / key), "wait_s": 0.6} for key in keys]
    for error in two_hosts(*options):
        assert isinstance(error, PeerError)
        assert "different keys" in str(error)


@pytest.mark.parametrize(("part", "absent"), [("main", "far"), ("far", "main")])
def test_a_part_that_never_comes(part, absent):
    with pytest.raises(PeerError, match=f"part '{absent}'.* did not come within 0.2 s"):
        run_part(*simple(), part, {"main": free_port()}, items=1, wait_s=0.2)


def test_addresses_are_checked_before_any_socket_opens():
    with pytest.raises(InputError, match="addresses lacks 'main'"):
        run_part(*simple(), "far", {"far": 5555}, items=1)
    with pytest.raises(InputError, match="did you mean 'far'"):
        run_part(*simple(), "fra", {"main": 5555}, items=1)
