"""The whole link against an independent implementation's exact BER, and the one-seed rule."""

import numpy as np
import pytest

from owclink import Flowgraph, Sink, blocks, studies
from owclink.errors import InputError
from owclink.flowgraphs import STAGES, Link, build_link
from owclink.scenario import load_scenario

CORNERS = np.array([[1, 1, 0], [-1, 1, 0], [-1, -1, 0], [1, -1, 0]])


@pytest.mark.parametrize(
    ("order", "spacing_m", "ebn0_db", "exact"),
    [
        (1, 0.1, 152, 0.10362),
        (1, 0.1, 206, 0.001072187),
        (3, 0.1, 207, 0.1037739),
        (3, 0.1, 219, 0.00091),
        (3, 0.02, 235, 0.1025119),
        (3, 0.02, 247, 0.0008103659),
    ],
)
def test_streamed_ber_is_the_exact_one(order, spacing_m, ebn0_db, exact):
    positions = CORNERS * spacing_m / 2 + [0, 0, 3]
    settings = {"modulation.order": order, "leds.positions_m": positions, "noise.ebn0_db": ebn0_db}
    result = studies.run(load_scenario("paper", settings), 10_000_000)
    counts = result.counts
    assert abs(counts.bit_errors - exact * counts.bits) < 4 * counts.squared_errors**0.5
    assert (counts.symbols, counts.bits) == (10**7, 4 * (order + 1) // 2 * 10**7)
    assert result.ebn0_tx_db == pytest.approx(ebn0_db)


class NoiseControl(Sink):
    """Turns the noise up while all is well, and down after errors."""

    inputs = ("in", "reference")
    group_items = 250
    ebn0_db = 212.0

    def work(self, received, sent):
        for row in range(0, len(sent), 250):
            errors = np.sum(received[row : row + 250] != sent[row : row + 250])
            self.ebn0_db += 1 if errors > 40 else -1
            self.send("ebn0_db", self.ebn0_db, at=row)


@pytest.mark.parametrize("kind", ["standing", "walking", "feedback"])
def test_counts_do_not_depend_on_the_chunk_size(kind):
    settings = {"noise.ebn0_db": 212, "symbol_rate_hz": 1e4, "channel.step_s": 0.013}
    scenario = load_scenario("paper", settings)

    def counts(chunk):
        link = build_link(scenario, walking=kind != "standing")
        if kind == "feedback":
            control = NoiseControl()
            link.graph.connect(link.receiver[-1], control)
            link.graph.connect(link.transmitter[0], control.port("reference"))
            link.graph.connect_messages(control, link.graph.blocks["Awgn"], latency_s=0.0031)
        link.graph.run(items=5000, chunk=chunk)
        assert kind != "feedback" or control.ebn0_db != 212
        return link.counter.result, link.counter.trace.bit_errors.tolist()

    default = counts(None)
    assert default[0].bit_errors > 100
    assert [counts(chunk) for chunk in (1, 97, 4096)] == [default] * 3


def test_a_probe_changes_nothing_and_a_seed_changes_the_noise():
    def counts(seed, probe):
        link, graph = build_link(load_scenario()), Flowgraph(seed)
        probes = [blocks.Probe()] if probe else []
        graph.chain(*link.transmitter, *probes, *link.analogue, *link.receiver, link.counter)
        graph.connect(link.transmitter[0], link.counter.reference)
        graph.run(items=100_000)
        return link.counter.result

    assert counts(1, probe=False) == counts(1, probe=True) != counts(2, probe=False)


def test_a_stop_after_errors_is_exact():
    results = [
        studies.run(load_scenario(), 10**12, stop_after_errors=100, chunk=chunk).counts
        for chunk in (97, None)
    ]
    assert results[0] == results[1]
    before = studies.run(load_scenario(), results[0].symbols - 1).counts
    assert before.bit_errors < 100 <= results[0].bit_errors


ADAPTIVE = {
    "receiver.csi": "pilots",
    "adaptation.enabled": True,
    "adaptation.latency_s": 1e-4,
    "frame.symbols": 2000,
    "noise.ebn0_db": 212,
}


def counted(link):
    link.graph.run(seconds=0.002)
    return link.counter.result


def kinds(link):
    return {name: [type(b).__name__ for b in own] for name, own in link.stages.items() if own}


def test_stages_list_every_block_in_stream_order():
    link = build_link(load_scenario())
    assert tuple(link.stages) == STAGES
    assert kinds(link)["detector"] == ["MmseEqualiser", "Slicer"]
    assert [b for own in link.stages.values() for b in own] == list(link.graph.blocks.values())


@pytest.mark.parametrize("settings", [{}, ADAPTIVE])
def test_a_link_made_from_lists_finds_its_stages(settings):
    scenario = load_scenario("paper", settings)
    built = build_link(scenario)
    by_hand = Link(scenario, built.transmitter, built.analogue, built.receiver, built.counter)
    assert kinds(by_hand) == kinds(built)
    assert counted(by_hand) == counted(build_link(scenario))


@pytest.mark.parametrize("settings", [{}, ADAPTIVE])
def test_the_lists_may_be_changed_anywhere(settings):
    scenario = load_scenario("paper", settings)
    link = build_link(scenario)
    link.transmitter[0] = blocks.BitSource()
    link.transmitter.insert(1, blocks.Function(np.copy))
    link.analogue[-2] = blocks.Awgn(ebn0_db=scenario.noise.ebn0_db)
    link.receiver.insert(0, blocks.Probe())
    assert counted(link) == counted(build_link(scenario))
    assert link.first_state.ebn0_db("transmit") == pytest.approx(scenario.noise.ebn0_db)


def test_a_stage_can_be_replaced():
    link = build_link(load_scenario()).replaced(noise=[blocks.Awgn(ebn0_db=207)])
    assert counted(link) == counted(build_link(load_scenario("paper", {"noise.ebn0_db": 207})))
    with pytest.raises(InputError, match="did you mean 'noise'"):
        link.replaced(nosie=[])


def test_a_tap_sees_a_stages_output_and_changes_nothing():
    scenario = load_scenario("paper", ADAPTIVE)
    link, samples, bits = build_link(scenario), blocks.ArraySink(), blocks.Probe()
    link.tap("adc", samples)
    link.tap("encoder", bits)
    assert counted(link) == counted(build_link(scenario))
    assert samples.data.shape == (20_000, 4)
    assert np.array_equal(samples.tags[0].value.gain, link.first_state.gain)
    assert bits.items == link.counter.result.symbols
