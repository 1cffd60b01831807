"""The tables of docs/office.md, each printed by the part of its name.

python benchmarks/office.py [PART ...]
"""

import functools
import json
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import stats

from owclink import Flowgraph, blocks, modem, run_block, studies
from owclink.flowgraphs import build_link
from owclink.modem.detection.estimation import Estimate
from owclink.modem.framing.adaptation import Forecast
from owclink.scenario import Scenario, load_scenario

OFFICE = load_scenario("office")
WALKS, SECONDS = 10, 6
RATES_HZ = (10e6, 20e6, 40e6, 60e6, 80e6, 100e6)

Settings = dict[str, Any]


def row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def walked(settings: Settings, walks: int = WALKS, seconds: float = SECONDS) -> np.ndarray:
    """Three rows: each walk's goodput and bound in Mbit/s, and its outage."""
    return _walked(json.dumps(OFFICE.changed(settings).to_dict()), walks, seconds)


@functools.cache
def _walked(scenario: str, walks: int, seconds: float) -> np.ndarray:
    found = studies.ensemble(OFFICE.changed(json.loads(scenario)), walks, seconds=seconds).walks
    return np.transpose(
        [(w.goodput_bps / 1e6, w.goodput_bound_bps / 1e6, w.outage_share) for w in found]
    )


def half_width(values: np.ndarray) -> float:
    return stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)


def interval(values: np.ndarray, digits: int = 1) -> str:
    return f"{values.mean():.{digits}f} ± {half_width(values):.{digits}f}"


def means(figures: np.ndarray) -> list[str]:
    goodput, bound, outage = figures.mean(axis=1)
    return [f"{goodput:.1f}", f"{bound:.1f}", f"{goodput / bound:.1%}", f"{outage:.1%}"]


def light() -> None:
    for people, echoes in ((0, True), (0, False), (2, True)):
        for ambient_ua in (58, 190, 1000, 5100):
            room = {"people.walking": people, "channel.multipath": echoes}
            figures = walked(room | {"noise.ambient_current_a": ambient_ua / 1e6})
            row(people, "Yes" if echoes else "No", f"{ambient_ua:,}", *means(figures))


def grids() -> None:
    usual = walked({})
    row("As it is", *means(usual), interval(usual[0]))
    for key in ("step_s", "echo_step_s"):
        halved = walked({f"channel.{key}": getattr(OFFICE.channel, key) / 2})
        row(key, *means(halved), interval(100 * (halved[0] - usual[0]) / usual[0].mean(), 2))


def spacing() -> None:
    for symbols in (2000, 5000, 20_000, 50_000, 200_000):
        both = [
            walked({"frame.symbols": symbols, "receiver.tracking": on}, 3, 2)
            for on in (True, False)
        ]
        row(f"{symbols:,}", *(f"{m[0]} | {m[3]}" for m in map(means, both)))


def channels(rate_hz: float, step_s: float) -> Iterable[Estimate]:
    """The true channel and noise, every ``step_s`` along the walks."""
    for seed in range(OFFICE.seed, OFFICE.seed + WALKS):
        scenario = OFFICE.changed({"seed": seed, "symbol_rate_hz": rate_hz})
        stages = build_link(scenario, walking=True).stages
        [led], [channel] = stages["led"], stages["channel"]
        run_block(channel, np.zeros((1, 4)), rate_hz=rate_hz)
        watts_per_amp = run_block(led, [0.8]).data.item() / 0.8
        for taps in channel.taps_at(np.arange(0, SECONDS, step_s)):
            taps = taps * watts_per_amp * OFFICE.photodiodes.responsivity_a_per_w
            per_amp = taps.sum(axis=(1, 2))
            # The ADC's range is 1.5 times the peak, and a tenth of that below zero.
            rounding = (1.65 * 0.8 * per_amp / 2**OFFICE.adc.bits) ** 2 / 12
            noise = OFFICE.noise.build().variance(0.6 * per_amp, rate_hz) + rounding
            yield Estimate(taps, channel.shift_items, 0 * noise, noise, np.diag(noise**0.5))


def adaptation() -> None:
    modes, truths = OFFICE.frame_layout.signals, channels(OFFICE.symbol_rate_hz, 0.1)
    forecasts = [Forecast(modes, truth, OFFICE.receiver.taps) for truth in truths]
    likeliest = sorted(modes, key=lambda m: -m.bits * sum(f.ber(m) <= 1e-3 for f in forecasts))[:2]
    fixed = {m: walked({"modulation.order": m.order, "modulation.leds": m.leds}) for m in likeliest}
    best = max(fixed.values(), key=lambda figures: figures[0].mean())[0]
    for mode, figures in fixed.items():
        row(mode, *means(figures)[::3])
    for latency_s in (0.002, 0.02, 0.1, 0.5):
        figures = walked({"adaptation.latency_s": latency_s})
        lead = figures[0] - best
        row(f"{latency_s * 1e3:g} ms", *means(figures)[::3], interval(lead), (lead > 0).sum())


class WithFeedback(Forecast):
    """Decision feedback that is never wrong: the echoes of earlier symbols are simply gone."""

    def deviations(self, mode: modem.Mode) -> np.ndarray:
        truth, length = self._channel, self._length
        taps = truth.taps[:, mode.leds] / truth.noise_variance[:, None, None] ** 0.5
        lanes, leds, count = taps.shape
        heard = np.zeros((length, lanes, length + count - 1, leds))
        for age in range(length):
            heard[age, :, age : age + count] = taps.transpose(0, 2, 1)
        heard = heard[:, :, :length].reshape(length * lanes, -1)  # the wanted symbol comes last
        prior = np.full(heard.shape[1], self._ladders[mode.order].deviation_a ** -2)
        prior[-leds:] *= 1e-4  # zero forcing
        return np.linalg.inv(heard.T @ heard + np.diag(prior)).diagonal()[-leds:] ** 0.5


