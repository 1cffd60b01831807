"""``owclink testbed``."""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

import click

from owclink._support.progress import progress_bar
from owclink.cli import bench_options as bench
from owclink.cli.options import Count, Output, drawing_options, scenario_options
from owclink.cli.walk import show_on_screen

if TYPE_CHECKING:
    from owclink.flowgraphs.testbed.connection import Connection
    from owclink.scenario import Scenario
    from owclink.studies import LivePage

_DEFAULT = click.core.ParameterSource.DEFAULT


@click.command("testbed")
@scenario_options()
@click.option("--symbols", type=Count(), default="1e6", show_default=True, help="Channel uses.")
@bench.leds_option
@bench.photodiodes_option
@bench.connection_options(send=5555, receive=5556)
@bench.samples_per_symbol_option
@click.option("--rolloff", default=0.5, show_default=True, help="Of the root-raised-cosine pulse.")
@click.option(
    "--swing",
    type=(float, float),
    default=(-1.0, 1.0),
    show_default=True,
    metavar="LOW HIGH",
    help="The samples for the lowest and the highest current, as shares of full scale.",
)
@click.option(
    "--settle-symbols",
    default=20_000,
    show_default=True,
    help="How long the mean current is sent before the first frame.",
)
@click.option("--pace", is_flag=True, help="Sends at the symbol rate, and counts underruns.")
@click.option("--buffer-s", default=0.1, show_default=True, help="How far --pace may run ahead.")
@click.option("--record", type=Path, metavar="NAME", help="Keeps what comes back, as SigMF.")
@click.option(
    "--live",
    is_flag=True,
    help="Serves a page to aim by, on loopback. With no --symbols or --record, runs until Ctrl-C.",
)
@click.option(
    "--live-port",
    type=click.IntRange(0, 65_535),
    metavar="PORT",
    help="Like --live, on this port; by default any that is free.",
)
@drawing_options
def command(
    scenario: "Scenario",
    symbols: int,
    leds: int | None,
    photodiodes: int | None,
    connection: "Connection",
    samples_per_symbol: int,
    rolloff: float,
    swing: tuple[float, float],
    settle_symbols: int,
    pace: bool,
    buffer_s: float,
    record: Path | None,
    live: bool,
    live_port: int | None,
    output: Output,
) -> None:
    """Sends frames through an outside testbed, and reports BER and the channel.

    Only the modem of SCENARIO counts, by default that of paper. To rehearse, start
    "owclink standin" in another terminal.
    """
    from owclink.flowgraphs.testbed.hardware_loop import Waveform
    from owclink.studies.testbeds import MAX_SYMBOLS, HardwareResult, run_testbed

    folder = output.claim(HardwareResult.FILES)
    live = live or live_port is not None
    is_default = click.get_current_context().get_parameter_source("symbols") is _DEFAULT
    is_endless = live and is_default and record is None
    with (
        _serving(live_port or 0, is_endless) if live else nullcontext() as page,
        nullcontext() if is_endless else progress_bar("Streaming") as progress,
    ):
        result = run_testbed(
            bench.with_lanes(scenario, leds, photodiodes),
            MAX_SYMBOLS if is_endless else symbols,
            connection,
            waveform=Waveform(
                samples_per_symbol, rolloff=rolloff, swing=swing, settle_symbols=settle_symbols
            ),
            pace_buffer_s=buffer_s if pace else None,
            record=record,
            overwrite=output.overwrite,
            progress=progress,
            quiet=True,
            live=page,
        )
    bench.report(result, output, folder)


def _serving(port: int, is_endless: bool) -> "LivePage":
    from owclink.studies import LivePage

    page = LivePage(port=port)
    click.echo(
        f"The live page is at {page.url}" + " and Ctrl-C ends the run" * is_endless, err=True
    )
    show_on_screen(page.url)
    return page
