"""One run of a scenario's link."""

import math
import warnings
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from numbers import Integral
from typing import Any

from owclink import blocks, modem
from owclink._support import checks
from owclink._support.progress import offering_a_bar
from owclink._support.readings import counted
from owclink.blocks.frames.finding import FrameFinder
from owclink.flowgraphs import Link, Network
from owclink.flowgraphs.builders import has_soft_bits
from owclink.flowgraphs.network import build
from owclink.modem import ErrorCounts
from owclink.runtime import Block, Interrupted, RunReport
from owclink.runtime.report import log_warnings
from owclink.runtime.scheduler import Progress
from owclink.runtime.stream import exact_rate
from owclink.scenario import Scenario
from owclink.scenario.stages import STAGES
from owclink.studies import notices, output
from owclink.studies.data.users import UserResult, users_of
from owclink.studies.results import Pictures, Result, scope_pictures

MAX_SYMBOLS = 10**15
_WARNING_COUNTS = ("clipped", "outside", "untracked")


@dataclass(frozen=True, eq=False)
class RunResult(Result):
    """What a link counted. The Eb/N0 are those at the start, in ``noise.convention``."""

    scenario: Scenario
    counts: ErrorCounts
    ebn0_tx_db: float
    """The transmit Eb/N0, from the energy of the LEDs' currents."""
    ebn0_rx_db: float
    """The receive Eb/N0, from the energy that reaches the photodiodes."""
    events: dict[str, int]
    """What else the blocks counted, such as ``Adc.clipped``."""
    report: RunReport
    """The times and the warnings of the flowgraph's run."""
    interrupted: bool
    """Whether Ctrl-C cut the run short."""
    custom: dict[str, Block] = field(default_factory=dict, kw_only=True)
    """The block of each ``[custom.NAME]`` table as the run left it, by NAME. In a network, it is
    that of the first cell or user."""
    users: tuple[UserResult, ...] = field(default=(), kw_only=True)
    """In a network, what each user got. ``counts`` is then their sum, and the Eb/N0 are those of
    the first user and its cell alone."""

    @property
    def handovers(self) -> int:
        """How many times any user changed its cell."""
        return sum(len(user.handovers) for user in self.users)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What may have spoilt the result: a block's name, a colon and a sentence."""
        return self._notices().warnings

    @property
    def notes(self) -> tuple[str, ...]:
        """Clipping that is too rare to matter beside the errors, in the same form."""
        return self._notices().notes

    @property
    def description(self) -> str:
        """The link in one line."""
        scenario, receiver = self.scenario, self.scenario.receiver
        scheme = _scheme(scenario)
        if packing := scenario.packing:
            code = str(packing.code())
            if len(packing.codes) > 1:
                code = code.replace(f"rate {packing.code().rate}", "adaptive rate")
            scheme += f" with the {code}{', hard decisions' * (not has_soft_bits(scenario))}"
        knowledge = "pilots" if receiver.csi == "pilots" else "ideal channel knowledge"
        taps = (
            f" and {receiver.taps} taps" if receiver.taps > 1 and not scenario.ofdm_waveform else ""
        )
        if receiver.csi == "pilots":
            taps += ", tracking between pilots" if receiver.tracking else ", no tracking"
        reflects = scenario.room and scenario.room.bounces != 0 and scenario.measured is None
        delayed = (
            ", echoes included" if scenario.channel.multipath else ", reflections without delay"
        )
        echoes = delayed if reflects else ""
        replaced = {block.stage for block in scenario.custom_blocks if block.relation == "replaces"}
        detector = "a custom detector" if "detector" in replaced else receiver.detector.upper()
        taps, echoes = taps * ("sync" not in replaced), echoes * ("channel" not in replaced)
        return (
            f"{_network(scenario)}{scheme}, "
            f"{scenario.symbol_rate_hz / 1e6:g} million symbols a second, "
            f"{detector} with {knowledge}{taps}{echoes}, seed {scenario.seed}"
            + "".join(f"; {block}" for block in scenario.custom_blocks if not block._is_scope)
        )

    def to_dict(self) -> dict[str, Any]:
        return output.document("run", self.scenario, self._fields())

    def _pictures(self) -> Pictures:
        return scope_pictures(self.custom)

    def _title(self) -> str:
        return f"{self.counts}. {self.description}"

    def _notices(self) -> notices.Notices:
        heard, taps = notices.heard(self.report.warnings), self.scenario.receiver.taps
        return notices.judged(heard, self.counts.symbol_errors, taps)

    def _fields(self) -> dict[str, Any]:
        return {
            **output.count_fields(self.counts),
            "ebn0_tx_db": self.ebn0_tx_db,
            "ebn0_rx_db": self.ebn0_rx_db,
            "ebn0_convention": self.scenario.noise.convention,
            "simulated_seconds": self.report.simulated_seconds,
            "stream_seconds": self.report.stream_seconds,
            "interrupted": self.interrupted,
            "events": self.events,
            "remainders": self.report.remainders,
            **self._notices()._asdict(),
            **({"handovers": self.handovers, "users": self._users()} if self.users else {}),
        }

    def _users(self) -> list[dict[str, Any]]:
        return [user.to_dict() for user in self.users]


def _network(scenario: Scenario) -> str:
    if not scenario._is_network:
        return ""
    cells, bands = counted(len(scenario.cells), "cell"), counted(len(set(scenario.bands)), "band")
    return f"{cells} on {bands} with {counted(scenario.user_count, 'user')}: "


