"""Converters, LEDs, photodiodes, channels and noise, each alone and against plain NumPy."""

import numpy as np
import pytest
from scipy import signal, stats

from owclink import Flowgraph, blocks, mobility, modem, optics, run_block
from owclink.errors import InputError
from owclink.runtime import Tag

RANDOM = np.random.default_rng(0)
SCENE = optics.Scene(
    optics.Leds([[0, 0, 3], [1, 0, 3]]), optics.Photodiodes([[0, 0, 0], [0.1, 0, 0], [0, 0.1, 0]])
)


@pytest.mark.parametrize("converter", [blocks.Dac, blocks.Adc])
def test_a_converter_goes_to_the_nearest_level_and_counts_clipping(converter):
    samples, block = RANDOM.uniform(-0.5, 1.5, (999, 3)), converter((-0.2, 1.0), bits=4)
    levels = np.linspace(-0.2, 1.0, 16)
    nearest = levels[np.abs(samples[..., None] - levels).argmin(axis=-1)]
    np.testing.assert_allclose(run_block(block, samples, chunk=97).data, nearest, atol=1e-15)
    assert block.clipped == np.sum((samples < -0.2) | (samples > 1))
    assert np.array_equal(run_block(converter((0, 1)), samples).data, samples.clip(0, 1))
    assert np.array_equal(run_block(converter(), samples).data, samples)


def test_gain_control_resolves_a_weak_signal_and_recovers_from_a_jump():
    samples = RANDOM.uniform(0, 1, (20_000, 1)) * np.repeat([1e-3, 0.5], 10_000)[:, None]
    adcs = [blocks.Adc((0, 1), bits=8, gain_control_s=0.1) for _ in range(2)]
    outputs = [
        run_block(adc, samples, rate_hz=1000, chunk=chunk).data
        for adc, chunk in zip(adcs, (37, None), strict=True)
    ]
    assert np.array_equal(*outputs)
    error = np.abs(outputs[0] - samples)
    assert error[8000:10_000].max() <= 1.5e-3 / 255 / 2
    assert error[10_100:].max() <= 0.75 / 255 / 2
    assert 95 <= adcs[0].clipped <= 100


def test_an_led_keeps_off_and_clips_the_rest_to_the_nearest_legal_current():
    led = blocks.Led((0.5, 0.8), watts_per_amp=2)
    out = run_block(led, [0, 0.5, 0.65, 0.8, -0.1, 0.2, 0.3, 0.9]).data[:, 0]
    assert (out.tolist(), led.clipped) == ([0, 1, 1.3, 1.6, 0, 0, 1, 1.6], 4)
    biased = blocks.Led(off_a=0.3)
    assert run_block(biased, [0.3, 0.0, 0.45]).data[:, 0].tolist() == [0.3, 0.3, 0.5]


def test_an_led_follows_its_curve_and_predistortion_straightens_it():
    curve = optics.LedCurve([0.2, 0.55, 0.6, 0.7, 0.75], [0.5, 1.0, 1.05, 1.1, 1.1])
    currents = np.append(RANDOM.uniform(0.5, 0.8, 500), [0, 0.5, 0.8])
    bent = run_block(blocks.Led(curve=curve), currents).data[:, 0]
    np.testing.assert_allclose(bent, np.interp(currents, curve.currents_a, curve.powers_w))
    straight = run_block(blocks.Led(curve=curve, predistort=True), currents).data[:, 0]
    np.testing.assert_allclose(straight, curve.power_w(curve.current_a(currents * 1.1 / 0.8)))


@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (3, 5), (5, 3), (16, 16)])
def test_a_matrix_channel_takes_any_shape(shape):
    gain, samples = RANDOM.normal(size=shape), RANDOM.normal(size=(1100, shape[1]))
    result = run_block(blocks.MatrixChannel(gain), samples)
    np.testing.assert_allclose(result.data, samples @ gain.T, atol=1e-12)
    assert np.array_equal(result.tags[0].value.gain, gain)


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("chunk", [7, None])
def test_a_moving_channel_is_evaluated_on_its_own_grid(smooth, chunk):
    walk, samples = mobility.Circle([0, 0, 1], 1.0), RANDOM.uniform(size=(1500, 2))
    channel = blocks.OpticalChannel(SCENE.leds, SCENE.photodiodes, walk, step_s=0.01, smooth=smooth)
    result = run_block(channel, samples, rate_hz=1000, chunk=chunk)
    gains = SCENE.gain(walk.poses(np.arange(151) / 100).position_m)
    step, share = np.divmod(np.arange(1500), 10)
    each = gains[step] + share[:, None, None] / 10 * (gains[step + 1] - gains[step])
    if not smooth:
        each = SCENE.gain(walk.poses((10 * step + 4.5 - 9 / 24 * (step == 0)) / 1000).position_m)
    np.testing.assert_allclose(result.data, np.einsum("irt,it->ir", each, samples), rtol=1e-12)
    assert [tag.item for tag in result.tags] == [0] * (not smooth) + list(range(0, 1500, 10))
    first = (gains[0] + gains[1]) / 2 if smooth else gains[0]
    np.testing.assert_allclose(result.tags[0].value.gain, first, rtol=1e-15)


