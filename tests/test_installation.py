"""The wheel and a git install work away from the checkout, beside a user's own blocks.py."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SCRIPT = """
import blocks, owclink
from owclink.flowgraphs.examples import still_link
assert blocks.MINE and owclink.blocks.BitSource
print(owclink.__file__)
still_link.main()
"""


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("way", ["wheel", "git"])
def test_an_installed_copy_does_the_main_job(way, tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    site, work, source = tmp_path / "site", tmp_path / "work", f"git+{ROOT.as_uri()}"
    if way == "wheel":
        clutter = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build")
        shutil.copytree(ROOT, tmp_path / "copy", symlinks=True, ignore=clutter)
        call(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", tmp_path / "copy")
        (source,) = tmp_path.glob("dist/*.whl")
    call(sys.executable, "-m", "pip", "install", "--no-deps", "--target", site, source)
    assert {path.name.split("-")[0] for path in site.iterdir()} == {"bin", "owclink"}
    assert (site / "owclink" / "py.typed").exists()

    # With the cache's own place taken, it is as good as read-only, even to root.
    for folder in list(site.rglob("__pycache__")):
        shutil.rmtree(folder)
        folder.touch()
    work.mkdir()
    (work / "blocks.py").write_text("MINE = True")
    (work / "script.py").write_text(SCRIPT)
    cache = tmp_path / "cache"
    environment = os.environ | {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(cache)}
    environment.pop("NUMBA_CACHE_DIR", None)
    there = {"cwd": work, "env": environment}
    walked = call(site / "bin" / "owclink", "walk", "--seconds", "0.2", "--json", **there)
    assert json.loads(walked)["goodput_bps"] > 0
    assert (work / "owclink-walk" / "walk.png").exists()
    assert (work / "owclink-walk" / "walk.html").exists()
    assert call(sys.executable, "script.py", **there).startswith(str(site))
