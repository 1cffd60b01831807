"""The hash follows what code does, and nothing else."""

import os
import subprocess
import sys
from functools import partial

import cloudpickle
import pytest

from owclink._support.code_hash import code_hash

NOTEBOOK = """
import enum, functools
import numba
import numpy as np
from owclink import Block, modem
from owclink.scenario import load_scenario

LEVEL, TAPS, NAMES = 0.25, np.arange(2000.0), {"a", "b", "c", "d"}
SIGNALS, SCENARIO = modem.flim(leds=2, order=1), load_scenario("paper", {"seed": 41})
UNUSED, RNG = 100, np.random.default_rng(40)

class Kind(enum.Enum):
    SOFT = 42

@functools.cache
def cached(x):
    return x + 43

@numba.njit
def compiled(x):
    return x + 44

def helper(x, scale=45, *, shift=46):
    return helper(x - 1) if x in {"p", "q", "r"} else [LEVEL * y for y in TAPS]

class Base(Block):
    def check(self):
        self.start_at = 47

class Hiss(Base):
    "Adds hiss."
    level: float = 48.0
    taps: list = [49]

    @property
    def twice(self):
        return 50 * self.level

    @staticmethod
    def fixed():
        return 51

    def work(self, samples):
        super().check()
        return np.sin(samples) + helper(1)  # a comment

def make(gain):
    def build(value, seed):
        "Builds it."
        data = gain, RNG, NAMES, Kind.SOFT, SIGNALS, SCENARIO
        return Hiss(), data, cached(1), compiled, lambda: 52
    return build

build = functools.partial(make(53), seed=54)
"""


def run(text):
    scope = {"__name__": "__main__"}
    exec(text, scope)
    return scope


def changed(old, new):
    assert NOTEBOOK.count(old) == 1
    return code_hash(run(NOTEBOOK.replace(old, new))["build"]) != code_hash(run(NOTEBOOK)["build"])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *((str(number), "99") for number in range(40, 55)),
        ("0.25", "0.26"),
        ("np.arange(2000.0)", "np.arange(2000.0) * (np.arange(2000) != 1000)"),
        ('"d"', '"e"'),
        ("np.sin", "np.cos"),
        ("LEVEL * y", "LEVEL / y"),
        ("order=1", "order=3"),
    ],
)
def test_a_change_in_anything_that_the_code_uses_changes_the_hash(old, new):
    assert changed(old, new)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("UNUSED, RNG = 100", "\n\n\nUNUSED, RNG = 101"),
        ("a comment", "another"),
        ("Adds hiss.", "Hisses."),
        ('"Builds it."', ""),
    ],
)
def test_comments_lines_and_unused_names_do_not_count(old, new):
    assert not changed(old, new)


def test_using_the_code_leaves_its_hash_alone():
    scope = run(NOTEBOOK)
    before = code_hash(scope["build"])
    scope["build"](1)
    assert scope["SCENARIO"].signals.mean.any()
    assert scope["SIGNALS"].mean.any()
    cloudpickle.dumps(scope["Hiss"]())
    assert code_hash(scope["build"]) == before


def test_another_process_agrees_whether_it_runs_the_text_or_unpickles_the_class():
    scope = run(NOTEBOOK)
    program = f"""{NOTEBOOK}
import pickle, sys
from owclink._support.code_hash import code_hash
print(code_hash(build), code_hash(pickle.load(sys.stdin.buffer)))"""
    printed = subprocess.check_output(
        [sys.executable, "-c", program],
        input=cloudpickle.dumps(scope["Hiss"]),
        env=os.environ | {"PYTHONHASHSEED": "7"},
    )
    assert printed.decode().split() == [code_hash(scope["build"]), code_hash(scope["Hiss"])]


@pytest.mark.parametrize(
    "text",
    [
        "import lab_tools\ndef build(): return lab_tools.gain()",
        "from lab_tools import gain\ndef build(): return gain()",
        "def build():\n from lab_tools import gain\n return gain()",
        "import lab_tools\ndef build(name): return getattr(lab_tools, name)()",
    ],
)
def test_a_helper_in_another_file_counts(text, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    hashes = []
    for gain in (1, 1, 2):
        (tmp_path / "lab_tools.py").write_text(f"GAIN = {gain}\ndef gain(): return GAIN")
        hashes.append(code_hash(run(text)["build"]))
        del sys.modules["lab_tools"]
    assert hashes[0] == hashes[1] != hashes[2]


def test_cycles_depth_and_what_cannot_be_pickled_are_no_obstacle():
    ring = deep = [sys.stdout, (x for x in "ab")]
    for _ in range(5000):
        deep = [deep]
    ring.append(deep)
    assert code_hash(partial(print, ring)) != code_hash(partial(print, deep))
