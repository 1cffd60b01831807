"""The arguments that commands share."""

import functools
import gc
import itertools
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from owclink.errors import InputError

if TYPE_CHECKING:
    from owclink.scenario import Scenario
    from owclink.studies.results import Result

Command = Callable[..., None]


class Count(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    """A whole number of at least 1, which may be written as 1e7."""

    name = "count"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        try:
            number = Decimal(str(value))
            if number.is_finite() and 1 <= number <= 10**18 and number % 1 == 0:
                return int(number)
        except InvalidOperation:
            pass
        raise click.BadParameter(f"{value!r} is not a whole number from 1 to 1e18", ctx, param)


@dataclass(frozen=True)
class Output:
    """Where a command's results go."""

    as_json: bool
    folder: Path | None
    overwrite: bool
    figure_formats: tuple[str, ...] = ()

    def claim(self, names: Iterable[str], default: str | None = None) -> Path | None:
        """Refuses a folder before the work, not after. With none given, ``default`` is numbered."""
        if self.folder is None:
            numbered = (
                Path(f"{default}-{n}" if n > 1 else f"{default}") for n in itertools.count(1)
            )
            return next(path for path in numbered if not path.exists()) if default else None
        from owclink.studies.output import claim
        from owclink.studies.results import with_formats

        names = with_formats(names, self.figure_formats)
        return claim(self.folder, names, overwrite=self.overwrite)

    def save(self, result: "Result", folder: Path) -> None:
        result.save(folder, overwrite=self.overwrite, figure_formats=self.figure_formats)

    def show(self, document: dict[str, Any], lines: Iterable[str]) -> None:
        """Prints one JSON object, or else the lines and then the document's notes and warnings."""
        from owclink.studies.output import to_json

        notes = (f"Note from {text}" for text in document.get("notes", ()))
        warnings = (f"Warning from {text}" for text in document.get("warnings", ()))
        click.echo(to_json(document) if self.as_json else "\n".join([*lines, *notes, *warnings]))


plugin_option = click.option(
    "--plugin",
    "plugins",
    multiple=True,
    metavar="FILE.py",
    help="Runs this file, whose blocks [custom.NAME] may then name. May be repeated.",
)


def scenario_options(default: str = "paper") -> Callable[[Command], Command]:
    """Adds SCENARIO, --set, --seed and --plugin, and passes the loaded ``scenario``."""

    def decorate(command: Command) -> Command:
        @click.argument("source", metavar="[SCENARIO]", default=default)
        @click.option(
            "--set",
            "settings",
            multiple=True,
            metavar="SECTION.KEY=VALUE",
            help='Overrides a key; "none" unsets it. May be repeated.',
        )
        @click.option("--seed", type=click.IntRange(0), help="Overrides the scenario's seed.")
        @plugin_option
        @functools.wraps(command)
        def with_scenario(
            source: str,
            settings: tuple[str, ...],
            seed: int | None,
            plugins: tuple[str, ...],
            **rest: Any,
        ) -> None:
            gc.disable()  # these imports make a great many objects, and hardly any garbage
            try:
                from owclink.scenario.loading import parse_setting, read_scenario
            finally:
                gc.enable()

            values = dict(map(parse_setting, settings)) | ({} if seed is None else {"seed": seed})
            command(scenario=read_scenario(source, values, plugins), **rest)

        return with_scenario

    return decorate


def check_keys(
    scenario: "Scenario", *, walking: bool, variations: Sequence[Mapping[str, Any]] = ({},)
) -> None:
    """Refuses a key on the command line that changes nothing, and warns of one in the file.

    ``variations`` are the settings of a study's points. A key passes if any of them uses it.
    """
    from owclink.scenario.loading import parse_setting, unused_keys
    from owclink.scenario.unused import complaint

    try:
        with warnings.catch_warnings(action="ignore"):  # the study gives them
            varied = [scenario.changed(each) if each else scenario for each in variations]
    except InputError:
        return  # the study refuses it, and names the curve
    typed = dict(map(parse_setting, click.get_current_context().params["settings"]))
    for settings in (typed, *variations):
        for name, value in settings.items():
            turns_off = not value or str(value).lower() == "none"
            if not turns_off and (text := complaint(name, varied, walking=walking)):
                raise InputError(text)
    for text in unused_keys(varied).values():
        click.echo(f"Warning: {text}", err=True)


def output_options(command: Command) -> Command:
    """Adds --json, --out and --overwrite, and passes them as ``output``."""

    @click.option("--json", "as_json", is_flag=True, help="Prints one JSON object.")
    @click.option(
        "--out",
        type=click.Path(file_okay=False, path_type=Path),
        metavar="DIR",
        help="The folder for the results.",
    )
    @click.option("--overwrite", is_flag=True, help="Replaces earlier results in that folder.")
    @functools.wraps(command)
    def with_output(as_json: bool, out: Path | None, overwrite: bool, **rest: Any) -> None:
        command(output=Output(as_json, out, overwrite), **rest)

    return with_output


def drawing_options(command: Command) -> Command:
    """``output_options`` and --figure-format, for a command that draws."""

    @output_options
    @click.option(
        "--figure-format",
        "formats",
        type=click.Choice(["png", "pdf", "svg"], case_sensitive=False),
        multiple=True,
        help="Saves each picture in this format too. May be repeated.",
    )
    @functools.wraps(command)
    def with_formats(formats: tuple[str, ...], output: Output, **rest: Any) -> None:
        command(output=replace(output, figure_formats=formats), **rest)

    return with_formats


def streaming_options(command: Command) -> Command:
    """Adds --chunk, --split and --profile."""
    for option in (
        click.option("--profile", is_flag=True, help="Prints the time that each block took."),
        click.option("--split", is_flag=True, help="Runs in three processes, over ZeroMQ."),
        click.option("--chunk", type=Count(), help="Items a work call; it changes no count."),
    ):
        command = option(command)
    return command