def _scheme(scenario: Scenario) -> str:
    signals, adapts = scenario._payload.signals, scenario.adaptation.enabled
    name = signals.name.upper()
    if isinstance(signals, modem.Ofdm):
        qam = "bit loading" if adapts else f"{signals.order}-QAM"
        return f"{name} with {qam}{', repeated on all LEDs' * signals.repeated}"
    if adapts:
        return f"Adaptive {name}"
    if isinstance(mode := scenario.first_mode, modem.Mode):
        return f"{name} on {len(mode.leds)} of the LEDs at {counted(mode.bits, 'bit')} a symbol"
    return f"{name} at {counted(signals.bits, 'bit')} a symbol"


@offering_a_bar("Streaming")
def run(
    scenario: Scenario,
    symbols: int,
    *,
    stop_after_errors: int | None = None,
    chunk: int | None = None,
    split: bool = False,
    progress: Progress | None = None,
    quiet: bool = False,
) -> RunResult:
    """Streams ``symbols`` symbols of payload, in whole frames and codewords, standing still.

    ``split`` gives the transmitter and the analogue part a process each, and changes no count.
    ``progress`` gets the share that is done, and ``True`` shows a bar. Ctrl-C returns the result so
    far, marked as such.
    Unless ``quiet``, the result's warnings are also logged, each kind once in a process.
    """
    checks.whole("symbols", symbols, 1, MAX_SYMBOLS)
    link = build(scenario, stop_after_errors=stop_after_errors)
    seconds = _channel_uses(scenario, int(symbols)) / exact_rate(scenario.symbol_rate_hz)
    result = stream(scenario, link, seconds, chunk=chunk, split=split, progress=progress)
    if not quiet:
        log_warnings(result.warnings)
    return result


def _channel_uses(scenario: Scenario, symbols: int) -> int:
    if frame := scenario.frame_layout:
        return -(-symbols // frame.payload) * frame.symbols
    if scenario._is_network:
        samples, _ = scenario._payload.slot
        return -(-symbols // samples) * samples
    ofdm, (samples, items) = scenario.ofdm_waveform, scenario._payload.granule
    wanted = -(-symbols // samples) * items
    if packing := scenario.packing:
        # A filter that looks ahead never finishes the last block.
        channel = scenario.channel
        looks_ahead = scenario.receiver.taps > 1 or channel.multipath or channel.impulse_response
        wanted = (-(-wanted // packing.symbols) + bool(looks_ahead and not ofdm)) * packing.symbols
    return -(-wanted // items) * samples


def stream(
    scenario: Scenario,
    link: Link | Network,
    seconds: Fraction,
    *,
    chunk: int | None,
    split: bool,
    progress: Progress | None,
) -> RunResult:
    on_time = progress and (lambda now_s: progress(min(now_s / float(seconds), 1.0)))
    interrupted = False
    try:
        if split:
            from owclink.transport import run_split

            parts = {"transmitter": link.transmitter, "analogue": link.analogue}
            report = run_split(
                link.graph, parts, seconds=seconds, chunk=chunk, progress=on_time, quiet=True
            )
        else:
            report = link.graph.run(seconds=seconds, chunk=chunk, progress=on_time, quiet=True)
    except Interrupted as stop:
        report, interrupted = stop.report, True
    chains = [link._chain] if isinstance(link, Link) else link._chains
    named = {block.name: block for chain in chains for block in chain.blocks()}
    custom = {block.name: named[block.key] for block in scenario.custom_blocks}
    users = users_of(link, interrupted=interrupted) if isinstance(link, Network) else ()
    counts = (
        link.counter.result
        if isinstance(link, Link)
        else sum((u.counts for u in users), ErrorCounts())
    )
    if idle := [str(user.user) for user in users if not user.counts.bits]:
        said = f"Users: No bits were counted for user {', '.join(idle)}; run for more frames."
        report = replace(report, warnings=(*report.warnings, said))
    found = *_ebn0_db(link), _events(link), report, interrupted
    return RunResult(scenario, counts, *found, custom=custom, users=users)


def _ebn0_db(link: Link | Network) -> tuple[float, float]:
    """Transmit and receive. Each is NaN if custom blocks keep the channel state from telling it."""
    state, custom = link.first_state, link.scenario.custom_blocks
    if state is None:
        return math.nan, math.nan
    if state.symbols is None:
        if link.scenario.receiver.csi == "ideal" and all(c.stage != "mapper" for c in custom):
            warnings.warn(
                "a custom block dropped the channel state, so ideal knowledge leaves out all that "
                "came before it; let its on_tag return the tag",
                stacklevel=5,
            )
        return math.nan, math.nan
    first, last = STAGES.index("mapper"), STAGES.index("noise")
    is_untold = any(block._is_untold and first < block._gap <= last for block in custom)
    transmit, receive = both_ebn0_db(state, link.scenario)
    return transmit, math.nan if is_untold else receive


def both_ebn0_db(state: blocks.ChannelState, scenario: Scenario) -> tuple[float, float]:
    """Transmit and receive, in the scenario's convention."""
    ebn0_db = partial(state.ebn0_db, convention=scenario.noise.convention)
    return ebn0_db("transmit"), ebn0_db("receive")


def _events(link: Link | Network) -> dict[str, int]:
    events = {
        f"{name}.{count}": int(getattr(block, count))
        for name, block in link.graph.blocks.items()
        for count in _WARNING_COUNTS
        if isinstance(getattr(block, count, None), Integral)
    }
    if isinstance(link, Link):
        finders, counters = link.stages["sync"], [link.counter]
    else:
        finders = [block for block in link.graph.blocks.values() if isinstance(block, FrameFinder)]
        counters = link.counters
    for finder in finders:
        if isinstance(counts := getattr(finder, "result", None), blocks.SyncCounts):
            events[f"{finder.name}.losses"] = counts.losses
    for counter in counters if link.scenario.frame_layout else ():
        events[f"{counter.name}.lost_bits"] = counter.lost.bits
        events[f"{counter.name}.slips"] = len(counter.slips)
    return events
