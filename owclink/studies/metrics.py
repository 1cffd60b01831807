"""What a map can show. A new metric is a row of ``METRICS``, and a choice of ``map --metric``."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from owclink import blocks, modem, optics
from owclink._support.arrays import Floats
from owclink.errors import InputError
from owclink.flowgraphs.builders import BUILDERS, Purpose
from owclink.flowgraphs.network import build
from owclink.optics.delay_spread import delay_spread_s
from owclink.runtime import Flowgraph
from owclink.scenario import Scenario
from owclink.scenario.stages import STAGES
from owclink.studies import theory
from owclink.studies.cells import serving_gains, strongest
from owclink.studies.gains import require_own_channel
from owclink.studies.grids import bystanders_m, corners_m, gains_at, poses_at

_SURVEY_SYMBOLS = 1 << 16


@dataclass(frozen=True)
class Metric:
    quantity: str
    unit: str
    column: str
    """Its name in ``map.csv``."""
    prepared: Callable[[Scenario], Scenario]
    """Refuses a scenario that has no such map, and settles what must not follow the user about."""
    values_at: Callable[[Scenario, Floats], Floats] | None
    """For a user who stands at each point. A BER has a method instead."""
    left_out: tuple[str, str] | None = ("dark_points", "no light arrives")
    """The statistic that counts the values which are not finite, and what is the case there."""
    colours: str = "viridis"
    has_contours: bool = True
    notes: Callable[[Scenario], tuple[str, ...]] = lambda _: ()

    @property
    def label(self) -> str:
        return f"{self.quantity} ({self.unit})" if self.unit else self.quantity


def _with_own_channel(scenario: Scenario) -> Scenario:
    require_own_channel(scenario)
    return scenario


def _with_flux(scenario: Scenario) -> Scenario:
    if not (scenario.leds.flux_lm or scenario.leds.photometry):
        raise InputError("illuminance needs leds.flux_lm, the lumens of each, or leds.photometry")
    return scenario


def _built_in_up_to(stage: str, scenario: Scenario) -> Scenario:
    """Nothing is known of what a custom block does to the signal."""
    for block in scenario.custom_blocks:
        reaches = STAGES.index("mapper") < block._gap <= STAGES.index(stage) + 1
        if reaches and not block.only_watches:
            raise InputError(
                f"this map cannot account for the custom block {block}; map the ber, or else set "
                f'{block.key} = "none"'
            )
    return scenario


def _with_own_light(scenario: Scenario) -> Scenario:
    return _built_in_up_to("channel", scenario)


def _with_own_noise(scenario: Scenario) -> Scenario:
    _built_in_up_to("noise", scenario)
    if scenario.noise.sigma_a == 0:
        raise InputError("with noise.sigma_a = 0 there is no noise, and so no SNR")
    return _with_noise_of_a_run(scenario) if scenario.noise._follows_signal else scenario


def _with_one_user(scenario: Scenario) -> Scenario:
    """The others' bits must not count towards a point, so they stay only to cast their shadows."""
    if scenario.user_count == 1:
        return scenario
    places_m = bystanders_m(scenario)
    if scenario.room:  # a user's back may be against a wall
        places_m = places_m.clip(*corners_m(scenario, "room"))
    gone = {f"users.{name}": None for name in scenario.users}
    return scenario.changed(gone | {"network.users": 1, "people.standing_m": places_m.tolist()})


def _with_fixed_noise(scenario: Scenario) -> Scenario:
    """A receive Eb/N0 or SNR must not turn the noise down wherever the light is weak."""
    require_own_channel(scenario)
    scenario = _with_one_user(scenario)
    is_replaced = any(table.replaces == "noise" for table in scenario.custom.values())
    if not scenario.noise._follows_signal or scenario.noise.reference == "transmit" or is_replaced:
        return scenario
    return _with_noise_of_a_run(scenario)


def _with_noise_of_a_run(scenario: Scenario) -> Scenario:
    # Only a run shows what these make of the state.
    if scenario.custom or scenario.first_mode or scenario.ofdm_waveform or scenario._is_network:
        link = build(scenario)
        link.graph.run(seconds=_SURVEY_SYMBOLS / scenario.symbol_rate_hz, quiet=True)
        state = link.first_state
    else:
        state = theory.survey(scenario).first_state
    if state is None:
        raise InputError("no channel state reaches the noise; give noise.sigma_a")
    return scenario.changed({"noise.sigma_a": float(np.sqrt(state.noise_variance.mean()))})


