"""--plugin and [custom.NAME], as a user meets them."""

import json
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from owclink.cli import main

PLUGIN = """
from owclink import Block

LEVEL = 1.0
print("loaded")

class Dim(Block):
    depth: float = 0.0

    def work(self, light):
        return light * (LEVEL - self.depth)
"""
SCENARIO = '[custom.dim]\nblock = "Dim"\nafter = "led"\n'
MINE = ["dim.toml", "--plugin", "dim.py"]


@pytest.fixture(autouse=True)
def in_a_folder_with_a_plugin(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    Path("dim.py").write_text(PLUGIN)
    Path("dim.toml").write_text(SCENARIO)


def call(*arguments, code=0):
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def document(*arguments):
    return json.loads(call(*arguments, "--json").stdout)


def test_a_result_names_its_block_and_runs_again_only_with_the_plugin():
    first = document(
        "run", *MINE, "--symbols", "3000", "--set", "custom.dim.depth=0.1", "--out", "a"
    )
    [record] = first["custom_blocks"]
    assert record.items() >= {"name": "dim", "block": "Dim", "after": "led"}.items()
    again = ["run", "a/result.json", "--symbols", "3000"]
    assert "--plugin" in call(*again, code=2).stderr
    assert document(*again, "--plugin", "dim.py")["bit_errors"] == first["bit_errors"] > 200
    assert document(*again, "--set", "custom.dim=none")["bit_errors"] < 100

    Path("dim.py").write_text(PLUGIN + "# edited")
    changed = call(*again, "--plugin", "dim.py", "--json")
    assert "Warning: the source of custom.dim (Dim) has changed" in changed.stderr
    assert json.loads(changed.stdout)["custom_blocks"][0]["source_hash"] != record["source_hash"]


def test_vary_and_curve_reach_a_blocks_parameters():
    options = ["--symbols", "3000", "--workers", "1", "--vary", "custom.dim.depth=0,0.1"]
    clear, dim = document("sweep", *MINE, *options)["points"]
    assert dim["ber"] > 5 * clear["ber"] and clear["theory"] is None
    curves = ["--curve", "with:", "--curve", "without: custom.dim=none"]
    mine, plain = document("sweep", *MINE, *options[:4], *curves)["points"]
    assert mine["bit_errors"] == plain["bit_errors"] > 0
    assert mine["theory"] is None and plain["theory"] > 0


@pytest.mark.parametrize("name", ["dim", "dim.Dim", "dim:Dim", "dim.py", "dim.py:Dim"])
def test_no_file_causes_an_import(name):
    Path("dim.py").write_text("open('ran', 'w').close()\n" + PLUGIN)
    table = {"custom": {"x": {"block": name, "after": "led"}}}
    Path("a.json").write_text(json.dumps({"scenario": table, "plugins": ["dim.py"]}))
    Path("a.toml").write_text(SCENARIO.replace("Dim", name))
    for file in ("a.json", "a.toml"):
        assert "--plugin" in call("run", file, code=2).stderr
    assert not Path("ran").exists()


def sets(*settings):
    return [word for setting in settings for word in ("--set", setting)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "--plugin", "gone.py"], "there is no plugin file 'gone.py'"),
        (["run", "--plugin", "raises.py"], "raises.py, line 2, raised ZeroDivisionError"),
        (["run", "--plugin", "dim.toml"], "raised NameError"),
        (["run", "dim.toml"], "there is no block 'Dim'; give the file that defines it with --plug"),
        (["run", *MINE, *sets("custom.dim.after=lde")], "no stage 'lde'; did you mean 'led'"),
        (["run", *MINE, *sets("custom.dim.after=none")], "one of before, after and replaces"),
        (["run", *MINE, *sets("custom.dim.after=3")], "custom.dim.after cannot be 3"),
        (["run", *MINE, *sets("custom.dim.dept=1")], "no parameter 'dept'; did you mean 'depth'"),
        (["run", *MINE, *sets("custom.dim.depth=deep")], "custom.dim.depth cannot be 'deep'"),
        (["run", *MINE, *sets("custom.dim.depth=nan")], "finite numbers"),
        (["run", *MINE, *sets("custom.dimm=none")], "did you mean 'dim'"),
        (["run", *MINE, *sets("custom.dim.depth=[1]")], "valid number"),
        (["run", *sets("custom.x.level=1")], "custom.x.block is missing"),
        (["run", *sets("custom.block=Gain")], "write [custom.NAME]"),
        (["run", *sets("custom=3")], "custom cannot be 3"),
        (["run", *sets("impairments.hiss=1")], "'impairments' is no section"),
        (["run", *sets("costum.x.block=Gain")], "did you mean 'custom'"),
        (["run", *sets("custom.x.block=SigmfSink", "custom.x.overwrite=true")], "may not set"),
        (["sweep", *MINE, "--ebn0", "210", "--method", "exact"], "block dim (Dim) after led"),
        (["sweep", *MINE, "--ebn0", "210", "--method", "importance"], "block dim (Dim) after led"),
        (["design", *MINE, "--goal", "labels"], "block dim (Dim) after led"),
        (["testbed", *MINE], "cannot run the custom block dim (Dim) after led"),
        (["map", *MINE, *sets("custom.dim.replaces=channel")], "which custom.dim replaces"),
        (
            ["sweep", *MINE, *sets("custom.dim.replaces=noise"), "--ebn0", "210"],
            "noise.ebn0_db has no effect while a custom block replaces the stage noise",
        ),
    ],
)
def test_a_mistake_gets_one_short_message(arguments, message):
    Path("raises.py").write_text("x = 0\n1 / x\n")
    lines = call(*arguments, code=2).stderr.splitlines()
    [error] = [line for line in lines if line != "loaded" and not line.startswith("Warning")]
    assert message in error and len(error) < 300
