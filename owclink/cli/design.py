"""``owclink design``."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from owclink.cli.options import Output, check_keys, output_options, scenario_options
from owclink.errors import InputError

if TYPE_CHECKING:
    from owclink.scenario import Scenario


@click.command("design")
@scenario_options()
@click.option(
    "--goal", type=click.Choice(["least-power", "least-error", "dimming", "labels"]), required=True
)
@click.option("--bits", type=int, help="Bits a symbol; by default as many as can be kept.")
@click.option("--mean-a", type=float, help="For dimming: the mean current of an LED.")
@output_options
def command(scenario: "Scenario", output: Output, **options: Any) -> None:
    """Designs a signal set for modulation.set_file. SCENARIO is paper by default.

    Writes set.json and result.json, by default into a new folder owclink-design.
    """
    from owclink import studies

    check_keys(scenario, walking=False)
    if scenario.modulation.leds:
        raise InputError('a designed set uses every LED; set modulation.leds to "none"')
    folder = output.claim(studies.DesignResult.FILES, "owclink-design")
    result = studies.design(scenario, **options)
    if folder:
        output.save(result, folder)
        path = (folder / "set.json").resolve()
        document = result.to_dict() | {"set_file": str(path)}
        output.show(document, _describe(document, path))


def _describe(after: dict[str, Any], path: Path) -> Iterator[str]:
    import tomli_w

    for label, found in (("Before", after["before"]), ("After", after)):
        bound = "" if found["union_bound"] is None else f", union bound {found['union_bound']:.3e}"
        yield (
            f"# {label}: {found['bits']} bits a symbol, power {found['power_a2']:.4g} A², "
            f"mean current {found['mean_a']:.4g} A{bound}"
        )
    yield tomli_w.dumps({"modulation": {"set_file": str(path)}}).strip()
