import time
from fractions import Fraction

import numpy as np
import pytest
from scipy import integrate

from owclink.blocks.general.basic import Function
from owclink.blocks.io.pacing import Pacer
from owclink.blocks.modulation.pulses import MatchedFilter, PulseShaper, TimingRecovery
from owclink.blocks.state import CHANNEL, ChannelState
from owclink.errors import InputError
from owclink.modem.waveform import pulses
from owclink.runtime import Flowgraph, Tag, run_block
from owclink.runtime.arrays import ArraySink, ArraySource


def symbols(count, lanes=2):
    return np.random.default_rng(3).choice([0, 0.5, 0.65, 0.8], (count, lanes))


def through(data, *blocks, tags=(), chunk=None, rate_hz=None):
    graph, sink = Flowgraph(), ArraySink()
    graph.chain(ArraySource(data, rate_hz, tags=tags), *blocks, sink)
    graph.run(chunk=chunk)
    return sink


def waveform(sent, times):
    """The sum of the pulses, written out, at any times in symbols."""
    near = np.rint(times).astype(int)[:, None] + np.arange(-15, 16)
    weights = pulses.root_raised_cosine(times[:, None] - near, 0.5)
    return np.einsum("tn,tnl->tl", weights, sent[near.clip(0, len(sent) - 1)] - 0.5) + 0.5


def error_db(got, sent):
    return 10 * np.log10(np.mean((got - sent) ** 2) / np.var(sent))


@pytest.mark.parametrize("rolloff", [0.1, 0.25, 0.5, 1.0])
def test_the_pulses_are_the_transforms_of_their_spectra(rolloff):
    times = np.array([0, 0.3, 1, 1 / (4 * rolloff), 1 / (2 * rolloff), -4.7])
    f = np.linspace(0, (1 + rolloff) / 2, 20_001)
    root = np.cos(np.pi / (2 * rolloff) * np.clip(f - (1 - rolloff) / 2, 0, None))
    for pulse, spectrum in (pulses.root_raised_cosine, root), (pulses.raised_cosine, root**2):
        expected = 2 * integrate.trapezoid(spectrum * np.cos(2 * np.pi * f * times[:, None]), f)
        np.testing.assert_allclose(pulse(times, rolloff), expected, atol=1e-7)


@pytest.mark.parametrize(("samples", "rolloff"), [(2, 0.5), (3, 0.1), (4, 0.5), (4, 1), (10, 0.35)])
def test_symbols_come_back_in_their_places(samples, rolloff):
    sent = symbols(3000)
    blocks = PulseShaper(samples, rolloff=rolloff), MatchedFilter(samples, rolloff=rolloff)
    matched = through(sent, *blocks).data
    assert error_db(matched[::4][40:-40], sent[40:-40]) < -40
    got = through(matched, TimingRecovery(rolloff=rolloff)).data
    assert got.shape == sent.shape
    assert error_db(got[40:-40], sent[40:-40]) < -35


def test_the_worst_sequence_just_reaches_the_range():
    shaper = PulseShaper(range_a=(0.0, 0.8))
    worst = [
        0.4 + sign * 0.4 * np.sign(pulses.root_raised_cosine(np.arange(-9, 10) - phase / 4, 0.5))
        for phase in range(4)
        for sign in (1, -1)
    ]
    shaped = run_block(shaper, np.concatenate([*worst, symbols(5000, 1).ravel()])).data
    assert 0 <= shaped.min() < 1e-9
    assert 0.8 - 1e-9 < shaped.max() <= 0.8


