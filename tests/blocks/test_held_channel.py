"""A channel that holds for a step gives the BER of one that moves all the time."""

import numpy as np
import pytest

from owclink import Flowgraph, blocks, modem, run_block
from owclink.scenario import load_scenario

RATE_HZ = 100_000


def optical(scenario, **options):
    scene, path = scenario.scene, scenario.trajectory(walking=True)
    return blocks.OpticalChannel(scene.leds, scene.photodiodes, path, **options)


def noise_variance(scenario, channel, reference="transmit"):
    graph, noise = Flowgraph(), blocks.Awgn(ebn0_db=scenario.noise.ebn0_db, reference=reference)
    mapper = blocks.Mapper(scenario.signals, rate_hz=RATE_HZ)
    graph.chain(blocks.BitSource(), mapper, channel, noise, blocks.ArraySink())
    graph.run(items=10, quiet=True)
    return noise.first_state.noise_variance


def held_over_continuous(scenario, seconds, step_s):
    """The ratio of the mean BERs; the continuous one is by Gauss's rule within each step."""
    variance, channel = (
        noise_variance(scenario, optical(scenario)),
        optical(scenario, step_s=step_s),
    )
    tags = run_block(channel, np.zeros((round(seconds * RATE_HZ), 4)), rate_hz=RATE_HZ).tags
    held = list({tag.item: tag.value.gain for tag in tags}.values())
    nodes, weights = np.polynomial.legendre.leggauss(3)
    times_s = (np.arange(len(held))[:, None] + (nodes + 1) / 2).ravel() * step_s

    def bers(gains):
        return np.array([modem.exact_ber(gain, scenario.signals, variance) for gain in gains])

    return bers(held).mean() / (bers(channel.gains_at(times_s)).reshape(-1, 3) @ weights / 2).mean()


# With seed 3 the BER halves every 10 ms, and the gain at a step's start was 33% off.
@pytest.mark.parametrize(
    "seed", [3, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 4, 5, 6))]
)
def test_the_papers_step_is_within_half_a_percent(seed):
    scenario = load_scenario("paper", {"seed": seed})
    ratio = held_over_continuous(scenario, 0.2, scenario.channel.step_s)
    assert ratio == pytest.approx(1, abs=0.005)


def test_the_noise_of_an_ebn0_does_not_depend_on_a_held_step():
    scenario = load_scenario("paper", {"user.handheld": True})
    channels = [optical(scenario, step_s=step_s) for step_s in (0.1, 0.001)]
    at_start = blocks.MatrixChannel(channels[0].gains_at(np.zeros(1))[0])
    expected = noise_variance(scenario, at_start, "receive")
    for channel in channels:
        assert np.array_equal(noise_variance(scenario, channel, "receive"), expected)


def test_a_step_too_long_for_a_hand_is_reported():
    still, swaying = (load_scenario("paper", {"user.handheld": held}) for held in (False, True))
    assert "too long to follow a hand" in " ".join(optical(swaying, step_s=0.008).warnings())
    assert not [*optical(swaying).warnings(), *optical(still, step_s=0.008).warnings()]
