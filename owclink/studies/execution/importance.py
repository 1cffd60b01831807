"""One batch of importance sampling on a scenario's link."""

import numpy as np

from owclink.blocks.counting.importance import BiasedNoise, WeightedCounter
from owclink.flowgraphs import build_link
from owclink.modem.ber.weighted import WeightedCounts
from owclink.runtime import RunReport
from owclink.scenario import Scenario
from owclink.studies import theory


def weigh(scenario: Scenario, symbols: int) -> tuple[WeightedCounts, RunReport]:
    """Runs the scenario's own blocks, with biased noise and a weighted counter in place."""
    found = theory.survey(scenario)
    theory.require_fine_adc(found, "importance")
    state, slope = found.first_state, found.shot_slope_a
    mean_a = np.maximum(state.gain @ scenario.signals.mean + state.offset, 0)
    sigma = np.sqrt(np.maximum(state.noise_variance - slope * mean_a, 0))
    noise = BiasedNoise(scenario.signals, sigma, detector=scenario.receiver.detector, slope_a=slope)
    counter = WeightedCounter()
    link = build_link(scenario).replaced(noise=[noise], counter=[counter])
    report = link.graph.run(items=symbols, chunk=2048, quiet=True)
    return counter.result, report
