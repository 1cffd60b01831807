"""The offset of a sampling clock, against captures that are resampled by a known one."""

import math

import numpy as np
import pytest
from scipy import interpolate, stats

from owclink import blocks, flowgraphs, run_block, studies
from owclink.modem.waveform.clock_offset import ClockOffset
from owclink.scenario import load_scenario


@pytest.fixture(scope="module")
def sent():
    """A pulse train as a function of time in symbols."""
    symbols = np.random.default_rng(1).choice([-1, -0.3, 0.3, 1], (30_000, 1))
    fine = run_block(blocks.PulseShaper(16), symbols).data
    return interpolate.CubicSpline(np.arange(len(fine)) / 16, fine)


def capture(sent, random, symbols, ppm, *, noise=0.05, drops=0, silence=(0, 0)):
    samples = sent(random.uniform(0, 5000) + np.arange(4 * symbols) / (4 * (1 + ppm * 1e-6)))
    for start in random.integers(len(samples) - 1000, size=drops):
        samples = np.delete(samples, np.s_[start : start + random.integers(1, 200)], axis=0)
    samples = np.pad(samples, (4 * np.array(silence), (0, 0))) + 0.7
    return samples + noise * random.standard_normal(samples.shape)


def measured(samples, samples_per_symbol=4):
    timing = blocks.TimingRecovery()
    run_block(timing, run_block(blocks.MatchedFilter(samples_per_symbol), samples).data)
    return timing.clock_offset_ppm, timing.clock_uncertainty_ppm


def test_the_interval_holds_the_truth_through_silence_noise_and_drops(sent):
    random, trials, missed = np.random.default_rng(2), 80, 0
    for _ in range(trials):
        ppm = random.uniform(-200, 200)
        faults = {
            "noise": random.choice([0, 0.05, 0.3]),
            "drops": random.integers(4),
            "silence": random.integers(20_000, size=2) * random.integers(2, size=2),
        }
        samples = capture(sent, random, random.integers(10_000, 20_000), ppm, **faults)
        offset_ppm, uncertainty_ppm = measured(samples)
        assert abs(offset_ppm - ppm) < 2.5 * uncertainty_ppm < 10  # five deviations
        missed += abs(offset_ppm - ppm) > uncertainty_ppm
    assert missed <= stats.binom.ppf(0.999, trials, 0.05)


@pytest.mark.parametrize("ppm", [-3000, -200, 0, 37, 200, 3000])
def test_a_clean_capture_gives_the_nearest_ppm(sent, ppm):
    assert measured(capture(sent, np.random.default_rng(3), 20_000, ppm, noise=0))[0] == ppm


@pytest.mark.parametrize(
    ("symbols", "faults"),
    [
        (1000, {}),
        (1000, {"silence": (30_000, 30_000)}),
        (0, {"silence": (150_000, 0)}),
        (3000, {"noise": 2}),
    ],
)
def test_too_little_signal_gives_no_number(sent, symbols, faults):
    samples = capture(sent, np.random.default_rng(4), symbols, 100, **faults)
    assert np.isnan(measured(samples)).all()


@pytest.mark.parametrize("samples_per_symbol", [3, 4, 5.3])
def test_a_steady_level_has_no_clock(samples_per_symbol):
    assert np.isnan(measured(np.full((50_000, 1), 0.7), samples_per_symbol)).all()


def test_a_long_stream_gives_one_estimate_however_it_is_cut():
    random = np.random.default_rng(5)
    angle = 2 * np.pi * 32 * (50e-6 / (1 + 50e-6)) * np.arange(20_000)
    tones = np.column_stack([np.cos(angle), np.sin(angle)])
    tones[3000:13_000] = 0
    tones += 0.2 * random.standard_normal(tones.shape)
    whole, cut = ClockOffset(32), ClockOffset(32)
    whole.push(tones)
    for part in np.split(tones, np.sort(random.integers(len(tones), size=30))):
        cut.push(part)
        cut.estimate()
    assert cut.estimate() == whole.estimate()
    assert whole.estimate()[0] == 50 and math.isclose(whole.estimate()[1], 0.5, abs_tol=0.1)


def test_a_replay_that_begins_with_the_settling_time_has_no_offset(tmp_path):
    scenario = load_scenario("paper", {"frame.symbols": 2000})
    samples = 0.3 * flowgraphs.Waveform().samples(scenario, frames=4)
    samples += 0.004 * np.random.default_rng(0).standard_normal(samples.shape)
    np.save(tmp_path / "capture.npy", samples)
    assert studies.replay(tmp_path / "capture.npy", scenario).clock_offset_ppm == 0