def _emission(scenario: Scenario) -> tuple[Floats, Floats]:
    """The mean light of each LED of a cell in watts, and the covariance.

    Each level goes through the link's own DAC and LED. A link with modes is taken in its first.
    """
    signals, mode = scenario._payload.signals, scenario.first_mode
    leds, used, idle_a = signals.leds, list(range(signals.leds)), 0.0
    if isinstance(mode, modem.Mode):
        modes = scenario._payload.mode_set((mode.order,), ())
        signals, idle_a = modes.signals(modes.mode(mode.order, mode.leds)), modes.idle_a
        used = list(mode.leds)
    graph, sink = Flowgraph(), blocks.ArraySink()
    driver = [block for stage in ("dac", "led") for block in BUILDERS[stage](scenario, Purpose())]
    graph.chain(blocks.ArraySource(np.append(signals.levels_a, idle_a)), *driver, sink)
    graph.run(quiet=True)
    levels_w = sink.data[:-1, 0].copy()
    if isinstance(signals, modem.Ofdm):
        means = signals._level_shares @ levels_w
        return means, (signals._level_shares @ levels_w**2 - means**2) * signals._correlation
    moments = signals._trellis.moments(levels_w)
    mean_w, means, covariance = (
        np.full(leds, sink.data[-1, 0]),
        moments[0, 1:],
        np.zeros((leds, leds)),
    )
    mean_w[used], covariance[np.ix_(used, used)] = means, moments[1:, 1:] - np.outer(means, means)
    return mean_w, covariance


def _decibels(ratio: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(10 * np.log10(np.maximum(ratio, 0)))


def _condition_db(scenario: Scenario, points_m: Floats) -> Floats:
    return np.asarray(optics.condition_db(serving_gains(scenario, gains_at(scenario, points_m))))


def _illuminance_lx(scenario: Scenario, points_m: Floats) -> Floats:
    return scenario.scene.illuminance_lx(points_m, scenario.leds.flux_lm)


def _power_dbm(scenario: Scenario, points_m: Floats) -> Floats:
    mean_w, _ = _emission(scenario)
    by_cell = gains_at(scenario, points_m)[..., np.array(scenario.cells)]
    return _decibels(1e3 * (by_cell.sum(axis=2) @ mean_w).mean(axis=1))


def _snr_db(scenario: Scenario, points_m: Floats, *, interferes: bool = False) -> Floats:
    """Of the serving cell. The other cells of its band may count as noise."""
    (mean_w, covariance), diodes, noise = _emission(scenario), scenario.photodiodes, scenario.noise
    gains = diodes.responsivity_a_per_w * gains_at(scenario, points_m)
    by_cell, bands = gains[..., np.array(scenario.cells)], np.array(scenario.bands)
    powers = np.einsum("prcl,lm,prcm->prc", by_cell, covariance, by_cell, optimize=True)
    serving = strongest(scenario, gains)[:, None, None]
    is_own = serving == np.arange(len(bands))
    is_rival = (bands[serving] == bands) & ~is_own & interferes
    signal, unwanted = (powers * is_own).sum(axis=2), (powers * is_rival).sum(axis=2)
    if noise.sigma_a is not None:
        unwanted += noise.sigma_a**2
    else:
        mean_a = by_cell.sum(axis=2) @ mean_w + diodes.offset_a
        unwanted += noise.build().variance(mean_a, scenario.symbol_rate_hz)
    return _decibels((signal / np.maximum(unwanted, 1e-300)).mean(axis=1))


def _delay_spread_ns(scenario: Scenario, points_m: Floats) -> Floats:
    """Of the serving cell's light, since no other carries the user's symbols."""
    (mean_w, _), scene = _emission(scenario), scenario.scene
    serving = np.zeros(len(points_m), np.intp)
    if len(scenario.cells) > 1:
        serving = strongest(scenario, gains_at(scenario, points_m))
    spreads_s = np.empty((len(points_m), len(scene.photodiodes)))
    for cell in np.unique(serving):
        watts, served = np.zeros(len(scene.leds)), serving == cell
        watts[list(scenario.cells[cell])] = mean_w
        spreads_s[served] = delay_spread_s(scene, poses_at(scenario, points_m[served]), watts)
    lit = np.isfinite(spreads_s).sum(axis=1)
    return np.asarray(1e9 * np.nansum(spreads_s, axis=1) / np.where(lit, lit, np.nan))


def _of_late_light(scenario: Scenario) -> tuple[str, ...]:
    if scenario.room is None or scenario.room.bounces is None:
        return ()
    return (
        f"Room: room.bounces = {scenario.room.bounces} leaves out the later reflections, which "
        'can make the delay spread several times longer; "none" follows them all.',
    )


METRICS = {
    "condition": Metric(
        "Condition number",
        "dB",
        "condition_db",
        _with_own_channel,
        _condition_db,
        ("singular_points", "the channel is singular"),
        has_contours=False,  # it soars along thin lines
    ),
    "ber": Metric("Bit error rate", "", "ber", _with_fixed_noise, None, None, has_contours=False),
    "illuminance": Metric(
        "Illuminance", "lx", "illuminance_lx", _with_flux, _illuminance_lx, None, "cividis"
    ),
    "power": Metric("Received optical power", "dBm", "power_dbm", _with_own_light, _power_dbm),
    "snr": Metric("SNR", "dB", "snr_db", _with_own_noise, _snr_db),
    "sinr": Metric("SINR", "dB", "sinr_db", _with_own_noise, partial(_snr_db, interferes=True)),
    "delay-spread": Metric(
        "RMS delay spread",
        "ns",
        "delay_spread_ns",
        _with_own_light,
        _delay_spread_ns,
        notes=_of_late_light,
    ),
}
