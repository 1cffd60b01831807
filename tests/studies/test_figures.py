import csv
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

from owclink import blocks, studies
from owclink.errors import InputError, OwclinkError
from owclink.runtime import run_block
from owclink.scenario import load_scenario
from owclink.studies.plots.words import label_of

PAPER = load_scenario("paper")


@pytest.fixture(scope="module")
def sweep():
    curves = {name: {"seed": seed} for seed, name in enumerate(["a", "<b>$1$", "c"])}
    return studies.sweep(PAPER, [210, 240], curves=curves, symbols=1000, workers=1)


@pytest.fixture(scope="module")
def walk():
    return studies.walk(PAPER.changed({"noise.ebn0_db": 200, "symbol_rate_hz": 1e5}), 0.1)


def test_a_figure_is_the_users_to_change_and_save(sweep, tmp_path):
    before = dict(matplotlib.rcParams.items())
    with matplotlib.rc_context({"font.size": 14}):
        assert sweep.plot().axes[0].xaxis.label.get_fontsize() == 14
    figure = sweep.plot()
    figure.savefig(tmp_path / "mine.pdf")
    assert b"/Type3" not in (tmp_path / "mine.pdf").read_bytes()  # which publishers refuse
    assert figure.axes[0].get_xticklabels()[0].get_fontsize() == 9
    assert dict(matplotlib.rcParams.items()) == before
    with pytest.raises(InputError, match=r"suffix of a\.pgn"):
        sweep.plot(tmp_path / "a.pgn")


def test_a_picture_goes_on_the_users_axes_and_leaves_the_rest_alone(sweep):
    left, right = (figure := Figure()).subplots(1, 2)
    assert sweep.plot(ax=left) is figure
    assert left.get_ylabel() == "Bit error rate" and left.get_legend()
    assert not (right.lines or figure.legends or figure.texts)
    with pytest.raises(InputError, match="one matplotlib Axes"):
        sweep.plot(ax=[left, right])
    with pytest.raises(InputError, match="ax=axes"):
        sweep.plot(left)


def test_no_triangle_hides_another_or_claims_too_much(sweep):
    figure = sweep.plot()
    figure.draw_without_rendering()
    marks = [line for line in figure.axes[0].lines if line.get_marker() == "v"]
    heights = sorted(mark.get_transform().transform(mark.get_xydata())[0, 1] for mark in marks)
    assert len(marks) == 3 and np.diff(heights).min() >= marks[0].get_ms() * figure.dpi / 72
    bound = figure.axes[0].transData.transform([240, sweep.points[1].ber_high])[1]
    assert heights[0] == pytest.approx(bound)


def test_axes_carry_words_and_units():
    result = studies.sweep(PAPER, [60, 80], key="photodiodes.fov_deg", method="exact")
    assert result.plot().axes[0].get_xlabel() == "Photodiode field of view (degrees)"
    assert label_of("symbol_rate_hz") == "Symbol rate (Hz)"
    assert label_of("photodiodes.responsivity_a_per_w") == "Photodiode responsivity (A/W)"


def test_the_walk_for_a_paper_has_no_headline_and_shows_goodput_over_outages(walk):
    figure = walk.plot(for_paper=True)
    assert not figure.get_suptitle() and figure.get_figwidth() == 7.16
    [path] = (plan := figure.axes[0]).collections
    [rims] = [line for line in plan.lines if line.get_label() == "outage"]
    assert len(rims.get_xdata()) == walk.in_outage.sum() > 0 and rims.zorder < path.zorder


@pytest.mark.slow
def test_tables_are_those_of_the_files(sweep, tmp_path):
    sweep.save(tmp_path, figure_formats=["svg"])
    assert {file.name for file in tmp_path.iterdir()} == {*sweep.FILES, "sweep.svg"}
    rows = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    frame = sweep.to_pandas()
    assert list(frame) == list(rows[0])
    assert frame["bit_errors"].tolist() == [int(row["bit_errors"]) for row in rows]


def test_every_kind_of_table_goes_to_pandas_and_none_needs_it(walk, monkeypatch):
    run = studies.run(PAPER, 100)
    assert run.to_pandas()["bits"].tolist() == [800]
    assert walk.to_pandas()["bit_errors"].sum() == walk.counts.bit_errors
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert run.table()["symbols"] == [100]
    with pytest.raises(OwclinkError, match="needs pandas"):
        run.to_pandas()


def scope_figure(scope, data, **options):
    run_block(scope, data, rate_hz=1e6)
    return scope.plot(**options)


def test_a_scope_draws_its_thresholds_in_the_unit_of_its_axis():
    scope = blocks.LevelScope(levels=[0, 2e-5, 6e-5], quantity="Current", unit="A")
    axes = Figure().subplots()
    scope_figure(scope, np.tile([[0, 2e-5], [0, 6e-5]], (9, 1)), lane=1, ax=axes)
    assert axes.get_xlabel() == "Current (µA)" and axes.get_title() == "Lane 1"
    assert [line.get_xdata()[0] for line in axes.lines] == pytest.approx([10, 40])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["Waveform", "Eye", "Level", "Spectrum"])
@pytest.mark.parametrize(
    "data",
    [np.zeros((600, 1)), np.ones((1, 3)), np.exp(1j * np.arange(1800.0)).reshape(-1, 3)],
    ids=["dark", "one item", "complex"],
)
@pytest.mark.filterwarnings("error")
def test_a_scope_draws_whatever_it_has_seen(kind, data):
    options = {"levels": [1, 1j, -1, -1j]} if kind == "Level" and data.dtype.kind == "c" else {}
    figure = scope_figure(getattr(blocks, f"{kind}Scope")(unit="$_$", **options), data)
    figure.draw_without_rendering()
    assert any(axes.has_data() or axes.texts for axes in figure.axes)
