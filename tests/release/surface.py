"""Lists all that a program may rely on, a fact a line. Run it to add new lines to surface.txt."""

import dataclasses
import importlib
import inspect
import re
from pathlib import Path

import click
from pydantic import BaseModel

from owclink import Block
from owclink.cli import main
from owclink.scenario import PRESETS, load_scenario

PINNED = Path(__file__).with_name("surface.txt")
PACKAGES = "blocks errors flowgraphs mobility modem optics runtime scenario studies transport"


def signature(name, function):
    """A line for each parameter, so that a new optional one changes no old line."""
    yield name
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, parameter in enumerate(parameters):
        if parameter.name.startswith("_") and parameter.kind is parameter.KEYWORD_ONLY:
            continue
        where = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else place
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        yield re.sub(r" at 0x\w+", "", f"{name}({where}: {parameter.name}{default})")


def members(name, kind):
    if issubclass(kind, BaseException | BaseModel) or inspect.isabstract(kind):
        yield name
    else:
        yield from signature(name, kind)
    if dataclasses.is_dataclass(kind):
        yield from (f"{name}.{f.name}" for f in dataclasses.fields(kind) if f.name[0] != "_")
    inherited = dir(Block) if kind is not Block and issubclass(kind, Block) else ()
    for base in (base for base in kind.__mro__ if base.__module__.startswith("owclink")):
        for key, value in vars(base).items():
            if not key.startswith(("_", "model_")) and key not in inherited:
                is_method = inspect.isroutine(getattr(kind, key)) and not hasattr(value, "attrname")
                full = f"{name}.{key}"
                yield from signature(full, getattr(kind, key)) if is_method else [full]


def python():
    yield from (f"owclink.{name}" for name in importlib.import_module("owclink").__all__)
    for package in PACKAGES.split():
        module = importlib.import_module(f"owclink.{package}")
        for key in module.__all__:
            value, name = getattr(module, key), f"{package}.{key}"
            if isinstance(value, type):
                yield from members(name, value)
            else:
                yield from signature(name, value) if callable(value) else [f"{name} = {value!r}"]


def commands():
    for name, command in main.commands.items():
        for parameter in command.params:
            choices = parameter.type.choices if isinstance(parameter.type, click.Choice) else ()
            for flag in parameter.opts:
                yield f"owclink {name} {flag}"
                yield from (f"owclink {name} {flag} {choice}" for choice in choices)


def keys(table, prefix):
    for key, value in table.items():
        if isinstance(value, dict):
            yield from keys(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key} = {value!r}"


def surface():
    formats = {1: "{}: ", 2: "{}, format 2: "}
    presets = (
        line
        for name in PRESETS
        for version, prefix in formats.items()
        for line in keys(
            load_scenario(name, {"format_version": version}).to_dict(), prefix.format(name)
        )
    )
    now = {*python(), *commands(), *presets}
    return now | {line for line in pinned() if has_grown(line, now)}


def has_grown(line, now):
    """A parameter may gain a default, and a tuple of names may gain more at its end."""
    longer = (f"{line[:-1]}=", f"{line[:-1]}, '")
    return line not in now and line[-1] == ")" and any(new.startswith(longer) for new in now)


def pinned():
    return set(PINNED.read_text(encoding="utf-8").splitlines())


if __name__ == "__main__":
    PINNED.write_text("\n".join(sorted(pinned() | surface())) + "\n", encoding="utf-8")
