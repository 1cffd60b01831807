"""``owclink run``."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from owclink.cli.options import (
    Count,
    Output,
    check_keys,
    output_options,
    scenario_options,
    streaming_options,
)
from owclink.cli.progress import showing_progress

if TYPE_CHECKING:
    from owclink.scenario import Scenario
    from owclink.studies import RunResult

_MUCH_CLIPPING = 0.1
"""Samples a symbol. Gain control clips fewer than this at the edges of shadows."""


@click.command("run")
@scenario_options()
@click.option("--symbols", type=Count(), default="1e7", show_default=True, help="Of payload.")
@click.option("--errors", type=Count(), help="Stops early, at this many bit errors.")
@streaming_options
@output_options
def command(
    scenario: "Scenario",
    symbols: int,
    errors: int | None,
    chunk: int | None,
    split: bool,
    profile: bool,
    output: Output,
) -> None:
    """Streams bits to a user who stands still. SCENARIO is paper by default."""
    from owclink import studies

    check_keys(scenario, walking=False)
    folder = output.claim(studies.RunResult.FILES)
    with showing_progress("Streaming") as progress:
        result = studies.run(
            scenario, symbols, stop_after_errors=errors, chunk=chunk, split=split, progress=progress
        )
    output.show(result.to_dict(), describe(result))
    if folder:
        result.save(folder, overwrite=output.overwrite)
    finish(result, profile)


def describe(result: "RunResult") -> Iterator[str]:
    yield str(result.counts)
    yield result.description
    mode = ", for the largest mode" if result.scenario.adaptation.enabled else ""
    both = result.ebn0_tx_db, result.ebn0_rx_db
    transmit, receive = ("unknown" if math.isnan(db) else f"{db:.2f} dB" for db in both)
    yield f"Eb/N0 {transmit} transmit, {receive} receive{mode}"
    yield f"{result.counts.symbols:,} symbols in {result.report.stream_seconds:.2f} s"
    if events := [f"{name} {count:,}" for name, count in result.events.items() if count]:
        yield "Also counted: " + ", ".join(events)
    if result.events.get("Adc.clipped", 0) > _MUCH_CLIPPING * result.counts.symbols:
        yield "The ADC clipped much of the signal; check adc.range_a"


def finish(result: "RunResult", profile: bool) -> None:
    if profile:
        click.echo(result.report, err=True)
    if result.interrupted:
        raise KeyboardInterrupt
