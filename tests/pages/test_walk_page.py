"""walk.html: what it holds, and what a real browser makes of it."""

import base64
import json
import re
import time
import zlib
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from click.testing import CliRunner

from owclink import Block, mobility, optics, studies
from owclink.cli import main
from owclink.errors import OwclinkError
from owclink.scenario import load_scenario
from owclink.studies.pages import document, walk_page

MARKUP = "</script><img src=x onerror=window.hacked=1><!-- $body $$x$$ &amp;"


class Remarking(Block):
    remark: str = ""

    def work(self, samples):
        return samples

    def warnings(self):
        yield self.remark


@cache
def office():
    """At 0.5 s the user's body comes between the device and an LED."""
    return studies.walk(load_scenario("office"), 0.6, quiet=True)


def cheap(seconds, **changes):
    scenario = load_scenario("paper", {"symbol_rate_hz": 2000, "channel.step_s": 0.5} | changes)
    return studies.walk(scenario, seconds, quiet=True)


def unpacked(column):
    planes = np.frombuffer(zlib.decompress(base64.b64decode(column["deflated"])), np.uint8)
    dtype = np.dtype(column["dtype"])
    return planes.reshape(dtype.itemsize, -1).T.copy().view(dtype).ravel()


def saved(result, folder):
    result.save_page(folder / "walk.html")
    return (folder / "walk.html").as_uri()


def shown(page, name, within="#readout"):
    return page.inner_text(f'{within} dd[data-name="{name}"]')


def number(text):
    return float(re.match(r"\S+", text.replace("−", "-").replace("%", ""))[0])


def place_of(page, time_s, panel=0):
    """On the screen, of a time in one of the traces."""
    return page.evaluate(
        """([time_s, panel]) => {
            const view = player.traces.views[panel], box = view.el.getBoundingClientRect();
            const { x_scale, bbox } = view.frame;
            return [box.left + x_scale.compute(time_s), box.top + bbox.vcenter];
        }""",
        [time_s, panel],
    )


def spans(page):
    ends = "[view.frame.x_range.start, view.frame.x_range.end]"
    return np.array(page.evaluate(f"player.traces.views.map((view) => {ends})"))


def test_the_command_writes_a_page_that_holds_the_trace(tmp_path):
    options = ["paper", "--set", "symbol_rate_hz=1e5", "--seconds", "0.2", "--out", str(tmp_path)]
    done = CliRunner().invoke(main, ["walk", *options], catch_exceptions=False)
    assert "walk.html" in done.stderr
    text = (tmp_path / "walk.html").read_text(encoding="utf-8")
    data = json.loads(re.search(r'<script id="data"[^>]*>(.*?)</script>', text)[1])
    table = np.genfromtxt(tmp_path / "trace.csv", delimiter=",", names=True)
    for name in ("bits", "bit_errors", "outage"):
        np.testing.assert_array_equal(unpacked(data["trace"][name]), table[name])


def test_a_missing_bokeh_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(document.util, "find_spec", lambda name: None)
    with pytest.raises(OwclinkError, match="pip install bokeh"):
        cheap(0.1).save_page(tmp_path / "walk.html")


@pytest.mark.parametrize("share", [0, 0.002, 0.3, 1])
def test_thinning_loses_no_outage(share, monkeypatch):
    monkeypatch.setattr(walk_page, "MOST_ROWS", 50)
    result, random = (
        cheap(40, **{"channel.step_s": 10, "noise.ebn0_db": 300}),
        np.random.default_rng(1),
    )
    bad = np.repeat(random.random(1000) < share, 2) | (np.arange(2000) == 777) * bool(share)
    errors = bad * random.integers(1, 100, 2000)
    result = replace(result, trace=replace(result.trace, bit_errors=errors), moments=())
    data = walk_page.page_data(result)
    rows, runs = unpacked(data["trace"]["row"]), unpacked(data["outage_turns"]).reshape(-1, 2)
    assert [row for run in runs for row in range(*run)] == np.flatnonzero(bad).tolist()
    assert len(rows) <= 200
    np.testing.assert_array_equal(unpacked(data["trace"]["bit_errors"]), errors[rows])
    assert errors[rows].max() == errors.max()
    for start, end in runs if len(runs) <= 50 else ():
        assert {start, min(end, 1999), start + errors[start:end].argmax()} <= {*rows, 1999}


