"""Choosing the mode that carries the most bits within a BER threshold."""

import math
from dataclasses import KW_ONLY, dataclass
from itertools import product

import numpy as np

from owclink._support import checks
from owclink._support.arrays import Floats
from owclink._support.compiled import Matrix, MatrixOut, Vector, kernel, subroutine
from owclink.modem.framing.modes import Mode, ModeSet
from owclink.modem.signals.layouts import is_power_of_two

MAX_EXHAUSTIVE_LEDS = 6
"""With more LEDs than this, subsets come from dropping the noisiest LED again and again."""
_VAGUE = 10.0
"""An unseen LED's error, in multiples of the largest current. It keeps every subset solvable."""


@dataclass(frozen=True)
class Adaptation:
    """The rule by which a receiver picks a mode."""

    ber_threshold: float = 1e-3
    _: KW_ONLY
    margin_db: float = 1.0
    """A mode is kept while it would meet the threshold with this much more noise."""
    hysteresis_db: float = 1.0
    """A new mode needs this much margin on top."""

    def __post_init__(self) -> None:
        checks.positive("ber_threshold", self.ber_threshold, 0.1)
        checks.number("margin_db", self.margin_db, 0, 60)
        checks.number("hysteresis_db", self.hysteresis_db, 0, 60)


class ModeChooser:
    """Applies an `Adaptation` to one estimate after another.

    The BER is predicted for zero forcing, which MMSE and ML match or beat. Gains are C-ordered
    ``(lanes, leds)`` arrays, with one noise variance a lane.
    """

    def __init__(self, modes: ModeSet, rule: Adaptation) -> None:
        self.mode: Mode | None = None
        self._modes, self._threshold = modes, rule.ber_threshold
        self._keep = 10 ** (rule.margin_db / 20)
        self._enter = 10 ** ((rule.margin_db + rule.hysteresis_db) / 20)
        self._vague = _VAGUE * modes.current_a[1]
        self._greedy = modes.leds > MAX_EXHAUSTIVE_LEDS
        # Each row has a one for each LED in use. A greedy search reorders within the rows.
        self._subsets = (
            np.tri(modes.leds)[::-1].copy()
            if self._greedy
            else np.array(list(product([1.0, 0.0], repeat=modes.leds))[:-1])
        )
        sizes = [tuple(range(int(size))) for size in self._subsets.sum(axis=1)]
        self._bits = np.array([[Mode(m, leds).bits for m in modes.orders] for leds in sizes], float)
        self._ladders = np.array([_ladder(modes, order) for order in modes.orders])
        self._predicted = modes.largest, self._table(modes.largest)

    def choose(self, gain: Floats, variances: Floats) -> Mode:
        """The mode with the most bits; if none will do, the soundest of the lowest order."""
        vague, threshold, mode = self._vague, self._threshold, self.mode
        if self._greedy:
            _drop_noisiest(gain, variances, vague, self._subsets)
        table = self._subsets, self._ladders, self._bits
        if mode is not None and self.predict(mode, gain, variances, self._keep) <= threshold:
            row, column, ber = _best(
                gain, variances, vague, *table, self._enter, threshold, mode.bits
            )
            if ber > threshold:
                return mode
        else:
            row, column, _ = _best(gain, variances, vague, *table, self._enter, threshold, 0)
        leds = tuple(np.flatnonzero(self._subsets[row]).tolist())
        self.mode = Mode(self._modes.orders[column], leds)
        return self.mode

    def predict(self, mode: Mode, gain: Floats, variances: Floats, scale: float = 1.0) -> float:
        """The BER of a mode, with the noise's deviation multiplied by ``scale``."""
        if mode is not self._predicted[0]:
            self._predicted = mode, self._table(mode)
        return _best(gain, variances, self._vague, *self._predicted[1], scale, 1.0, 0)[2]

    def _table(self, mode: Mode) -> tuple[Floats, Floats, Floats]:
        """The subsets, ladders and bits of a search over one mode."""
        subset = np.zeros((1, self._modes.leds))
        subset[0, list(mode.leds)] = 1.0
        ladder = self._ladders[[self._modes.orders.index(mode.order)]]
        return subset, ladder, np.array([[float(mode.bits)]])


def _ladder(modes: ModeSet, order: int) -> tuple[float, float, float, float]:
    """The order, the steps from off and between lit levels, and whether labels are per LED."""
    steps = np.diff(modes.signals(Mode(order, (0,))).levels_a)
    return order, steps[0], steps[-1], is_power_of_two(order + 1)


