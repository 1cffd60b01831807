import json
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner

from owclink.cli import main
from owclink.flowgraphs.testbed.hardware_loop import Waveform
from owclink.scenario import load_scenario


def owclink(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.slow
def test_a_rehearsal_with_a_socket_a_lane_is_recorded_and_replayed(tmp_path):
    def sockets(option, side, lanes):
        return [word for n in range(lanes) for word in (option, f"ipc://{tmp_path}/{side}{n}")]

    shared = ["--leds", "2", "--photodiodes", "3", "--set", "symbol_rate_hz=1e6", "--pass-tags"]
    far = [*shared, *sockets("--send", "b", 3), *sockets("--receive", "a", 2), "--json"]
    near = [*shared, *sockets("--send", "a", 2), *sockets("--receive", "b", 3), "--pace"]
    command = [sys.executable, "-m", "owclink", "standin", *far, "--ac-corner-hz", "50"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as standin:
        try:
            kept = ["--record", tmp_path / "run", "--out", tmp_path / "out"]
            done = owclink("testbed", *near, "--symbols", "3e5", *kept)
            served = json.loads(standin.communicate(timeout=60)[0])
        finally:
            standin.kill()
    assert done.exit_code == 0 and "Underruns: " in done.stdout and "+100 ppm" in done.stdout
    live = json.loads((tmp_path / "out" / "result.json").read_text())
    assert np.shape(live["gain"]) == (3, 2)
    assert served["buffers_dropped"] >= len(live["drops"]) > 0

    again = json.loads(owclink("replay", tmp_path / "run", "--json").stdout)
    for field in ("bits", "bit_errors", "drops", "gain", "frames_intact", "scenario"):
        assert again[field] == live[field]
    assert "is the seed" in owclink("replay", tmp_path / "run", "--seed", "2").stdout
    refused = owclink("testbed", *near, "--record", tmp_path / "run")
    assert refused.exit_code == 2 and "exists already" in refused.stderr


def test_replay_takes_chosen_channels_of_a_npy_file(tmp_path, monkeypatch):
    scenario = load_scenario("paper", {"frame.symbols": 2000})
    samples = Waveform(5, settle_symbols=0).samples(scenario, 3)
    np.save(tmp_path / "a.npy", np.column_stack([np.ones(len(samples)), samples]))
    options = ["--set", "frame.symbols=2000", "--sample-rate-hz", "50e6", "--json"]
    options += [word for channel in (4, 3, 2, 1) for word in ("--channel", channel)]
    result = json.loads(owclink("replay", tmp_path / "a.npy", *options).stdout)
    assert (result["frames_intact"], result["bit_errors"]) == (2, 0)
    np.testing.assert_allclose(result["gain"], np.eye(4)[::-1], atol=0.01)
    options.remove("--json")
    monkeypatch.setattr("owclink.modem.waveform.clock_offset.MAX_UNCERTAINTY_PPM", 0)
    assert "too short to tell its offset" in owclink("replay", tmp_path / "a.npy", *options).stdout


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        (["testbed", "--wait-s", "0.1"], 1, "no peer came"),
        (["standin", "--wait-s", "0.1"], 1, "no peer came"),
        (["testbed", "--protocol", "owclink", "--wait-s", "0.1"], 1, "or raise --wait-s"),
        (["testbed", "--protocol", "owclink", "--big-endian"], 2, "--big-endian is for"),
        (["testbed", "--timeout-s", "0"], 2, "Error: --timeout-s must be at least 0.1"),
        (["testbed", "--rolloff", "0"], 2, "rolloff must be at least 0.1"),
        (["testbed", "--swing", "1", "0"], 2, "swing"),
        (["standin", "--noise", "nan"], 2, "noise must be a finite number"),
        (["standin", "--samples-per-symbol", "0"], 2, "samples-per-symbol"),
    ],
)
def test_failures_are_one_line(tmp_path, arguments, code, cause):
    addresses = ["--send", f"ipc://{tmp_path}/a", "--receive", f"ipc://{tmp_path}/b"]
    done = owclink(*arguments, *addresses)
    assert (done.exit_code, done.stdout) == (code, "")
    assert cause in done.stderr.splitlines()[-1]
