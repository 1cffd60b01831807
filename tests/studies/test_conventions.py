import json
import math

import pytest
from click.testing import CliRunner
from scipy.stats import norm

from owclink import studies
from owclink.cli import main

ON_OFF = {"channel.gain": [[1.0]], "modulation.order": 1, "noise.reference": "receive"}
ON_OFF |= {"receiver.detector": "zf", "noise.ebn0_db": 8}
TEXTBOOK = {"noise.convention": "textbook"}


def on_off_ber(ebn0_db):
    return norm.sf(math.sqrt(10 ** (ebn0_db / 10)))


@pytest.mark.parametrize("method", ["montecarlo", "exact", "importance"])
@pytest.mark.parametrize(("convention", "loss_db"), [("textbook", 0), ("paper", 3.0103)])
def test_on_off_keying_meets_the_textbooks_formula(paper, method, convention, loss_db):
    scenario = paper.changed(ON_OFF | {"noise.convention": convention})
    options = {"symbols": 200_000, "stop_after_errors": None, "workers": 1}
    [point] = studies.sweep(scenario, [8], method=method, **options).points
    ber = on_off_ber(8 - loss_db)
    spread = 1e-4 if method == "exact" else 4 / math.sqrt(ber * 200_000)
    assert point.ber == pytest.approx(ber, rel=spread)
    assert point.theory == pytest.approx(ber, rel=1e-4)
    assert (point.ebn0_rx_db, point.ebn0_convention) == (pytest.approx(8), convention)


def test_a_map_follows_the_convention(paper):
    def mapped(settings):
        scenario = paper.changed({"noise.reference": "receive"} | settings)
        return studies.floor_map(scenario, "ber", step_m=9, step_deg=180, workers=1).values

    same_noise = mapped({"noise.ebn0_db": 110 + 10 * math.log10(2)})
    assert mapped(TEXTBOOK | {"noise.ebn0_db": 110}) == pytest.approx(same_noise, rel=1e-6, abs=0)
    assert mapped({"noise.ebn0_db": 110}) != pytest.approx(same_noise, rel=1e-6, abs=0)


def test_a_given_noise_is_reported_in_the_convention(paper):
    fixed = paper.changed({"noise.sigma_a": 1e-12})
    ours, theirs = studies.run(fixed, 1000), studies.walk(fixed.changed(TEXTBOOK), 1e-4)
    assert ours.ebn0_tx_db - theirs.ebn0_tx_db == pytest.approx(10 * math.log10(2))


@pytest.mark.parametrize("command", ["run --symbols 100", "sweep --ebn0 219 --method exact"])
@pytest.mark.parametrize(("convention", "n0"), [("paper", "sigma"), ("textbook", "2 sigma")])
def test_commands_say_which_n0_they_mean(command, convention, n0, tmp_path):
    arguments = [*command.split(), f"--set=noise.convention={convention}", f"--out={tmp_path}"]
    said = CliRunner().invoke(main, arguments).stdout
    assert f"N0 = {n0}^2" in said and "Eb/N0 219.00 dB transmit" in said
    saved = json.loads((tmp_path / "result.json").read_text())
    assert saved.get("points", [saved])[0]["ebn0_convention"] == convention
