import numpy as np
import pytest

from owclink import Block, Flowgraph, blocks, modem, run_block
from owclink.runtime import RunReport, report
from owclink.transport.protocol import values
from tests.transport.kit import by_hand


class Negatives(Block):
    count = 0

    def work(self, samples):
        self.count += int((samples < 0).sum())
        return samples

    def warnings(self):
        if self.count:
            yield f"{self.count} samples were negative."


def graph_of(*chain, data=(-1.0, 0.6, -2.0, 0.7)):
    graph = Flowgraph()
    graph.chain(blocks.ArraySource(data), *chain, blocks.Probe())
    return graph


def test_a_users_warnings_are_in_the_report_and_its_text():
    result = graph_of(Negatives()).run()
    assert result.warnings == ("Negatives: 2 samples were negative.",)
    assert str(result).endswith("Warning from Negatives: 2 samples were negative.")
    assert graph_of(Negatives(), data=[1.0]).run().warnings == ()


def test_each_kind_is_logged_once_unless_quiet(caplog, monkeypatch):
    monkeypatch.setattr(report, "_logged", set())
    graph_of(Negatives()).run(quiet=True)
    assert "Warning from" not in caplog.text
    for count in (1, 20, 3000):
        graph_of(Negatives(), blocks.Led(), data=[-1.0] * count + [0.6]).run()
    assert [text.split(":")[0] for text in caplog.messages if "Warning" in text] == [
        "Warning from Negatives",
        "Warning from Led",
    ]


def test_a_split_run_has_the_same_warnings():
    def build():
        far = blocks.Led()
        return graph_of(Negatives(), far), {"far": [far]}

    whole = build()[0].run().warnings
    assert len(whole) == 2
    held, result = by_hand(build)
    assert result.warnings == whole
    assert [f"Led: {text}" for text in held["Led"].warnings()] == [whole[1]]


def test_the_record_keeps_the_fields_of_the_first_release():
    sent = RunReport(1.0, 2.0, {}, {}, ("A: b.",))
    encoded = values.encode(sent)
    assert values.decode(encoded) == sent
    del encoded["later"]
    assert values.decode(encoded) == RunReport(1.0, 2.0, {}, {})


def test_the_name_stays_free_for_other_uses():
    class Parameter(Block):
        warnings: int
        other: int

        def work(self, samples):
            return samples * self.warnings

    class Helper(Negatives):
        def warnings(self, level):
            raise AssertionError

    class Counted(Negatives):
        def warnings(self):
            return 3

    class OwnList(blocks.Led):
        def start(self):
            self.warnings = ["mine"]

    block = Parameter(1, 2)
    graph = graph_of(block, Helper(), Counted(), OwnList())
    graph.change(block, warnings=-1)
    assert [text.split(" of")[0] for text in graph.run().warnings] == ["OwnList: 100%"]


def test_a_method_that_raises_loses_no_result():
    class Broken(Negatives):
        def warnings(self):
            yield str(1 / 0)

    output = run_block(Broken(), [1.0])
    assert output.data.tolist() == [[1.0]]
    assert "ZeroDivisionError" in output.report.warnings[0]


@pytest.mark.parametrize("kind", [blocks.Led, blocks.Dac, blocks.Adc])
def test_the_share_clipped(kind):
    samples = [[0.6, 0.9], [0.7, 0.5], [0.8, 0.45], [0.6, 2.0]]
    (warning,) = run_block(kind((0.5, 0.8)), samples).report.warnings
    assert warning.startswith(f"{kind.__name__}: 37.5% of the values (3 of 8) were clipped")
    assert not run_block(kind((0.0, 2.0)), samples).report.warnings


def counted(received, sent, chunk=None, **options):
    counter = blocks.BerCounter(**options)
    return " ".join(run_block(counter, received, sent, rate_hz=1e3, chunk=chunk).report.warnings)


def random_bits(items, ones=0.5, seed=0):
    return (np.random.default_rng(seed).random((items, 2)) < ones).astype(np.uint8)


@pytest.mark.parametrize(("delay", "chunk"), [(1, None), (-3, 999), (16_000, None)])
def test_a_delay_gets_the_hint_to_align(delay, chunk):
    sent = random_bits(40_000)
    received = np.roll(sent ^ random_bits(40_000, 0.1, 1), delay, axis=0)
    said = counted(received, sent, chunk)
    assert f"delay of {delay:,} items" in said
    assert "align=True" in said


def test_a_dark_link_gets_no_hint():
    assert not counted(random_bits(9000, seed=1), random_bits(9000))
    assert not counted(random_bits(9000, 0), random_bits(9000, 0.35))
    assert not counted(random_bits(0), random_bits(0))
    assert "No delay" in counted(random_bits(9000, seed=1), random_bits(9000), align=True)


def test_slips_are_reported():
    sent = random_bits(30_000)
    assert "count of slips is 1" in counted(np.delete(sent, 9000, axis=0), sent, align=True)


def test_lost_frames_are_reported():
    signals = modem.flim(leds=1, order=1)
    frame = modem.Frame(signals, symbols=1000)

    class Shadow(Block):
        def work(self, samples):
            frames = (self.first_item + np.arange(len(samples))) // frame.symbols
            return samples * (frames != 4)[:, None]

    bits, errors, graph = blocks.BitSource(), blocks.BerCounter(), Flowgraph()
    sender = [bits, blocks.Mapper(signals), blocks.Framer(frame), Shadow(), blocks.Awgn(sigma=1e-3)]
    receiver = [blocks.PilotReceiver(frame), blocks.MlDetector(signals), blocks.Demapper(signals)]
    graph.chain(*sender, *receiver, errors)
    graph.connect(bits, errors.reference)
    said = str(graph.run(items=10 * frame.payload))
    assert f"BerCounter: 10% of the bits ({frame.payload}) were in frames" in said
