"""The link as ``y = H s + n``: its state from the real blocks, and whether that is all of it."""

from dataclasses import dataclass

import numpy as np

from owclink import blocks, modem
from owclink._support.arrays import Floats
from owclink.blocks import CHANNEL, ChannelState
from owclink.errors import InputError
from owclink.flowgraphs import Link, build_link
from owclink.runtime import Flowgraph, Tag
from owclink.scenario import Scenario
from owclink.scenario.stages import ANALOGUE

# Each of these keeps the error that it lets in to about 1% at a BER of 1e-9.
MAX_BEND = 1e-4
"""How far the DAC and LED may move a level, as a share of the least gap between two."""
MAX_STEP = 1 / 500
"""The ADC's step, in noise deviations."""
MAX_SHOT_SWING = 0.01
"""How far the signal's own shot noise may move the variance from its mean."""
HEADROOM = 9.0
"""From the extreme samples to the ends of the ADC's range, in noise deviations."""

_FLAT_CHANNELS = blocks.VaryingChannel | blocks.MatrixChannel
_MAY_HAVE_MEMORY = ("encoder", "framer", "channel", "sync", "decoder")


class NotApplicableError(InputError):
    """A method does not cover this link. The message names one that does."""


@dataclass(frozen=True, eq=False)
class Survey:
    """What the blocks of a link said of it, for a user who stands still."""

    scenario: Scenario
    link: Link
    states: list[ChannelState]
    """At the detector, one for each gain that was asked for."""

    @property
    def first_state(self) -> ChannelState:
        """After the noise: the one that gives the Eb/N0."""
        return self.link.first_state or self.states[0]

    @property
    def shot_slope_a(self) -> float:
        [noise] = self.link.stages["noise"]
        rate_hz = self.scenario.symbol_rate_hz
        return noise.model.slope_a(rate_hz) if isinstance(noise, blocks.ShotNoise) else 0.0


class _GainList(blocks.VaryingChannel):
    """One gain an item."""

    gains: Floats

    def gains_at(self, times_s: Floats) -> Floats:
        return self.gains.take(np.rint(times_s / self.step_s).astype(np.intp), axis=0, mode="clip")


def survey(scenario: Scenario, gains: Floats | None = None) -> Survey:
    """Streams one symbol through the link's analogue part for each gain; by default its own."""
    require_built_in(scenario, "theory")
    link, sink = build_link(scenario), blocks.ArraySink()
    if gains is not None:
        link = link.replaced(channel=[_GainList(gains, step_s=1 / scenario.symbol_rate_hz)])
    graph = Flowgraph()
    mapper = blocks.Mapper(scenario.signals, rate_hz=scenario.symbol_rate_hz)
    stages = link.stages
    graph.chain(blocks.BitSource(), mapper, *(b for name in ANALOGUE for b in stages[name]), sink)
    graph.run(items=1 if gains is None else len(gains), quiet=True)
    latest = {tag.item: tag.value for tag in sink.tags if tag.key == CHANNEL}
    return Survey(scenario, link, list(latest.values()))


def own_theory(scenario: Scenario) -> str:
    """The method of theory that goes with the scenario's detector."""
    return "bound" if scenario.receiver.detector == "ml" else "exact"


def theory(found: Survey, method: str) -> list[float]:
    """The exact BER or the union bound, for each state."""
    scenario = found.scenario
    signals, detector = scenario.signals, scenario.receiver.detector
    require_flat(scenario, found.link, method)
    require_fine_adc(found, method)
    _require_steady_noise(found, method)
    _require_straight_leds(scenario, method)
    try:
        if method == "bound":
            return [modem.union_bound(s.gain, signals, s.noise_variance) for s in found.states]
        return [
            modem.exact_ber(s.gain, signals, s.noise_variance, detector=detector)
            for s in found.states
        ]
    except InputError as error:
        raise NotApplicableError(str(error)) from None


def require_built_in(scenario: Scenario, what: str) -> None:
    """Nothing is known of what a custom block does, unless it only watches."""
    for block in scenario.custom_blocks:
        if not block.only_watches:
            raise NotApplicableError(
                f"{what} cannot account for the custom block {block}; use the method montecarlo, "
                f'or else set {block.key} = "none"'
            )


