"""Against the real GNU Radio, in a process of its own."""

import json
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from owclink import modem
from owclink.blocks.counting.counting import BerCounter
from owclink.blocks.general.basic import Function
from owclink.blocks.general.bits import BitSource
from owclink.blocks.io.gnuradio import GnuRadioSink, GnuRadioSource
from owclink.blocks.modulation.detection import ZfEqualiser
from owclink.blocks.modulation.mapping import Demapper, Mapper, Slicer
from owclink.blocks.state import ChannelState, LinkBlock
from owclink.errors import PeerError
from owclink.runtime import Flowgraph, Tag
from owclink.runtime.arrays import ArraySink, ArraySource

ITEMS = 30_000
RECEIVING = {"push": "pull", "pub": "sub", "rep": "req"}
GAIN = 0.3 * np.eye(4) + 0.05 + 0.01 * np.arange(4)
SIGMA = 0.05
SENT_TAGS = [
    Tag(0, "count", 7),
    Tag(1, "text", "λ"),
    Tag(2, "nothing", []),
    Tag(3, "scalar", np.array(2.5)),
    Tag(4, "hollow", ([], {"a": []}, np.empty((0, 2)))),
    Tag(20_000, "moment", (2**40, 0.5, True, 1 - 2j)),
    Tag(ITEMS - 1, "weights", np.array([1.0, -2.0])),
]
AS_GNURADIO_PRINTS = [
    [0, "count", "7"],
    [1, "text", "λ"],
    [2, "nothing", "#()"],
    [3, "scalar", "{owclink:array #() #[2.500000000000000]}"],
    [4, "hollow", "{#() {owclink:dict {a #()}} {owclink:array {0 2} #[]}}"],
    [20_000, "moment", "{1099511627776 0.5 #t 1+-2i}"],
    [ITEMS - 1, "weights", "#[1.000000000000000 -2.000000000000000]"],
]
OWN_TAGS = [
    Tag(100, "rx_time", (3, 0.25)),
    Tag(101, "table", {"a": 1, "b": True}),
    Tag(102, "taps", np.float32([1, -2])),
    Tag(103, "phasors", np.complex64([1 - 2j])),
    Tag(104, "pair", ("λ", 2**40)),
]


def case(pattern="push", *, pass_tags=True, dtype="float32", vlen=3, sockets=1, key="", **more):
    shape = {"dtype": dtype, "vlen": vlen, "sockets": sockets}
    return {"pattern": pattern, "pass_tags": pass_tags, "key": key} | shape | more


ECHOES = {
    **{pattern: case(pattern) for pattern in RECEIVING},
    **{f"{pattern}-bare": case(pattern, pass_tags=False) for pattern in RECEIVING},
    **{f"{pattern}-lanes": case(pattern, vlen=1, sockets=2) for pattern in RECEIVING},
    **{f"{pattern}-complex": case(pattern, dtype="complex64", vlen=1) for pattern in RECEIVING},
    "pub-key": case("pub", key="ch0"),
    "int16": case(dtype="int16", pass_tags=False),
}
CASES = ECHOES | {
    "tags-on-there": case(),
    "tags-off-there": case(pass_tags=False),
    "channel": case(vlen=4, gain=GAIN.tolist(), sigma=SIGMA),
}


@pytest.fixture(scope="module")
def ask(gnuradio_python, tmp_path_factory):
    folder = tmp_path_factory.mktemp("gr")
    for index, settings in enumerate(CASES.values()):
        for side in ("in", "out"):
            lanes = range(settings["sockets"])
            settings[side] = [f"ipc://{folder}/{index}{side}{lane}" for lane in lanes]
    command = [gnuradio_python, "-I", Path(__file__).with_name("peer.py")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as gr:

        def answer(line):
            print(line, file=gr.stdin, flush=True)
            return gr.stdout.readline()

        try:
            assert answer(json.dumps(CASES)) == "ready\n"
            yield lambda name: json.loads(answer(name))
        finally:
            gr.kill()


def ends(name, items, **changes):
    settings = CASES[name]
    shared = {key: settings[key] for key in ("dtype", "pass_tags")}
    shared |= {"filter_key": settings["key"], "wait_s": 20}
    source = GnuRadioSource(
        settings["out"],
        pattern=RECEIVING[settings["pattern"]],
        lanes=settings["vlen"] * settings["sockets"],
        items=items,
        **shared | changes,
    )
    return GnuRadioSink(settings["in"], pattern=settings["pattern"], **shared), source


def echo(name, **changes):
    sink, source = ends(name, ITEMS, **changes)
    sent = np.random.default_rng(1).integers(-999, 999, (ITEMS, source.lanes)).astype(float)
    if sink.dtype == "complex64":
        sent = sent + 1j * sent[::-1]

    def once_subscribed(chunk):  # GNU Radio's PUB drops what it has before the subscription
        time.sleep(0.2 if sink.pattern == "pub" and not pause.first_item else 0)
        return chunk

    graph, pause, back = Flowgraph(), Function(once_subscribed), ArraySink()
    graph.chain(ArraySource(sent, tags=SENT_TAGS), pause, sink)
    graph.chain(source, back)
    graph.run()
    return sent, back, source


@pytest.mark.parametrize("name", ECHOES)
def test_samples_and_tags_pass_both_ways(ask, name):
    sent, back, source = echo(name)
    np.testing.assert_array_equal(back.data, sent + 1)
    seen = ask(name)
    for _ in range(100):  # its copy may lag behind its answer
        seen = seen if complex(*seen["sum"]) == sent.sum() else time.sleep(0.05) or ask(name)
    assert complex(*seen["sum"]) == sent.sum()
    tagged = CASES[name]["pass_tags"]
    assert seen["tags"] == (AS_GNURADIO_PRINTS if tagged else [])
    expected = sorted(SENT_TAGS + OWN_TAGS, key=lambda tag: tag.item) if tagged else []
    np.testing.assert_equal(back.tags, expected)
    assert (source.gaps, source.joined_at) == (0, 0)


@pytest.mark.parametrize("name", ["tags-on-there", "tags-off-there"])
def test_a_pass_tags_mismatch_names_the_setting(ask, name):
    theirs = CASES[name]["pass_tags"]
    with pytest.raises(PeerError, match=f"set pass_tags={theirs}"):
        echo(name, pass_tags=not theirs)


class KnownChannel(LinkBlock):
    def follow(self, state):
        assert isinstance(state, ChannelState) and state.symbols.bits == 4
        return state.mixed(GAIN).with_noise(SIGMA**2)

    def work(self, samples):
        return samples


def test_a_link_whose_channel_is_a_gnuradio_graph_decodes_as_theory_says(ask):
    symbols, signals = 100_000, modem.flim(leds=4, order=1)
    sink, source = ends("channel", symbols)
    graph, bits, errors = Flowgraph(seed=1), BitSource(), BerCounter()
    graph.chain(bits, Mapper(signals), sink)
    graph.chain(
        source, KnownChannel(), ZfEqualiser(signals), Slicer(signals), Demapper(signals), errors
    )
    graph.connect(bits, errors.reference)
    graph.run(items=symbols)

    deviations = SIGMA * np.linalg.norm(np.linalg.inv(GAIN), axis=1)
    expected = symbols * stats.norm.sf(0.4 / deviations).sum()
    assert errors.result.symbols == symbols
    assert abs(errors.result.bit_errors - expected) < 5 * np.sqrt(expected) < expected / 5
