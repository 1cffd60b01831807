"""The arguments and the report that the commands about testbeds share."""

import functools
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from owclink.cli.options import Command, Output
from owclink.cli.scope_options import say_saved, scope_files

if TYPE_CHECKING:
    from owclink.scenario import Scenario
    from owclink.studies.testbeds import HardwareResult

_SHOWN_DROPS = 8

samples_per_symbol_option = click.option(
    "--samples-per-symbol",
    type=click.IntRange(2, 1024),
    default=4,
    show_default=True,
    help="On the wire, in both directions.",
)
leds_option = click.option(
    "--leds", type=click.IntRange(1, 64), help="How many, if not the scenario's."
)
photodiodes_option = click.option(
    "--photodiodes", type=click.IntRange(1, 64), help="How many, if not the scenario's."
)


def connection_options(send: int, receive: int) -> Callable[[Command], Command]:
    """Adds the addresses and the wire format, and passes them as ``connection``."""

    def choice(name: str, choices: list[str], text: str) -> Any:
        kind = click.Choice(choices)
        return click.option(name, type=kind, default=choices[0], show_default=True, help=text)

    def addresses(name: str, port: int, text: str) -> Any:
        text += " A port is on loopback. Repeat it for a socket a lane."
        settings: dict[str, Any] = {"multiple": True, "metavar": "ADDRESS", "show_default": True}
        return click.option(name, default=[str(port)], help=text, **settings)

    options = {
        "send": addresses("--send", send, "Where to listen and send."),
        "receive": addresses("--receive", receive, "Where to connect and receive."),
        "protocol": choice("--protocol", ["gnuradio", "owclink"], "The wire format."),
        "dtype": choice("--dtype", ["float32", "int16"], "The samples' type."),
        "pattern": choice("--pattern", ["push", "pub", "rep"], "GNU Radio's sending sockets."),
        "pass_tags": click.option("--pass-tags", is_flag=True, help="GNU Radio's Pass Tags."),
        "big_endian": click.option(
            "--big-endian", is_flag=True, help="Samples go highest byte first, as LabVIEW's do."
        ),
        "key_file": click.option(
            "--key-file", type=Path, metavar="FILE", help="Protects the protocol owclink."
        ),
        "insecure": click.option(
            "--insecure", is_flag=True, help="Lets links leave this machine without a key."
        ),
        "wait_s": click.option(
            "--wait-s", default=60.0, show_default=True, help="For the other end to come."
        ),
        "timeout_s": click.option(
            "--timeout-s", default=10.0, show_default=True, help="For it to be silent after that."
        ),
    }

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_connection(**given: Any) -> None:
            from owclink.flowgraphs.testbed.connection import Connection

            settings = {name: given.pop(name) for name in options}
            for side in ("send", "receive"):
                settings[side] = settings[side] if len(settings[side]) > 1 else settings[side][0]
            command(connection=Connection(**settings), **given)

        decorated: Command = with_connection
        for option in reversed(options.values()):
            decorated = option(decorated)
        return decorated

    return decorate


def with_lanes(scenario: "Scenario", leds: int | None, photodiodes: int | None) -> "Scenario":
    """Only the numbers matter to a testbed, so the places are arbitrary."""
    settings: dict[str, Any] = {}
    if leds:
        settings["leds.positions_m"] = [scenario.leds.positions_m[0]] * leds
        settings |= {"leds.tilts_deg": None, "leds.spins_deg": 0.0}
    if photodiodes:
        settings["photodiodes.offsets_m"] = [scenario.photodiodes.offsets_m[0]] * photodiodes
        settings["photodiodes.tilts_deg"] = None
    return scenario.changed(settings) if settings else scenario


def report(result: "HardwareResult", output: Output, folder: Path | None) -> None:
    """Shows and saves what was counted, and only then raises what cut the run short."""
    if result.frames_intact:
        output.show(result.to_dict(), _describe(result))
    else:
        for warning in result.warnings:
            click.echo(f"Warning from {warning}", err=True)
    # Scopes matter most when no frame was found.
    if folder and (result.frames_intact or scope_files(result.scenario)):
        output.save(result, folder)
        say_saved(result.scenario, folder)
    if result.interrupted:
        raise KeyboardInterrupt
    if result.failure:
        raise result.failure


def _describe(result: "HardwareResult") -> Iterator[str]:
    yield str(result.counts)
    if result.counts.ber > 0.45:
        yield "That is no better than guessing: is the seed the one that was sent?"
    if custom := [block for block in result.scenario.custom_blocks if not block._is_scope]:
        yield f"Custom blocks: {', '.join(map(str, custom))}"
    sent = "" if result.frames_sent is None else f" of {result.frames_sent:,}"
    yield f"Counted over the {result.frames_intact:,}{sent} frames that came intact"
    drops = [f"{drop.symbols:,} symbols by {drop.time_s:g} s" for drop in result.drops]
    shown = drops[:_SHOWN_DROPS] + ["…"] * (len(drops) > _SHOWN_DROPS)
    yield f"Drops: {len(drops):,}" + (f" ({', '.join(shown)})" if drops else "")
    if math.isnan(result.clock_offset_ppm):
        yield "Sampling clock: the capture is too short to tell its offset"
    else:
        yield f"Sampling clock: {result.clock_offset_ppm:+.0f} ppm"
    if result.underruns is not None:
        yield f"Underruns: {result.underruns:,}"
    if channel := result.channel:
        yield "Gain from each LED's samples, then offset and noise, a row for each photodiode:"
        rows = zip(channel.gain, channel.offset, channel.noise_variance**0.5, strict=True)
        for gains, offset, sigma in rows:
            yield "".join(f"{gain:11.4g}" for gain in gains) + f"  |{offset:11.4g}{sigma:11.4g}"
