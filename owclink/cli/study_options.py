"""The arguments that studies share: workers, curves and ranges of values."""

import functools
import re
from contextlib import nullcontext
from decimal import Decimal, DecimalException
from typing import Any

import click

from owclink.cli.options import Command
from owclink.errors import InputError

_RANGE = re.compile(r"[-+.\deE_ ]*(:[-+.\deE_ ]*)+")


def worker_options(command: Command) -> Command:
    """Adds --workers and --cluster, and passes them as ``where``, a study's keyword arguments."""

    @click.option(
        "--workers", type=click.IntRange(1), help="Local processes; by default all cores."
    )
    @click.option("--cluster", metavar="ADDRESS", help="A Dask scheduler to run on instead.")
    @functools.wraps(command)
    def with_workers(workers: int | None, cluster: str | None, **rest: Any) -> None:
        from owclink import studies

        if workers and cluster:
            raise InputError("give --workers or --cluster, not both")
        with nullcontext() if cluster is None else studies.cluster(cluster) as executor:
            command(where={"workers": workers, "executor": executor}, **rest)

    return with_workers


def curve_options(command: Command) -> Command:
    """Adds --scheme and --curve, and passes every pairing of them as ``curves``."""

    @click.option(
        "--scheme",
        "schemes",
        multiple=True,
        metavar="NAME[:ORDER[:ACTIVE]]",
        help="A curve for this scheme, as in flim:3. May be repeated.",
    )
    @click.option(
        "--curve",
        "specs",
        multiple=True,
        metavar='"[NAME:] KEY=VALUE; ..."',
        help="A curve with these settings, for each --scheme. May be repeated.",
    )
    @functools.wraps(command)
    def with_curves(schemes: tuple[str, ...], specs: tuple[str, ...], **rest: Any) -> None:
        curves: dict[str, dict[str, Any]] = {}
        names = [part for scheme in schemes for part in scheme.split(",")]
        for first, scheme in [_scheme(text) for text in names] or [("", {})]:
            for second, settings in [_curve(text) for text in specs] or [("", {})]:
                name = ", ".join(filter(None, (first, second)))
                if name in curves:
                    raise InputError(f"two curves are called {name!r}; drop or rename one")
                curves[name] = scheme | settings
        command(curves=curves if schemes or specs else None, **rest)

    return with_curves


def parse_values(flag: str, text: str) -> list[Any]:
    """``A:B:STEP`` with B included, or values as in --set with commas between them."""
    from owclink.scenario.loading import parse_setting

    if _RANGE.fullmatch(text):
        return _stepped(flag, text)
    values = parse_setting(f"{flag}=[{text}]")[1]
    if not isinstance(values, list):
        parts = re.split(r",(?![^\[\]]*\])", text)  # not the commas inside a list
        values = [parse_setting(f"{flag}={part}")[1] for part in parts]
    if not values:
        raise InputError(f"{flag} has no values; write A:B:STEP, or a list such as 1,2,5")
    return values


def _stepped(flag: str, text: str) -> list[Any]:
    from owclink.studies.execution.montecarlo import MAX_POINTS

    try:
        first, last, step = map(Decimal, text.split(":"))
        steps = (last - first) / step
    except (ValueError, DecimalException):
        raise InputError(
            f"{flag} cannot be {text!r}; write A:B:STEP, with a STEP that is not 0, as in 200:220:2"
        ) from None
    if steps < 0:
        raise InputError(f"{flag} {text} steps away from its end; swap the ends")
    if steps >= MAX_POINTS:
        raise InputError(f"{flag} {text} has more than {MAX_POINTS:,} values; use a longer step")
    values = [float(first + index * step) for index in range(int(steps) + 1)]
    return [int(v) if v.is_integer() and abs(v) < 2**53 else v for v in values]


def _scheme(text: str) -> tuple[str, dict[str, Any]]:
    name, *numbers = (part.strip() for part in text.lower().split(":"))
    if len(numbers) > 2 or not all(part.isdecimal() and len(part) < 9 for part in numbers):
        raise InputError(f"--scheme cannot be {text!r}; write it as in ssk, flim:3 or gsm2:4:2")
    keys = ("modulation.scheme", "modulation.order", "modulation.active")
    return text.strip(), dict(zip(keys, [name, *map(int, numbers)], strict=False))


def _curve(text: str) -> tuple[str, dict[str, Any]]:
    from owclink.scenario.loading import parse_setting

    named = re.fullmatch(r"([^:]+):(\s*|\s*[\w.]+\s*=.*)", text, re.DOTALL)
    name, settings = named.groups() if named else (text, text)
    return name.strip(), dict(parse_setting(part) for part in settings.split(";") if part.strip())