@pytest.mark.slow
def test_twenty_seconds_of_the_noisiest_levels_fit_in_five_megabytes(tmp_path):
    changes = {"symbol_rate_hz": 1e5, "receiver.detector": "zf", "noise.ebn0_db": 170}
    result = cheap(20, **changes)
    result.save_page(tmp_path / "walk.html")
    assert sum(moment.soft_a.size for moment in result.moments) >= 4e6
    assert 3e6 < (tmp_path / "walk.html").stat().st_size < 5e6


@pytest.mark.slow
def test_the_page_plays_zooms_and_picks_and_shows_what_the_result_holds(visit, tmp_path):
    result = office()
    trace, page = result.trace, visit(saved(result, tmp_path))
    for name, value in (("Goodput", result.goodput_bps), ("Its bound", result.goodput_bound_bps)):
        assert number(shown(page, name, "#totals")) == pytest.approx(value / 1e6, rel=1e-3)

    page.select_option("#speed", "0.2")
    began = time.monotonic()
    page.click("#play")
    page.wait_for_function("() => player.time_s > 0.1")
    page.click("#play")
    time_s = page.evaluate("player.time_s")
    assert time_s < 0.2 * (time.monotonic() - began)
    assert number(page.inner_text("#clock")) == pytest.approx(time_s, abs=1e-3)
    scenario = result.scenario
    people = mobility.cylinders(scenario.bodies(walking=True), [time_s])[0, :, :2]
    device = scenario.trajectory(walking=True).poses([time_s]).position_m[:, :2]
    centres = "(all) => all.map((one) => [+one.getAttribute('cx'), -one.getAttribute('cy')])"
    drawn = page.eval_on_selector_all("#people circle, #device", centres)
    np.testing.assert_allclose(drawn, np.vstack([people, device]), atol=0.005)

    start, end = place_of(page, 0.3), place_of(page, 0.58)
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()
    page.wait_for_function("() => player.traces.range.start > 0")
    np.testing.assert_allclose(spans(page), [[0.3, 0.58]] * 5, atol=0.003)
    page.mouse.move(*place_of(page, 0.5, panel=2))
    page.mouse.wheel(0, -100)
    page.wait_for_function("() => player.traces.range.start > 0.305")

    page.mouse.click(*place_of(page, 0.55, panel=1))
    page.wait_for_function("() => Math.abs(player.time_s - 0.55) < 0.002")
    row, mode = 27, trace.modes[27]
    assert page.inner_text("#stretch") == "From 0.540 s to 0.560 s"
    assert shown(page, "Bit errors") == f"{trace.bit_errors[row]:,} in {trace.bits[row]:,}"
    assert shown(page, "Mode at its start") == str(mode).replace("=", " = ")
    assert shown(page, "Condition number") == f"{trace.condition_db[row]:.1f} dB"
    for name, bits in (("Goodput", result.good_bits), ("Bound", trace.bound_bits)):
        assert number(shown(page, name)) == pytest.approx(bits[row] / 0.02 / 1e6, rel=1e-3)
    lit = page.eval_on_selector_all("#lamps circle", "(all) => all.map((one) => one.dataset.lit)")
    assert tuple(led for led in range(4) if lit[led] == "true") == mode.leds != (0, 1, 2, 3)

    page.click("#zoom-all")
    np.testing.assert_allclose(spans(page), [[0, 0.6]] * 5)
    page.fill("#scrub", "0.03")
    page.keyboard.press("ArrowRight")
    assert page.inner_text("#stretch") == "From 0.040 s to 0.060 s"

    page.click("#next-outage")
    moment = result.moments[np.flatnonzero(result.in_outage)[0]]
    assert page.inner_text("#verdict") == "Outage"
    assert page.evaluate("player.time_s") == moment.worst_s
    gain = moment.gains[np.searchsorted(moment.gain_time_s, moment.worst_s, "right") - 1]
    cells = [number(text) for text in page.locator("#gain td").all_inner_texts()]
    np.testing.assert_allclose(cells, 1e6 * gain.ravel(), atol=0.051)
    assert page.inner_text("#gain-unit").startswith("µA")
    for source, symbols in (("right", ~moment.wrong), ("wrong", moment.wrong)):
        drawn = page.evaluate(f"player.levels.{source}.data")
        symbols = symbols & ~np.isnan(moment.soft_a)
        np.testing.assert_allclose(drawn["y"], moment.soft_a[symbols], atol=2e-3)
        np.testing.assert_array_equal(np.rint(drawn["x"]), np.nonzero(symbols)[1])
    why = page.inner_text("#why")
    assert f"{moment.wrong.any(axis=1).sum()} crossed a threshold" in why and "body" in why
    page.click("#show-errors")
    assert np.abs(page.evaluate("player.levels.wrong.data.y")).min() > 10  # half of 21 mA


