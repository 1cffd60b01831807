"""A stored scenario starts from the presets of its own format."""

import json
from pathlib import Path

import pytest

from owclink import blocks
from owclink.scenario import load_scenario, loading
from owclink.scenario.template import commented_scenario
from owclink.studies.testbeds import recorded_scenario

RELEASED = Path(__file__).parents[1] / "release" / "files"


@pytest.fixture
def presets_that_differ(monkeypatch):
    real = loading._preset
    monkeypatch.setattr(loading, "_preset", lambda n, v: real(n, v) | {"seed": 100 + v})


@pytest.mark.usefixtures("presets_that_differ")
@pytest.mark.parametrize(("table", "version"), [({"format_version": 1}, 1), ({}, 2)])
def test_every_kind_of_file_starts_from_its_own_presets(table, version, tmp_path):
    toml, result = tmp_path / "a.toml", tmp_path / "result.json"
    toml.write_text("".join(f"{k} = {v}\n" for k, v in table.items()) + 'preset = "office"')
    result.write_text(json.dumps({"scenario": table}))
    source = blocks.ReplaySource(RELEASED / "testbed")
    source.notes["testbed"]["scenario"] = table
    for scenario in (load_scenario(toml), load_scenario(result), recorded_scenario(source, {}, ())):
        assert scenario.seed == 100 + version
        assert scenario.changed({"seed": 1}).to_dict()["format_version"] == version


def test_a_new_file_says_its_version():
    assert "\nformat_version = 2\n" in commented_scenario("office")


def test_the_version_is_no_part_of_the_fingerprint():
    old = load_scenario("office", {"format_version": 1})
    assert old.changed({"format_version": 2}).fingerprint() == old.fingerprint()
