import json
import re

import pytest
from click.testing import CliRunner

from owclink import Flowgraph, blocks, modem, studies
from owclink.blocks.clipping import Clipping
from owclink.cli import main
from owclink.flowgraphs.testbed.connection import ToWire
from owclink.runtime import report, run_block
from owclink.scenario import load_scenario
from owclink.studies import notices

# The ADC's range lies below every sample, so it clips all four values of each symbol.
BLIND = {"adc.range_a": [-2, -1]}


def is_a_warning(record):
    return not record.getMessage().startswith("Compiling")


@pytest.fixture(autouse=True)
def nothing_logged_yet(monkeypatch, caplog):
    monkeypatch.setattr(report, "_logged", set())
    caplog.handler.addFilter(is_a_warning)
    yield
    caplog.handler.removeFilter(is_a_warning)


def clipped(count, values=10**9):
    return notices.heard([f"Adc: {Clipping(count, values, 'its range; check range_a')}"])


@pytest.mark.parametrize("counts", [(1, 3), (16, 200_000_000), (7, 7), (1, 10**15)])
def test_a_sentence_of_clipping_is_read_back(counts):
    said = Clipping(*counts, "the range from 0.5 to 0.8 A; check it")
    assert Clipping.read(str(said)) == said


def test_the_same_clipping_is_a_note_beside_many_errors_and_a_warning_beside_few():
    warnings, [note] = notices.judged(clipped(16), wrong_symbols=8000, taps=5)
    assert not warnings and "is 16, which is few beside 8,000 wrong" in note and "check" not in note
    for wrong_symbols in (0, 16, 7999):
        [warning], notes = notices.judged(clipped(16), wrong_symbols, taps=5)
        assert not notes and "(16 of 1,000,000,000)" in warning


def test_runs_add_their_clipping_and_say_how_many_had_it():
    heard = notices.added(notices.added(clipped(1, 100), ()), clipped(5, 200))
    [warning], _ = notices.judged(heard, 0, 1, runs=3)
    assert warning.startswith("Adc: 2% of the values (6 of 300)") and "In 2 of 3 runs" in warning


def test_a_sweep_counts_every_batch_and_resumes_with_it(paper, tmp_path, caplog):
    options = {"symbols": 70_000, "stop_after_errors": 10**9, "workers": 1}
    options["checkpoint"] = tmp_path / "checkpoint.json"
    result = studies.sweep(paper.changed(BLIND), range(200, 205), **options)
    assert all("(280,000 of 280,000)" in point.warnings[0] for point in result.points)
    [merged] = result.warnings
    assert "likewise at 4 more of the 5 points" in merged
    assert caplog.messages == [f"Warning from {merged}"]
    assert studies.sweep(paper.changed(BLIND), range(200, 205), **options).warnings == (merged,)


def clipping_link(top_a, seed):
    signals, bits, errors = modem.flim(leds=1, order=1), blocks.BitSource(), blocks.BerCounter()
    graph = Flowgraph(seed)
    ends = blocks.Slicer(signals), blocks.Demapper(signals), errors
    graph.chain(
        bits, blocks.Mapper(signals), blocks.Awgn(sigma=0.01), blocks.Adc((-1, top_a)), *ends
    )
    graph.connect(bits, errors.reference)
    return graph, errors


def test_a_graph_sweep_has_the_warnings_of_each_point(caplog):
    result = studies.sweep_graph(clipping_link, [0.45, 2], symbols=1000, workers=1, quiet=True)
    assert [len(point["warnings"]) for point in result.to_dict()["points"]] == [1, 0]
    assert result.warnings[0].endswith("[At clipping_link, 0.45]") and not caplog.messages


@pytest.mark.parametrize(
    "command",
    [
        "run --symbols 1000 --profile",
        "walk paper --seconds 0.001 --profile",
        "sweep --ebn0 200,210 --symbols 1000 --workers 1",
        "ensemble paper --walks 2 --seconds 0.001 --workers 1",
        "map --metric ber --method montecarlo --symbols 100 --step-m 9 --step-deg 180 --workers 1",
    ],
    ids=lambda command: command.split()[0],
)
def test_each_command_says_a_warning_once_and_saves_it(command, tmp_path, caplog):
    arguments = [*command.split(), "--set", "adc.range_a=[-2, -1]", "--out", str(tmp_path)]
    said = CliRunner().invoke(main, arguments, catch_exceptions=False).output
    [saved] = json.loads((tmp_path / "result.json").read_text())["warnings"]
    assert saved.startswith("Adc: 100% of the values") and f"Warning from {saved}" in said
    assert said.count("clipped") == 1 and not caplog.messages


def test_a_walk_says_when_its_floor_is_too_crowded(caplog):
    def warnings(**settings):
        crowd = {"people.walking": 12, "people.give_way": True} | settings
        return studies.walk(load_scenario("paper", crowd), 0.001, quiet=True).warnings

    [warning] = warnings(**{"user.cell_radius_m": 0.5})
    assert re.match(r"People: For 100% of the walk, first at 0 s, .* too crowded", warning)
    assert not warnings(**{"user.cell_radius_m": 10}) and not caplog.messages


def test_samples_that_do_not_fit_the_wire_are_warned_of():
    [warning] = run_block(ToWire("int16"), [0.0, 4e4]).report.warnings
    assert warning.startswith("ToWire: 50% of the values (1 of 2) were clipped")
