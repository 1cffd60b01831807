"""``owclink testbed``."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from owclink._support.progress import progress_bar
from owclink.cli import bench_options as bench
from owclink.cli.options import Count, Output, drawing_options, scenario_options

if TYPE_CHECKING:
    from owclink.flowgraphs.testbed.connection import Connection
    from owclink.scenario import Scenario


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
    output: Output,
) -> None:
    """Sends frames through an outside testbed, and reports BER and the channel.

    Only the modem of SCENARIO counts, by default that of paper. To rehearse, start
    "owclink standin" in another terminal.
    """
    from owclink.flowgraphs.testbed.hardware_loop import Waveform
    from owclink.studies.testbeds import HardwareResult, run_testbed

    folder = output.claim(HardwareResult.FILES)
    with progress_bar("Streaming") as progress:
        result = run_testbed(
            bench.with_lanes(scenario, leds, photodiodes),
            symbols,
            connection,
            waveform=Waveform(
                samples_per_symbol, rolloff=rolloff, swing=swing, settle_symbols=settle_symbols
            ),
            pace_buffer_s=buffer_s if pace else None,
            record=record,
            overwrite=output.overwrite,
            progress=progress,
            quiet=True,
        )
    bench.report(result, output, folder)