def taps() -> None:
    def bits(kind: type[Forecast], modes: modem.ModeSet, length: int) -> str:
        best = [kind(modes, truth, length).best(1e-3) for truth in truths]
        return f"{np.mean([mode.bits if mode else 0 for mode in best]):.1f}"

    usual = OFFICE.frame_layout.signals
    for rate_hz in (100e6, 40e6, 10e6):
        truths = list(channels(rate_hz, 0.5))
        linear = [bits(Forecast, usual, length) for length in (1, 2, 3, 5, 12)]
        row(f"{rate_hz / 1e6:g}", *linear, bits(WithFeedback, usual, 12))
    for top in (7, 15, 31, 63, 127):
        orders = tuple(order for order in (*usual.orders, 127) if order <= top)
        row(f"orders up to {top}", bits(Forecast, modem.ModeSet(4, orders), OFFICE.receiver.taps))


def rates() -> None:
    for rate_hz in RATES_HZ:
        frame = {"frame.symbols": round(2e-3 * rate_hz), "frame.pilots": 1024}
        figures = walked({"symbol_rate_hz": rate_hz, "receiver.taps": 12, **frame}, 3, 2)
        row(f"{rate_hz / 1e6:g}", *means(figures))


def slow() -> None:
    for rate_hz in (1e6, 2e6, 5e6):
        link = {"symbol_rate_hz": rate_hz, "frame.symbols": round(4e-3 * rate_hz)}
        found = [walked(link | {"adaptation.margin_db": db}, 3, 2) for db in (1, 6, 10)]
        cells = (f"{m[0]}, {m[3]}" for m in map(means, found))
        row(f"{rate_hz / 1e6:g}", means(found[0])[1], *cells)


def pilots() -> None:
    def ebn0_at_1e3(scenario: Scenario, grid: Iterable[float], **options: Any) -> float:
        points = studies.sweep(scenario, grid, **options).points[::-1]
        logs = np.log10([max(point.ber, 1e-300) for point in points])
        return float(np.interp(-3, logs, [point.value for point in points]))

    for order in (1, 3):
        tracked = OFFICE.changed({"modulation.order": order})
        ideal, held = map(
            tracked.changed, ({"receiver.csi": "ideal"}, {"receiver.tracking": False})
        )
        near = ebn0_at_1e3(ideal, range(115, 145), symbols=10**5)
        grid, effort = near + np.arange(-0.5, 1.1, 0.5), {"stop_after_errors": None}
        told, *untold = (ebn0_at_1e3(link, grid, **effort) for link in (ideal, held, tracked))
        overhead = 10 * np.log10(tracked.frame_layout.symbols / tracked.frame_layout.payload)
        row(order, f"{told:.2f}", *(f"{db - told:.2f}" for db in untold), f"{overhead:.2f}")


def echoes() -> None:
    for position_m in ([0, 0, 1.44], [1, 0.5, 1.44], [-1.5, 1, 1.44]):
        there = OFFICE.changed({"user.position_m": position_m, "user.orientation_deg": [0, 29, 0]})
        flat = {"channel.multipath": False, "leds.bandwidth_hz": None, "receiver.taps": 1}
        links = [there.changed(s) for s in (flat, *({"receiver.taps": n} for n in (1, 3, 5)))]
        counts = [studies.run(link, 10**7).counts for link in links]
        row(position_m[:2], *(f"{c.bits / c.symbols:.1f} at {c.ber_high:.0e}" for c in counts))


def above_wiener_db(scenario: Scenario) -> float:
    link, graph = build_link(scenario), Flowgraph(scenario.seed)
    sent, soft, samples = blocks.ArraySink(), blocks.ArraySink(), blocks.Probe()
    graph.chain(*link.transmitter, *link.analogue, samples, *link.stages["sync"], soft)
    graph.connect(*link.stages["mapper"], sent)
    graph.run(items=50 * scenario.frame_layout.payload)
    state, count = samples.tags[-1].value, len(soft.data)
    best = modem.wiener_filter(
        state.taps, scenario.signals, state.noise_variance, taps=scenario.receiver.taps
    )
    errors = (soft.data - sent.data[:count])[count // 2 :]  # once the ADC's range has settled
    return 10 * np.log10(np.mean(errors**2) / best.mean_squared_error)


def bandwidth() -> None:
    still = OFFICE.changed(
        {
            "modulation.order": 1,
            "frame.pilots": 1024,
            "photodiodes.fov_deg": 60,
            "photodiodes.tilts_deg": [[35, azimuth] for azimuth in (45, 135, 225, 315)],
        }
    )
    for rate_hz in RATES_HZ:
        links = [still.changed({"symbol_rate_hz": rate_hz, "receiver.taps": n}) for n in (1, 12)]
        counts = [studies.run(link, 2 * 10**6).counts for link in links]
        bers = [f"{c.ber:.1e}" if c.bit_errors else f"below {c.ber_high:.0e}" for c in counts]
        row(f"{rate_hz / 1e6:g}", *bers, f"{above_wiener_db(links[1]):.2f}")


if __name__ == "__main__":
    every = (light, grids, adaptation, spacing, rates, slow, taps, echoes, bandwidth, pilots)
    parts = {part.__name__: part for part in every}
    for name in sys.argv[1:] or parts:
        print(f"\n== {name}", flush=True)
        parts[name]()
