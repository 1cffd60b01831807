"""Every command says what it took each file for, and its result records that."""

import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from owclink import studies
from owclink.cli import main
from owclink.flowgraphs import Waveform
from owclink.scenario import load_scenario

SLOW = {"symbol_rate_hz": 1e5}
KEYS = {
    "user.trajectory": "walk.txt",
    "user.columns": "{time = 1, x = 2, y = 3, z = 4}",
    "user.time_unit": "MS",
    "user.length_unit": "mm",
    "user.up_axis": "Y",
}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("walk.txt").write_text("0 100 1200 0\n50 100 1200 -50\n")
    Path("walk.csv").write_text("t,x,y\n0,0,0\n0.05,0,0.05\n")
    Path("taps.csv").write_text("tick,h\n0,1e-6\n1,5e-7\n")


def call(*arguments, code=0, settings=None):
    sets = [word for pair in (settings or {}).items() for word in ("--set", "{}={}".format(*pair))]
    result = CliRunner().invoke(main, [*arguments, *sets], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def test_a_walk_prints_and_records_its_file_and_can_be_run_again():
    walked = call("walk", "paper", "--out", "a", settings=SLOW | KEYS)
    result = json.loads(Path("a/result.json").read_text())
    (line,) = result["read_as"]
    assert walked.stderr.count(f"Read {line}\n") == 1
    assert "columns 2, 3, 4 in mm (as set); y up (as set)" in line
    assert result["seconds"] == pytest.approx(0.05)
    again = load_scenario("a/result.json").trajectory(walking=True)
    assert again.poses(0.05).position_m.tolist() == [[0.1, 0.05, 1.2]]


def test_the_line_comes_before_a_refusal():
    Path("walk.csv").write_text("t,x_m,y_m\n0,0,0\n1,0,40\n")
    refused = call("walk", code=2, settings={"user.trajectory": "walk.csv"}).stderr
    assert refused.index("Read walk.csv as a table") < refused.index("leaves the room")


def test_a_user_far_from_every_led_is_refused_in_open_space():
    Path("walk.csv").write_text("t,x_m,y_m\n0,500,0\n1,501,0\n")
    refused = call("walk", "paper", code=2, settings={"user.trajectory": "walk.csv"})
    assert "from the LEDs; set origin_m or length_unit" in refused.stderr


def test_a_channel_names_the_scenarios_keys_and_records_its_file():
    settings = {"channel.impulse_response": "taps.csv"}
    assert "Give file_time_column" in call("channel", code=2, settings=settings).stderr
    settings["channel.file_time_column"] = "tick"
    assert "give file_time_unit" in call("channel", code=2, settings=settings).stderr
    result = call("channel", "--json", settings=settings | {"channel.file_time_unit": "ns"})
    assert json.loads(result.stdout)["read_as"] == [
        "taps.csv as an impulse response: links from column 'h'; time from column 'tick' in ns "
        "(as set); 1 photodiode and 1 LED; 2 taps, 1e-09 s apart"
    ]


def test_studies_record_the_files_of_every_curve_and_only_those_they_use():
    Path("led.csv").write_text("current (mA),power\n0,0\n1000,1\n")
    scenario = load_scenario("paper", SLOW | {"user.trajectory": "walk.csv"})
    curves = {"plain": {}, "curved": {"leds.curve": "led.csv"}}
    for result in (
        studies.ensemble(scenario, 1, curves=curves, workers=1),
        studies.sweep(scenario, curves=curves, walks=1, workers=1),
    ):
        names = [line.split()[0] for line in result.to_dict()["read_as"]]
        assert sorted(names) == ["led.csv", "walk.csv"]
    assert studies.run(scenario, 100).to_dict()["read_as"] == []


def test_replay_takes_any_table_and_names_its_own_flags():
    settings = {"frame.symbols": 2000}
    samples = Waveform(settle_symbols=0).samples(load_scenario("paper", settings), 3)
    table = np.column_stack([samples[:, ::-1], np.arange(len(samples)) * 25])
    np.savetxt("a.csv", table, "%.7g", ",", header="d,c,b,a,tick", comments="")
    flags = [word for name in ("a", "b", "2", "1") for word in ("--column", name)]
    flags += ["--time-unit", "ns"]
    assert "give --time-column" in call("replay", "a.csv", *flags, code=2).stderr
    done = call("replay", "a.csv", *flags, "--time-column", "tick", "--json", settings=settings)
    result = json.loads(done.stdout)
    assert (result["frames_intact"], result["bit_errors"]) == (2, 0)
    assert "4 lanes; 40000000 samples a second" in result["read_as"][0]
    assert f"Read {result['read_as'][0]}" in done.stderr
