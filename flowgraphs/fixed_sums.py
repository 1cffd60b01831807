"""Zero forcing behind a Wiener filter, for sets in which some sum of the currents never changes.

In SSK, for one, all currents add up to the same. The filter knows that sum and does not measure
it, so its gain is singular, and zero forcing would take the sum for unknown and drop it.
"""

from dataclasses import replace

import numpy as np

from owclink import blocks, modem
from owclink._support.arrays import Floats


def fixed_sums(signals: modem.SignalSet) -> Floats:
    """The projector onto the directions in which the set's vectors do not differ."""
    swing = signals.autocorrelation - np.outer(signals.mean, signals.mean)
    powers, directions = np.linalg.eigh(swing)
    fixed = directions[:, powers < 1e-9 * powers[-1]]
    projector: Floats = fixed @ fixed.T
    return projector


def with_fixed_sums(state: blocks.ChannelState, signals: modem.SignalSet) -> blocks.ChannelState:
    """The same filter's output, with a gain of 1 in those directions."""
    change = (np.eye(signals.leds) - state.gain) @ fixed_sums(signals)
    return replace(state, gain=state.gain + change, offset=state.offset - change @ signals.mean)


class FilteredZfEqualiser(blocks.ZfEqualiser):
    """A ZfEqualiser for the output of a Wiener filter."""

    def follow(self, state: blocks.ChannelState) -> None:
        is_square = state.gain.shape == (self.signals.leds,) * 2
        super().follow(with_fixed_sums(state, self.signals) if is_square else state)
