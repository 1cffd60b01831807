"""Every example runs, and the manual agrees with the code."""

import os
import re
import runpy
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import click
import pytest

from owclink import modem, studies
from owclink.cli import main
from owclink.scenario import PRESETS, load_scenario
from owclink.scenario.loading import parse_setting

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if examples(page, language)], ids=lambda page: page.name
    )


def commands(page):
    lines = "\n".join(examples(page, "sh")).replace("\\\n", " ").splitlines()
    words = [shlex.split(line.rstrip("& "), comments=True) for line in lines]
    return [line[1:] for line in words if line and line[0] == "owclink"]


def run_python(folder, *arguments):
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pages_with("python")
def test_the_python_of_a_page_runs(page, tmp_path):
    (tmp_path / "page.py").write_text("\n".join(examples(page, "python")), encoding="utf-8")
    run_python(tmp_path, "page.py")


@pages_with("sh")
def test_the_commands_of_a_page_have_real_flags_and_keys(page):
    for name, *arguments in commands(page):
        if name.startswith("--"):
            continue
        context = click.Context(main.commands[name])
        options, extra, _ = context.command.make_parser(context).parse_args(arguments)
        assert not extra
        if options.get("source") in PRESETS:
            settings = options.get("settings") or ()
            plugins = [ROOT / file for file in options.get("plugins") or ()]
            load_scenario(options["source"], dict(map(parse_setting, settings)), plugins=plugins)


def run_shell(page, folder):
    """Every line of the page's shell examples but ``make``, which is what runs these tests."""
    script = re.sub(r"^make.*", "", "\n".join(examples(page, "sh")), flags=re.M)
    folder.mkdir()
    (folder / "flowgraphs").symlink_to(ROOT / "flowgraphs")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with (folder / "log").open("w") as log:
        options = {"cwd": folder, "env": os.environ | {"PATH": path}, "stdout": log, "stderr": log}
        shell = subprocess.Popen(["bash", "-ec", script], start_new_session=True, **options)
        try:
            code = shell.wait(timeout=1800)
        finally:
            with suppress(ProcessLookupError):  # what the page left in the background
                os.killpg(shell.pid, signal.SIGKILL)
    assert code == 0, f"{page.name}: {(folder / 'log').read_text()}"


@pytest.mark.slow
@pytest.mark.parametrize("uses_ports", [False, True])
def test_the_commands_of_the_pages_run(uses_ports, tmp_path):
    """The pages that use a testbed's default ports take turns."""
    has_gnuradio = shutil.which("grcc") or os.environ.get("OWCLINK_REQUIRE_GNURADIO")
    for page in PAGES:
        names = [words[0] for words in commands(page)]
        if (
            names
            and ("testbed" in names) == uses_ports
            and (has_gnuradio or page.stem != "gnuradio")
        ):
            run_shell(page, tmp_path / page.stem)


def test_the_example_room_can_be_walked(tmp_path):
    for name, language in (("room.toml", "toml"), ("walk.csv", "csv")):
        (tmp_path / name).write_text(examples(ROOT / "docs" / "scenarios.md", language)[0])
    assert studies.walk(load_scenario(tmp_path / "room.toml"), 0.2).goodput_bps > 0


def test_the_example_signal_set_loads(tmp_path):
    (tmp_path / "set.json").write_text(examples(ROOT / "docs" / "modem.md", "json")[0])
    assert modem.load_set(tmp_path / "set.json").bits == 2


@pytest.mark.parametrize("name", ["still_link", "walk", "custom_block", "adaptive_link"])
def test_an_example_flowgraph_runs(name, tmp_path):
    assert "errors in" in run_python(tmp_path, ROOT / "flowgraphs" / "examples" / f"{name}.py")


def test_the_references_are_what_the_code_says():
    for page, text in runpy.run_path(ROOT / "docs" / "write_reference.py")["pages"]().items():
        assert page.read_text(encoding="utf-8") == text, "run: make reference"


def test_every_link_leads_somewhere_and_every_page_is_listed():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http|#)([^)#\s]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