def require_flat(scenario: Scenario, link: Link, method: str) -> None:
    """Refuses what shows without a run: pilots, memory, and a detector that does not fit."""
    require_built_in(scenario, f"the method {method}")
    if scenario.receiver.csi != "ideal":
        raise _refusal(method, "a receiver that knows the channel", 'set receiver.csi = "ideal"')
    stages = link.stages
    for block in (block for name in _MAY_HAVE_MEMORY for block in stages[name]):
        if not isinstance(block, _FLAT_CHANNELS):
            needs = f"a link with no memory, and this one has a {type(block).__name__}"
            raise _refusal(method, needs, "unset the bandwidths and the multipath")
    if scenario.adc.gain_control_s:
        raise _refusal(method, "an ADC with no gain control", 'set adc = "none"')
    if method == "bound" and scenario.receiver.detector != "ml":
        raise NotApplicableError(
            f"the union bound holds for the ml detector, not for {scenario.receiver.detector}; set "
            'receiver.detector = "ml", or use the method exact, importance or montecarlo'
        )


def require_fine_adc(found: Survey, method: str) -> None:
    adc = found.scenario.adc
    if adc.range_a is None:
        return
    low, high = adc.range_a
    step = (high - low) / (2**adc.bits - 1) if adc.bits else 0.0
    for state in found.states:
        sigma, (least, most) = np.sqrt(state.noise_variance), _extremes(found.scenario, state)
        if (least - HEADROOM * sigma).min() < low or (most + HEADROOM * sigma).max() > high:
            raise _refusal(method, "an ADC that never clips", "widen adc.range_a")
        if step > MAX_STEP * sigma.min():
            raise _refusal(method, "an ADC whose step is far below the noise", "unset adc.bits")


def _require_steady_noise(found: Survey, method: str) -> None:
    slope, mean = found.shot_slope_a, found.scenario.signals.mean
    for state in found.states if slope else ():
        swing = np.abs(_extremes(found.scenario, state) - (state.gain @ mean + state.offset))
        if (slope * swing > MAX_SHOT_SWING * state.noise_variance).any():
            raise NotApplicableError(
                f"the method {method} takes shot noise at its mean, but here the signal moves its "
                f"variance by over {MAX_SHOT_SWING:.0%}; use the method importance or montecarlo"
            )


def _require_straight_leds(scenario: Scenario, method: str) -> None:
    """Sends each level through the real DAC and LED, and compares it with the state."""
    levels, stages = scenario.signals.levels_a, build_link(scenario).stages
    source = blocks.ArraySource(levels, tags=[Tag(0, CHANNEL, ChannelState.identity(1))])
    graph, sink = Flowgraph(), blocks.ArraySink()
    graph.chain(source, *stages["dac"], *stages["led"], sink)
    graph.run(quiet=True)
    state = sink.tags[-1].value
    bend = np.abs((sink.data[:, 0] - state.offset) / state.gain[0] - levels).max()
    # On an ill-conditioned channel, ml takes the least bend for strong interference.
    if bend > (MAX_BEND if method == "exact" else 1e-12) * np.diff(levels, prepend=-1).min():
        raise NotApplicableError(
            f"the method {method} needs a linear transmitter, but the DAC or the LED moves a level "
            f"by {bend:.2g} A; use the method importance or montecarlo, or an ideal dac and "
            "leds.predistort"
        )


def _extremes(scenario: Scenario, state: ChannelState) -> Floats:
    """``(2, lanes)``: bounds on each lane's samples with no noise."""
    ends = state.gain * scenario.signals.levels_a[[0, -1], None, None]
    sums: Floats = np.stack([ends.min(axis=0), ends.max(axis=0)]).sum(axis=2)
    return sums + state.offset


def _refusal(method: str, needs: str, mend: str) -> NotApplicableError:
    return NotApplicableError(
        f"the method {method} needs {needs}; use the method montecarlo, or else {mend}"
    )