def test_tags_keep_their_symbols_and_the_state_stays_true():
    sent, rng = symbols(20_000), np.random.default_rng(1)
    tags = [Tag(0, CHANNEL, ChannelState.identity(2)), Tag(777, "a", 1), Tag(19_999, "b", 2)]
    shaped = through(sent, PulseShaper(5, range_a=(0, 0.8)), tags=tags)
    noisy = shaped.data + 0.1 * rng.standard_normal(shaped.data.shape)
    tags = [shaped.tags[0]._replace(value=shaped.tags[0].value.with_noise(0.01)), *shaped.tags[1:]]
    got = through(noisy, MatchedFilter(5), TimingRecovery(), tags=tags)
    assert [tag.item for tag in got.tags] == [0, 777, 19_999]
    state = got.tags[0].value
    noise = got.data - (sent @ state.gain.T + state.offset)
    np.testing.assert_allclose(state.noise_variance, 0.01 / 5, rtol=0.01)
    np.testing.assert_allclose(noise.var(axis=0), state.noise_variance, rtol=5 * (2 / 2e4) ** 0.5)


@pytest.mark.parametrize(
    ("samples", "ppm", "delay"),
    [(4, 100, 0.3), (4, -100, 0.5), (2, 100, 0.1), (5.3, -500, 0.77), (Fraction(25, 6), 0, 0.2)],
)
def test_a_clock_that_is_off_is_followed_and_measured(samples, ppm, delay):
    sent = symbols(13_000)
    times = np.arange(0, len(sent), 1 / (float(samples) * (1 + ppm * 1e-6))) - delay
    timing = TimingRecovery()
    got = through(7 * waveform(sent, times) - 300, MatchedFilter(samples), timing).data
    got = (got + 300) / 7
    assert min(error_db(got[50 + lag : 12_900 + lag], sent[50:12_900]) for lag in (0, 1)) < -38
    assert abs(timing.clock_offset_ppm - ppm) <= 6  # a hundredth of a symbol at each end of 4,096


def test_timing_is_right_again_half_a_window_after_lost_samples():
    sent = symbols(4000)
    samples = np.delete(waveform(sent, np.arange(16_000) / 4), np.s_[8000:8402], axis=0)
    got = through(samples, MatchedFilter(), TimingRecovery()).data
    assert error_db(got[50:1700], sent[50:1700]) < -40
    assert min(error_db(got[2300:3800], sent[2300 + n : 3800 + n]) for n in (100, 101)) < -40


@pytest.mark.parametrize("samples", [4, 3.7])
def test_nothing_depends_on_the_chunks(samples):
    def run(chunk):
        blocks = PulseShaper(), MatchedFilter(samples), TimingRecovery(window_symbols=128)
        return through(symbols(400, 3), *blocks, tags=[Tag(200, "a", 1)], chunk=chunk)

    whole = run(None)
    for chunk in (1, 97):
        np.testing.assert_array_equal((cut := run(chunk)).data, whole.data)
        assert cut.tags == whole.tags


@pytest.mark.parametrize("count", [0, 1, 40, 700])
def test_short_and_dark_streams_keep_their_length(count):
    got = through(np.zeros((count, 2)), PulseShaper(), MatchedFilter(), TimingRecovery()).data
    np.testing.assert_array_equal(got, np.zeros((count, 2)), strict=True)


@pytest.mark.parametrize(
    ("block", "settings"),
    [
        (PulseShaper, {"samples_per_symbol": 2.5}),
        (PulseShaper, {"range_a": (0.8, 0)}),
        (MatchedFilter, {"samples_per_symbol": 1e9}),
        (MatchedFilter, {"rolloff": 0}),
        (TimingRecovery, {"window_symbols": 3}),
        (Pacer, {"buffer_s": 0}),
    ],
)
def test_bad_settings_are_named(block, settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        block(**settings)


def test_a_paced_stream_is_never_early():
    began = time.monotonic()
    paced = through(np.arange(300.0), Pacer(0.05), rate_hz=1000)
    assert time.monotonic() - began >= 0.25
    assert paced.data.ravel().tolist() == list(range(300))


@pytest.mark.parametrize(("buffer_s", "underruns"), [(0.01, 2), (100, 0)])
def test_stalls_longer_than_the_buffer_are_underruns(buffer_s, underruns):
    pacer = Pacer(buffer_s)
    stalling = Function(lambda chunk: time.sleep(0.05) or chunk)
    through(np.zeros(30), stalling, pacer, rate_hz=1000, chunk=10)
    assert pacer.underruns == underruns
    assert pacer.dry_s >= 0.04 * underruns