@kernel
def _best(
    gain: Matrix,
    variances: Vector,
    vague: float,
    subsets: Matrix,
    ladders: Matrix,
    bits: Matrix,
    scale: float,
    threshold: float,
    bits_to_beat: int,
) -> tuple[int, int, float]:
    """The subset, order and BER with the most bits within the threshold, then the least BER.

    If there is none, the least BER of the first order.
    """
    lanes, leds = gain.shape
    white = _whitened(gain, variances)
    work, sigmas = np.empty((leds, lanes + leds)), np.empty(leds)
    best, best_bits = (0, 0, math.inf), 0.0
    for row in range(len(subsets)):
        count = 0
        for column in range(len(ladders)):
            carried = bits[row, column]
            if carried <= bits_to_beat or carried < best_bits:
                continue
            if not count:
                count = _noise_after_filter(white, vague, subsets[row], work, sigmas)
            ber = _ber(ladders[column], sigmas[:count], scale, carried)
            merit = carried if ber <= threshold else -column
            if merit > best_bits or (merit == best_bits and ber < best[2]):
                best, best_bits = (row, column, ber), merit
    return best


@subroutine
def _ber(ladder: Floats, sigmas: Floats, scale: float, bits: float) -> float:
    """A wrong level costs one bit where labels are per LED; elsewhere, say half of the bits."""
    order, wrong_levels = ladder[0], 0.0
    for sigma in sigmas:
        unit = math.sqrt(8) * scale * sigma
        wrong_levels += math.erfc(ladder[1] / unit) + (order - 1) * math.erfc(ladder[2] / unit)
    return float(wrong_levels / (order + 1) * (1 / bits if ladder[3] else max(1 / bits, 0.5)))


@kernel
def _drop_noisiest(gain: Matrix, variances: Vector, vague: float, subsets: MatrixOut) -> None:
    """Makes each row of ``subsets`` the row above without its noisiest LED."""
    lanes, leds = gain.shape
    white = _whitened(gain, variances)
    work, sigmas = np.empty((leds, lanes + leds)), np.empty(leds)
    for row in range(1, leds):
        _noise_after_filter(white, vague, subsets[row - 1], work, sigmas)
        k, noisiest, largest = 0, 0, -1.0
        for led in range(leds):
            subsets[row, led] = subsets[row - 1, led]
            if subsets[row, led]:
                if sigmas[k] > largest:
                    noisiest, largest = led, sigmas[k]
                k += 1
        subsets[row, noisiest] = 0.0


@subroutine
def _whitened(gain: Floats, variances: Floats) -> Floats:
    """``N^-½ H``. No lane counts as cleaner than its rounding errors."""
    white = np.empty(gain.shape)
    for p in range(len(gain)):
        sigma = max(math.sqrt(variances[p]), 1e-150)
        for led in range(gain.shape[1]):
            sigma = max(sigma, 1e-12 * abs(gain[p, led]))
        for led in range(gain.shape[1]):
            white[p, led] = gain[p, led] / sigma
    return white


@subroutine
def _noise_after_filter(
    white: Floats, vague: float, subset: Floats, work: Floats, sigmas: Floats
) -> int:
    """``sqrt(diag((Hᵀ N⁻¹ H + I / vague²)⁻¹))`` for the LEDs in use; returns how many those are.

    Gram-Schmidt on ``[N^-½ H; I / vague]`` does not square the condition number, and leaves
    ``R⁻¹ / vague`` where the identity was.
    """
    lanes, count = len(white), 0
    for led in range(len(subset)):
        if subset[led]:
            for p in range(lanes):
                work[count, p] = white[p, led]
            for k in range(len(subset)):
                work[count, lanes + k] = 1 / vague if k == count else 0.0
            sigmas[count] = 0.0
            count += 1
    for a in range(count):
        width, energy = lanes + a + 1, 0.0
        for i in range(width):
            energy += work[a, i] * work[a, i]
        for k in range(a + 1):
            sigmas[k] += work[a, lanes + k] ** 2 / energy
        for b in range(a + 1, count):
            overlap = 0.0
            for i in range(width):
                overlap += work[a, i] * work[b, i]
            overlap /= energy
            for i in range(width):
                work[b, i] -= overlap * work[a, i]
    for k in range(count):
        sigmas[k] = vague * math.sqrt(sigmas[k])
    return count
