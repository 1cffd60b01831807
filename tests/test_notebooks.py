"""What owclink's objects show in a notebook, and the notebook that it ships."""

from pathlib import Path
from xml.etree import ElementTree

import pytest

from owclink import Flowgraph, blocks, studies
from owclink.errors import InputError
from owclink.scenario import load_scenario

TOUR = Path(__file__).parents[1] / "docs" / "tour.ipynb"
MARKUP = "<script>alert(1)</script>"


@pytest.mark.slow
def test_the_tour_is_stored_bare_and_runs(tmp_path):
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(TOUR, as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in cells)
    client, bars = NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}), []
    process = client.process_message

    def keeping_bars(message, *rest):
        bars.append("<progress" in str(message["content"].get("data")))
        return process(message, *rest)

    client.process_message = keeping_bars
    client.execute()
    assert any(bars)
    assert not [out for cell in cells for out in cell.outputs if out.get("name") == "stderr"]
    scenario, power, graph, levels, table, figure = (cell.outputs[-1].data for cell in cells)
    assert "[photodiodes]" in scenario["text/html"] and "fov_deg = 60" in scenario["text/plain"]
    assert "data:image/png" in power["text/html"] and "LevelScope" in graph["image/svg+xml"]
    assert "image/png" in levels and "image/png" in figure and "SMX" in table["text/html"]


def test_assigning_to_a_key_points_to_changed():
    office = load_scenario("office")
    for section, name, key in [
        (office, "seed", "seed"),
        (office.noise, "ebn0_db", "noise.ebn0_db"),
        (office.room.reflectivity, "walls", "room.reflectivity.walls"),
    ]:
        with pytest.raises(InputError, match=rf'scenario\.changed\({{"{key}": 0}}\)'):
            setattr(section, name, 0)
    assert office == load_scenario("office")


def test_results_and_scenarios_show_their_values_and_keep_text_as_text():
    table = {"block": "SpectrumScope", "after": "adc", "unit": MARKUP}
    html = load_scenario("paper", {"custom.mine": table})._repr_html_()
    assert "SignalSet" not in html  # which is no key
    assert "[custom.mine]" in html and "&lt;script&gt;" in html and MARKUP not in html
    result = studies.run(load_scenario("paper", {"adc.range_a": [0, 1e-6]}), 1234, quiet=True)
    html = result._repr_html_()
    assert "1,234" in html and "Warning from Adc" in html and str(result.counts) in html


def test_a_graph_draws_every_block_and_arrow_even_in_a_loop():
    graph, add, delay = Flowgraph(), blocks.Add(), blocks.Delay().named(MARKUP)
    graph.chain(blocks.ArraySource([1.0]), add, delay, add.port("in1"))
    graph.connect_messages(delay, add, latency_s=0.5)
    drawn = ElementTree.fromstring(graph._repr_svg_())
    heights = {text.text: text.get("y") for text in drawn.findall("{*}text")}
    assert float(heights["ArraySource"]) < float(heights["Add"]) < float(heights[MARKUP])
    assert len(drawn.findall("{*}path")) == 4 and "0.5 s" in heights
    assert ElementTree.fromstring(Flowgraph()._repr_svg_()).find("{*}text") is None


def test_a_study_shows_a_bar_if_asked(monkeypatch, capsys):
    monkeypatch.setattr("owclink._support.progress._LINE_EVERY_S", -1)
    studies.floor_map(load_scenario("paper"), step_m=0.5, step_deg=90, workers=1, progress=True)
    with studies.progress_bar("Mine", total=4) as progress:
        progress(1)
    assert capsys.readouterr().err == "Mapping: 100%\nMine: 25%\n"
