"""Imports go one way, as docs/architecture.md says, and start-up imports nothing heavy."""

import ast
import importlib
import os
import re
import subprocess
import sys
import tomllib
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SHARED = {"_support", "_version", "errors"}
# A block calls back its worker, and a worker its scheduler, each of which made the other.
# Neither needs more than the type.
ONLY_FOR_TYPES = {
    ("owclink.runtime.block", "owclink.runtime.worker"),
    ("owclink.runtime.worker", "owclink.runtime.scheduler"),
}
FILES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
    for folder, _, names in os.walk(ROOT / "owclink", followlinks=True)
    for file in (Path(folder, name) for name in names if name.endswith(".py"))
}
PACKAGES = {
    name if file.stem == "__init__" else name.rpartition(".")[0] for name, file in FILES.items()
}


def imports_in(tree):
    """Our modules that are imported anywhere in it, in functions and for types too."""
    found = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import"
            members = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {member if member in FILES else node.module for member in members}
    return found & FILES.keys()


@cache
def imports():
    return {name: imports_in(ast.parse(file.read_bytes())) for name, file in FILES.items()}


def layer_of(module):
    """The top package only passes on names of the runtime."""
    return [*module.split("."), "runtime"][1]


def table(header):
    """The names in the second column of a table of the page, by the name in the first."""
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    rows = page.split(header)[1].split("\n\n")[0].splitlines()[2:]
    cells = ([re.findall(r"`(\w+)`", cell) for cell in row.split("|")[1:3]] for row in rows)
    return {name: set(others) for [name], others in cells}


def test_the_table_of_layers_gives_the_real_imports():
    real = {}
    for module, used in imports().items():
        if module not in ("owclink", "owclink.__main__") and ".examples." not in module:
            layer = layer_of(module)
            real.setdefault(layer, set()).update(set(map(layer_of, used)) - SHARED - {layer})
    assert real == table("| Layer | Imports |") | {name: set() for name in SHARED}


def test_imports_go_down_the_table():
    layers = table("| Layer | Imports |")
    for place, (layer, used) in enumerate(layers.items()):
        assert used <= set(list(layers)[place + 1 :]), layer
    assert not any(layers[name] for name in ("runtime", "modem", "optics", "mobility"))


def test_the_table_of_subpackages_is_complete():
    rows = table("| Layer | Subpackages |").items()
    listed = {f"owclink.{layer}.{name}" for layer, names in rows for name in names}
    assert listed == {name for name in PACKAGES if name.count(".") > 1}


def test_no_modules_import_one_another():
    graph = {
        module: {other for other in used if (module, other) not in ONLY_FOR_TYPES}
        for module, used in imports().items()
    }
    TopologicalSorter(graph).prepare()  # its CycleError lists the cycle


@pytest.mark.parametrize(("module", "other"), sorted(ONLY_FOR_TYPES))
def test_an_exception_is_still_needed_and_is_only_for_types(module, other):
    body = ast.parse(FILES[module].read_bytes()).body
    users = [ast.unparse(node) for node in body if other in imports_in(node)]
    assert users and all(text.startswith("if TYPE_CHECKING:") for text in users)


def test_the_wheel_gets_every_package():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    assert set(settings["tool"]["setuptools"]["packages"]) == PACKAGES <= FILES.keys()


@pytest.mark.parametrize("package", sorted(name for name in PACKAGES if name.count(".") < 2))
def test_no_submodule_hides_a_public_name(package):
    """Importing ``package.name`` would put the module in the place of a function of that name."""
    public = getattr(importlib.import_module(package), "__all__", ())
    assert not {f"{package}.{name}" for name in public} & FILES.keys()


@pytest.mark.parametrize(
    ("arguments", "unused"),
    [
        (["--help"], {"numpy", "numba", "pydantic", "rich"}),
        (["run", "--symbols", "10"], {"matplotlib", "zmq", "distributed"}),
    ],
)
def test_a_command_imports_only_what_it_uses(arguments, unused):
    program = f"import sys, owclink.cli as c; c.main({arguments}, standalone_mode=False)"
    printed = subprocess.check_output([sys.executable, "-c", f"{program}; print(*sys.modules)"])
    assert not unused & set(printed.decode().splitlines()[-1].split())
