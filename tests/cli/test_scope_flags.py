import json

import numpy as np
import pytest
from click.testing import CliRunner

from owclink import studies
from owclink.cli import main
from owclink.cli.scope_options import with_scopes
from owclink.flowgraphs.testbed.hardware_loop import Waveform
from owclink.scenario import load_scenario

ONE_LED = {"leds.positions_m": [[0, 0, 3]], "modulation.order": 1, "frame.symbols": 2000}


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def owclink(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


@pytest.mark.slow
def test_run_draws_a_scope_and_counts_the_same(tmp_path):
    run = "run --symbols 5000 --set noise.ebn0_db=210 --json"
    plain = json.loads(owclink(run).stdout)
    assert not list(tmp_path.iterdir())
    watched = json.loads(owclink(f"{run} --scope spectrum:led --figure-format pdf").stdout)
    assert watched["bit_errors"] == plain["bit_errors"] > 0
    names = {file.name for file in (tmp_path / "owclink-run").iterdir()}
    assert names == {"result.json", "scope-spectrum-led.png", "scope-spectrum-led.pdf"}


@pytest.mark.parametrize(
    ("flag", "cause"), [("eyes", "did you mean 'eye'"), ("eye:capture", "stage of --scope")]
)
def test_a_wrong_scope_is_refused(flag, cause):
    done = owclink(f"run --scope {flag}")
    assert done.exit_code == 2 and cause in done.stderr


def test_a_replay_shows_its_capture_at_the_true_rate():
    scenario = load_scenario("paper", ONE_LED | {"receiver.csi": "pilots"})
    waveform = Waveform(settle_symbols=500)
    np.save("capture.npy", waveform.samples(scenario, 4))
    watched = with_scopes(scenario, ["spectrum", "levels", "eye:capture"], replaying=True)
    result = studies.replay("capture.npy", watched, waveform=waveform)
    assert result.counts == studies.replay("capture.npy", scenario, waveform=waveform).counts
    spectrum, levels, eye = (scope.snapshot() for scope in result.custom.values())
    assert spectrum.frequency_hz[-1] == 20e6 and spectrum.unit == ""
    assert spectrum.density[0, spectrum.frequency_hz > 8.5e6].max() < 1e-3 * spectrum.density.max()
    assert eye.samples_per_symbol == 4 and levels.thresholds.tolist() == [0.4]


def test_a_replay_that_finds_no_frame_still_shows_why(tmp_path):
    np.save("noise.npy", np.random.default_rng(0).normal(size=(20_000, 1)))
    assert owclink("replay noise.npy --leds 1 --scope spectrum").exit_code == 1
    assert (tmp_path / "owclink-replay" / "scope-spectrum.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("channel classic", ["channel.svg", "impulse.csv"]),
        ("map classic --metric delay-spread --step-m 1 --workers 1", ["map.svg", "map.pdf"]),
        ("walk paper --seconds 0.02 --for-paper", ["walk.svg", "walk-paper.pdf", "walk-paper.svg"]),
    ],
)
def test_a_command_saves_its_pictures_in_the_format_asked_for(line, files, tmp_path):
    assert owclink(f"{line} --figure-format svg").exit_code == 0
    [folder] = tmp_path.iterdir()
    assert b"<svg" in (folder / files[0]).read_bytes()
    assert all((folder / name).stat().st_size for name in files)
