"""Whether importance sampling may have missed a confusion that few vectors allow."""

import math

import numpy as np

from owclink._support.arrays import Floats
from owclink.blocks.counting.importance import bias_for
from owclink.modem.ber.confusions import largest_stake
from owclink.modem.ber.counts import TAIL
from owclink.modem.ber.importance import Bias
from owclink.modem.ber.weighted import WeightedCounts
from owclink.scenario import Scenario
from owclink.studies import theory

_COMMON_TOTAL = 10  # with this many symbols' worth of wrong bits, it is as sure as plain counting
_RARE_ECHOES = 4.0  # past this t² ρ, errors come from patterns of echoes that a run may not meet


def unseen_ber(scenario: Scenario, counts: WeightedCounts) -> float:
    """What such confusions could add to the BER, at 95%; 0 if the interval has room for that."""
    if counts.total >= _COMMON_TOTAL:
        return 0.0
    found, signals = theory.survey(scenario), scenario.signals
    missed_share = -math.log(TAIL) / counts.symbols
    harmless = (counts.ber_high - counts.ber) / missed_share
    if found.has_memory:
        stake, weight = _stake_with_echoes(found, counts.ber / 2)
        if weight > _RARE_ECHOES:
            return stake
        return missed_share * stake if stake > harmless else 0.0

    state, slope = found.first_state, found.shot_slope_a
    emitted = np.tile(signals.levels_a, (signals.leds, 1))
    if state.symbols is not None and state.symbols.distortion_a is not None:
        emitted += state.symbols.distortion_a
    dark = state.noise_variance - slope * (state.gain @ signals.mean)
    variances = np.stack([dark.clip(0), np.full(len(dark), slope)])
    bias = bias_for(state, signals, scenario.receiver.detector)
    stake = largest_stake(bias, state.gain, emitted, variances, harmless)
    return missed_share * stake if stake > harmless else 0.0


def _stake_with_echoes(found: theory.Survey, harmless: float) -> tuple[float, float]:
    """With echoes as Gaussian noise and shot noise at its peak; and the echoes' weight in that."""
    signals, detector = found.scenario.signals, found.scenario.receiver.detector
    link, ratio = found.equalised(found.states[0]), 1 + theory._shot_swing(found, found.states[0])
    emitted = np.tile(signals.levels_a, (signals.leds, 1))

    def stake(gain: Floats, variances: Floats) -> float:
        bias = Bias(gain, signals, variances, detector, np.diag(np.sqrt(variances)))
        noise = np.stack([ratio * variances, np.zeros_like(variances)])
        return largest_stake(bias, gain, emitted, noise, harmless)

    return link.weigh_echoes(stake)