@pytest.mark.slow
def test_the_shadows_lie_where_the_optics_finds_them_and_a_narrow_page_fits(visit, tmp_path):
    scenario, page = office().scenario, visit(saved(office(), tmp_path), width=360)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    height_m = scenario.trajectory(walking=True).poses([0]).position_m[0, 2]
    points = np.random.default_rng(1).uniform(-2.4, 2.4, (3000, 2))
    scene = optics.Scene(scenario.scene.leds, optics.Photodiodes([[0, 0, 0]], fov_deg=90))
    bodies = mobility.cylinders(scenario.bodies(walking=True), [0])[0]
    true = scene.shadowed(np.column_stack([points, np.full(3000, height_m)]), None, bodies)[:, 0]
    drawn = page.evaluate(
        """(points) => points.map(([x, y]) => [...document.querySelectorAll("#shadows path")].map(
            (shadow) => shadow.isPointInFill(new DOMPoint(x, -y))))""",
        points.tolist(),
    )
    assert true.sum() > 200 and (true != drawn).sum() < 0.02 * true.sum()  # arcs are polygons


@pytest.mark.slow
def test_markup_stays_text_and_a_stand_in_for_the_detector_is_named(visit, tmp_path):
    table = {"block": Remarking, "after": "adc", "remark": MARKUP}
    result = cheap(0.5, **{"custom.own": table, "receiver.detector": "ml"})
    page = visit(saved(result, tmp_path))
    assert page.text_content("#description") == result.description
    assert MARKUP in page.text_content("#warnings")
    assert page.evaluate("[window.hacked, document.images.length]") == [None, 0]
    assert "no soft currents" in page.inner_text("#levels-note")


@pytest.mark.slow
def test_a_dark_measured_channel_with_no_place_has_a_page(visit, tmp_path):
    gains = np.eye(4) * np.array([1, 1, 0, 0])[:, None, None] * 1e-5
    table = np.column_stack([[0, 0.05, 0.051, 0.2], gains.reshape(4, -1)])
    names = ",".join(f"h_{diode}_{led}" for diode in range(4) for led in range(4))
    np.savetxt(tmp_path / "gains.csv", table, delimiter=",", header=f"time_s,{names}", comments="")
    changes = {"channel.gain_trace": str(tmp_path / "gains.csv"), "receiver.csi": "pilots"}
    changes |= {"symbol_rate_hz": 1e6, "frame.symbols": 2000, "channel.step_s": 0.001}
    page = visit(saved(cheap(0.2, **changes), tmp_path))
    page.fill("#scrub", "0.15")
    assert page.is_hidden("#plan") and shown(page, "Condition number") == "singular"
    assert "found no frame" in page.inner_text("#why")
    assert page.locator("#gain td").count() == 0


@pytest.mark.slow
def test_the_page_of_an_hour_is_small_and_leads_to_each_outage(visit, tmp_path):
    result = cheap(3600, **{"noise.ebn0_db": 226})
    url, starts = saved(result, tmp_path), np.flatnonzero(np.diff(result.in_outage * 1) > 0) + 1
    assert (tmp_path / "walk.html").stat().st_size < 15e6 and len(starts) > 1000
    page = visit(url)
    assert page.evaluate("player.traces.bands.data.x0.length") == len(starts) + result.in_outage[0]
    page.fill("#scrub", "1800")
    for start in starts[starts > 90_000][:3]:
        page.click("#next-outage")
        row = round(number(page.inner_text("#stretch").removeprefix("From ")) / 0.02)
        assert row >= start and result.in_outage[start : row + 1].all()
        assert shown(page, "Bit errors") == f"{result.trace.bit_errors[row]} in 320"
