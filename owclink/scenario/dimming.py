"""The currents at which a scheme sends a given mean optical power."""

from owclink._support import checks
from owclink.errors import InputError
from owclink.scenario.hardware import Leds
from owclink.scenario.section import Pair
from owclink.scenario.signalling import Modulation

_DARKEST = 1e-12  # of the currents


def dimmed(modulation: Modulation, leds: Leds, count: int) -> tuple[Pair, float]:
    """``leds.current_a`` and ``modulation.off_a``, scaled together to ``leds.mean_power_w``."""
    from scipy.optimize import brentq

    (low_a, high_a), wanted_w = leds.current_a, checks.positive("mean_power_w", leds.mean_power_w)
    if low_a == modulation.off_a == 0 and modulation.order > 1:
        lifted_a = high_a / modulation.order
        if modulation.build(count, (lifted_a, high_a)).levels_a[0] == 0:  # it has an off state
            low_a = lifted_a
    signals, curve = modulation.build(count, (low_a, high_a)), leds.build_curve()
    shares = signals._level_shares.sum(axis=0)

    def power_w(scale: float) -> float:
        if curve is None:
            return leds.watts_per_amp * scale * float(signals.mean.sum())
        if leds.predistort:
            return float(curve.power_w(scale * high_a)) * float(signals.mean.sum()) / high_a
        return float(shares @ curve.power_w(scale * signals.levels_a))

    least_w, most_w = power_w(_DARKEST), power_w(1.0)
    if not least_w <= wanted_w <= most_w * (1 + 1e-12):
        raise InputError(
            f"leds.mean_power_w is {wanted_w:g}, but {signals.name} sends from {least_w:.4g} to "
            f"{most_w:.6g} W with no current above {high_a:g} A; change it, or leds.current_a"
        )
    target_w = min(wanted_w, most_w)
    scale = brentq(lambda scale: power_w(scale) - target_w, _DARKEST, 1.0, xtol=1e-24)
    return (scale * low_a, scale * high_a), scale * modulation.off_a
