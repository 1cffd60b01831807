"""``owclink replay``."""

import re
from dataclasses import replace
from pathlib import Path

import click

from owclink._support.progress import progress_bar
from owclink.cli import bench_options as bench
from owclink.cli.options import Count, Output, drawing_options, plugin_option
from owclink.cli.scope_options import scope_files, scope_option, with_scopes


def _column(text: str) -> str | int:
    return int(text) if re.fullmatch(r"[0-9]{1,9}", text) else text


@click.command("replay")
@click.argument("files", nargs=-1, required=True, type=Path)
@click.option("--scenario", "name", help="What was sent; by default as recorded, or else paper.")
@click.option(
    "--set", "settings", multiple=True, metavar="SECTION.KEY=VALUE", help="Overrides a key."
)
@click.option("--seed", type=click.IntRange(0), help="Overrides the scenario's seed.")
@plugin_option
@bench.leds_option
@click.option(
    "--channel",
    "channels",
    type=click.IntRange(0),
    multiple=True,
    help="A channel to take, counted from 0. May be repeated; by default all.",
)
@click.option(
    "--column",
    "columns",
    type=_column,
    multiple=True,
    metavar="NAME",
    help="A table's column of samples, by heading or by number from 1. May be repeated.",
)
@click.option("--time-column", type=_column, metavar="NAME", help="Likewise, its column of times.")
@click.option("--time-unit", metavar="UNIT", help="Of those times, such as us or ns.")
@click.option("--sample-rate-hz", type=float, help="By default what the file says, or 4 a symbol.")
@click.option("--rolloff", type=float, help="Of the pulse; by default as recorded, or else 0.5.")
@scope_option
@click.option("--chunk", type=Count(), help="Items a work call; it changes no count.")
@drawing_options
def command(
    files: tuple[Path, ...],
    name: str | None,
    settings: tuple[str, ...],
    seed: int | None,
    plugins: tuple[str, ...],
    leds: int | None,
    channels: tuple[int, ...],
    columns: tuple[str | int, ...],
    time_column: str | int | None,
    time_unit: str | None,
    sample_rate_hz: float | None,
    rolloff: float | None,
    scopes: tuple[str, ...],
    chunk: int | None,
    output: Output,
) -> None:
    """Decodes stored samples: SigMF, .npy, or an oscilloscope's CSV export.

    Several FILES are the channels of one capture. A recording made by "owclink testbed" needs no
    options, and gives the counts of its run again.
    """
    from owclink.blocks.io.recording import ReplaySource
    from owclink.scenario.loading import load_scenario, parse_setting
    from owclink.studies.testbeds import (
        HardwareResult,
        recorded_scenario,
        recorded_waveform,
        replay,
    )

    source = ReplaySource(
        files,
        channels=channels or None,
        rate_hz=sample_rate_hz,
        columns=columns or None,
        time_column=time_column,
        time_unit=time_unit,
    )
    values = dict(map(parse_setting, settings)) | ({} if seed is None else {"seed": seed})
    recorded = None if name else recorded_scenario(source, values, plugins)
    scenario = recorded or load_scenario(name or "paper", values, plugins=plugins)
    scenario, waveform = bench.with_lanes(scenario, leds, None), recorded_waveform(source)
    waveform = waveform if rolloff is None else replace(waveform, rolloff=rolloff)
    scenario = with_scopes(scenario, scopes, replaying=True)
    pictures = scope_files(scenario)
    folder = output.claim([*HardwareResult.FILES, *pictures], "owclink-replay" * bool(pictures))
    with progress_bar("Replaying") as progress:
        result = replay(
            source, scenario, waveform=waveform, chunk=chunk, progress=progress, quiet=True
        )
    bench.report(result, output, folder)