@pytest.mark.parametrize("chunk", [1, 50, None])
def test_a_channel_with_memory_convolves_and_keeps_tags_on_the_strongest_tap(chunk):
    taps = RANDOM.uniform(0.1, 0.2, (3, 2, 5)) + np.array([0, 0, 1, 0, 0])
    samples = RANDOM.normal(size=(200, 2))
    channel = blocks.DispersiveChannel(optics.ImpulseResponse(taps, 1e-3))
    tags = [Tag(1, "a", 1), Tag(60, "b", 2)]
    result = run_block(channel, samples, rate_hz=1000, chunk=chunk, tags=tags)
    full = [sum(map(signal.convolve, samples.T, row)) for row in taps]
    np.testing.assert_allclose(result.data, np.transpose(full)[2:202], atol=1e-9)
    assert [tag for tag in result.tags if tag.key != blocks.CHANNEL] == tags


@pytest.mark.parametrize("chunk", [1, None])
def test_a_filter_shifts_unless_it_is_causal_and_says_so(chunk):
    samples, taps = RANDOM.normal(size=50), optics.low_pass_taps(100e6, [10e6])
    full = np.convolve(samples, taps)
    for causal, shift in [(False, 1), (True, 0)]:
        block = blocks.LowPass([10e6], causal=causal)
        result = run_block(block, samples, rate_hz=100e6, chunk=chunk)
        np.testing.assert_allclose(result.data[:, 0], full[shift : shift + 50], atol=1e-12)
        assert block.shift_items == result.tags[0].value.main_tap == shift
        assert result.tags[0].value.gain[0, 0] == taps[shift]


@pytest.mark.parametrize(
    ("mapped", "options", "warned"),
    [(False, {}, True), (True, {}, False), (False, {"causal": True}, False)],
)
def test_the_report_names_a_shift_that_no_receiver_is_told_of(mapped, options, warned):
    graph, echo = Flowgraph(), optics.ImpulseResponse([[[0.1, 0.2, 0.7]]], 1e-3)
    symbols = [blocks.BitSource(), blocks.Mapper(modem.gssk2(leds=1), rate_hz=1e3)]
    source = symbols if mapped else [blocks.ArraySource(np.ones(9), rate_hz=1e3)]
    graph.chain(*source, blocks.DispersiveChannel(echo, **options), blocks.ArraySink())
    assert ("2 items early" in str(graph.run(items=9, quiet=True))) == warned


def test_low_pass_has_the_step_response_of_a_first_order_pole():
    rate = 2 * np.pi * 20e6 / 50e6
    averaged = 1 - np.exp(-rate * np.arange(8)) * (1 - np.exp(-rate)) / rate
    result = run_block(blocks.LowPass(20e6), np.ones(8), rate_hz=50e6)
    np.testing.assert_allclose(result.data[:, 0], averaged, atol=1e-6)


def test_shot_noise_follows_each_samples_current():
    items, model = 200_000, optics.ReceiverNoise(ambient_current_a=1e-4)
    currents = np.tile([[0.0, 1e-3], [1e-3, 0.0]], (items, 1))
    noise = run_block(blocks.ShotNoise(model), currents, rate_hz=1e7).data - currents
    low, high = np.array(stats.chi2.interval(1 - 1e-4, 2 * items)) / (2 * items)
    for current in (0.0, 1e-3):
        expected = model.floor_a2(1e7) + 2 * 1.602176634e-19 * current * 1e7
        assert low < np.mean(noise[currents == current] ** 2) / expected < high


def stream_through(*middle, items=200_000):
    graph, sent, received = Flowgraph(seed=1), blocks.ArraySink(), blocks.ArraySink()
    mapper = blocks.Mapper(modem.flim(2, 3), rate_hz=50e6)
    graph.chain(blocks.BitSource(), mapper, *middle, received)
    graph.connect(mapper, sent)
    graph.run(items=items)
    return sent.data, received.data, received.tags[-1].value


def test_the_channel_state_stays_true_through_every_block():
    sent, received, state = stream_through(
        blocks.Dac((0, 0.8)),
        blocks.Led(watts_per_amp=3),
        blocks.MatrixChannel([[1, 0.2], [0.3, 0.8], [0.5, 0.5]]),
        blocks.Awgn(sigma=[0.01, 0.02, 0.03]),
        blocks.Photodiode([0.5, 0.4, 0.3], offset_a=0.1),
        blocks.Awgn(sigma=0.01),
        blocks.Gain(-2, offset=1),
        blocks.Adc((-4, 4), bits=8),  # step² / 12 holds while the noise spans a step
    )
    residue = received - sent @ state.gain.T - state.offset
    assert (np.abs(residue.mean(axis=0)) < 4.5 * np.sqrt(state.noise_variance / len(sent))).all()
    np.testing.assert_allclose(
        residue.var(axis=0), state.noise_variance, 4.5 * (2 / len(sent)) ** 0.5
    )


@pytest.mark.parametrize("reference", ["transmit", "receive"])
@pytest.mark.parametrize("poles_hz", [[], [10e6, 15e6]])
def test_ebn0_is_the_measured_energy_over_the_measured_noise(reference, poles_hz):
    def channel():
        return [blocks.LowPass(poles_hz), blocks.MatrixChannel([[0.1, 0.02], [0.03, 0.08]])]

    sent, clean, _ = stream_through(*channel())
    _, noisy, state = stream_through(*channel(), blocks.Awgn(ebn0_db=12, reference=reference))
    energy = np.mean(np.sum((sent if reference == "transmit" else clean) ** 2, axis=1)) / 4
    # Energy and variance each have a relative standard error near 0.2%, or 0.01 dB.
    assert 10 * np.log10(energy / np.var(noisy - clean)) == pytest.approx(12, abs=0.05)
    assert state.ebn0_db(reference) == pytest.approx(12)
    np.testing.assert_allclose((clean - sent @ state.gain.T).mean(axis=0), state.offset, atol=3e-4)


def test_delayed_and_added_streams_carry_a_state_from_the_first_item():
    state = blocks.ChannelState.identity(1).with_noise(0.25)
    delayed = run_block(blocks.Delay(3), [1.0], tags=[Tag(0, blocks.CHANNEL, state)])
    assert [tag.item for tag in delayed.tags] == [0]
    tags = [Tag(0, blocks.CHANNEL, state, port) for port in (0, 1)]
    (added,) = run_block(blocks.Add(), [1.0], [2.0], tags=tags).tags
    assert (added.value.gain.item(), added.value.noise_variance.item()) == (1, 0.5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: blocks.Led((0.8, 0.5)), "0.8 is not below 0.5"),
        (lambda: blocks.Led(off_a=0.6), "off_a must be at most 0.5"),
        (lambda: blocks.Led(predistort=True), "needs a curve"),
        (lambda: blocks.Dac(bits=8), "needs a range_a"),
        (lambda: blocks.Awgn(), "either sigma or ebn0_db"),
        (lambda: blocks.Awgn(sigma=np.nan), "NaN"),
        (lambda: blocks.Gain([1, 2], [1, 2, 3]), "one for each lane"),
        (lambda: run_block(blocks.Awgn(ebn0_db=3), [1.0]), "needs a Mapper"),
    ],
)
def test_bad_parameters_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(("delay", "told"), [(0, 1.5), (1, 1.0)])
def test_two_paths_of_the_same_symbols_add_their_gains_unless_one_is_late(delay, told):
    graph, mapper, add = Flowgraph(), blocks.Mapper(modem.flim(1)), blocks.Add()
    graph.chain(blocks.BitSource(), mapper, add, probe := blocks.Probe())
    graph.chain(mapper, blocks.Gain(0.5), blocks.Delay(delay), add.port("in1"))
    graph.run(items=5)
    assert probe.tags[-1].value.gain.item() == told


def test_the_told_gain_is_the_fitted_one_after_three_filters():
    sent, received, state = stream_through(*(blocks.LowPass(15e6) for _ in range(3)))
    slope, intercept = np.polyfit(sent[:, 0], received[:, 0], 1)
    # The echoes act as noise on the fit, which gives a standard error near 1e-3.
    assert (slope, intercept) == pytest.approx((state.gain[0, 0], state.offset[0]), abs=5e-3)
