import numpy as np
import pytest
from scipy.signal import lfilter

from owclink import Flowgraph, blocks, modem, run_block
from owclink.errors import GraphError, InputError
from owclink.runtime import Tag

RANDOM = np.random.default_rng(5)
REAL = RANDOM.normal(size=(1500, 2))
COMPLEX = REAL + 1j * RANDOM.normal(size=REAL.shape)


def test_complex_noise_is_circular_with_the_power_sigma_squared():
    items, zeros = 40_000, np.zeros((40_000, 2), complex)
    noise = run_block(blocks.Awgn(sigma=[1, 3]), zeros + 2j).data - 2j
    parts = np.hstack([noise.real, noise.imag]) / np.sqrt([0.5, 4.5, 0.5, 4.5])
    assert parts.T @ parts / items == pytest.approx(np.eye(4), abs=5 * np.sqrt(2 / items))
    assert (run_block(blocks.Awgn(sigma=[1, 3]), zeros + 2j, chunk=999).data - 2j == noise).all()
    with pytest.raises(InputError, match="give sigma"):
        run_block(blocks.Awgn(ebn0_db=3), zeros)


@pytest.mark.parametrize("samples", [REAL, COMPLEX])
@pytest.mark.parametrize(("gain", "offset"), [(2, 1), ([1j, 0.3 - 2j], 0), (2, 1j)])
def test_gain_is_real_or_complex(samples, gain, offset):
    expected = samples * gain + offset
    out = run_block(blocks.Gain(gain, offset), samples).data
    assert out.dtype == expected.dtype
    assert out == pytest.approx(expected)


def test_types_that_do_not_fit_are_refused():
    gain, graph = blocks.Gain(), Flowgraph()
    graph.chain(blocks.ArraySource(REAL), gain, blocks.Probe())
    graph.change(gain, gain=1j)
    with pytest.raises(InputError, match="start with a complex gain"):
        graph.run()
    with pytest.raises(GraphError, match="takes 1 × float64"):
        run_block(blocks.Gain(), np.uint8([1]))
    with pytest.raises(GraphError, match="float64 and uint8"):
        run_block(blocks.Add(), [1.0], np.uint8([1]))
    with pytest.raises(GraphError, match="gives 1 × float64"):
        run_block(blocks.Add(), REAL, [1.0])
    with pytest.raises(InputError, match="NaN"):
        blocks.Gain(complex(1, np.nan))


def test_add_mixes_real_and_complex_and_the_state_ends_there():
    tags = [Tag(0, blocks.CHANNEL, blocks.ChannelState.identity(2))]
    output = run_block(blocks.Add(3), REAL, COMPLEX, COMPLEX, tags=tags)
    assert output.data == pytest.approx(REAL + 2 * COMPLEX)
    assert not output.tags
    assert not run_block(blocks.Gain(1j), REAL, tags=tags).tags


@pytest.mark.parametrize("samples", [REAL, COMPLEX])
@pytest.mark.parametrize("taps", [[2.0], REAL[:8, 0], COMPLEX[:5, 1], REAL[:601, 1]])
def test_the_filter_is_scipys_whatever_the_chunks(samples, taps):
    out = run_block(blocks.FirFilter(taps), samples).data
    assert out == pytest.approx(lfilter(taps, 1, samples, axis=0), abs=1e-11)
    assert (run_block(blocks.FirFilter(taps), samples, chunk=37).data == out).all()


def test_the_filter_moves_tags_and_refuses_bad_taps():
    output = run_block(blocks.FirFilter([0.1, 0.2, -1]), REAL, tags=[Tag(5, "mark", 1)], chunk=1)
    assert [tag.item for tag in output.tags] == [7]
    for taps in ([], [[1.0]], [np.inf], "abc", [[1], [1, 2]]):
        with pytest.raises(InputError, match="taps"):
            blocks.FirFilter(taps)


def transmitter(graph, leds, *chain):
    mapper, sent = blocks.Mapper(modem.flim(leds=leds, order=1)), blocks.ArraySink()
    graph.chain(blocks.BitSource(), mapper, *chain)
    graph.connect(mapper, sent)
    return sent


def assert_state_is_true(sink, symbols, lag=0):
    """What the state does not call signal has the mean and covariance that it says."""
    (state,) = (tag.value for tag in sink.tags)
    rest = (sink.data[lag:] - symbols[: len(symbols) - lag] @ state.gain.T - state.offset)[9:]
    scale, error = np.sqrt(state.covariance.diagonal()), 5 * np.sqrt(6 / len(rest))
    assert rest.mean(axis=0) / scale == pytest.approx(0, abs=error)
    assert (np.cov(rest.T) - state.covariance) / np.outer(scale, scale) == pytest.approx(
        0, abs=error
    )
    return state


def test_the_state_is_true_after_a_filter():
    graph, sink = Flowgraph(), blocks.ArraySink()
    chain = blocks.Gain([1, 2], 0.5), blocks.Awgn(sigma=0.2), blocks.FirFilter([0.2, 1, -0.4])
    sent = transmitter(graph, 2, *chain, sink)
    graph.run(items=50_000)
    state = assert_state_is_true(sink, sent.data, lag=1)
    assert (state.gain.diagonal().tolist(), state.symbols.lag_items) == ([1, 2], 1)


def test_a_filter_on_a_waveform_says_that_the_state_is_rough():
    graph = Flowgraph()
    transmitter(
        graph, 1, blocks.PulseShaper(4), blocks.FirFilter([1, 2]), sink := blocks.ArraySink()
    )
    assert "gain at 0 Hz" in graph.run(items=100, quiet=True).warnings[0]
    assert sink.tags[0].value.gain.item() == 3


def test_picking_and_joining_any_stream():
    bits = np.uint8([[0, 1, 1], [1, 0, 0]])
    assert (run_block(blocks.PickLanes([2, 0, 0]), bits).data == bits[:, [2, 0, 0]]).all()
    assert (run_block(blocks.JoinLanes(), bits, bits[:, :1]).data == bits[:, [0, 1, 2, 0]]).all()
    assert (run_block(blocks.JoinLanes(), REAL, COMPLEX).data == np.hstack([REAL, COMPLEX])).all()
    with pytest.raises(InputError, match="at most 2, not 3"):
        run_block(blocks.PickLanes([3]), bits)
    with pytest.raises(InputError, match="must be a list"):
        blocks.PickLanes(1)


def test_the_state_is_true_after_picking_and_joining():
    graph, join, sink = Flowgraph(), blocks.JoinLanes(3), blocks.ArraySink()
    noise = blocks.Awgn(sigma=[0.1, 0.3])
    channel = blocks.MatrixChannel([[1, 0.3], [0.2, 2]])
    first = transmitter(graph, 2, channel, noise, blocks.PickLanes([1, 1]), join, sink)
    second = transmitter(graph, 1, blocks.FirFilter([1, 0.5]), blocks.Led((0, 2)), join.port("in1"))
    graph.chain(noise, blocks.PickLanes([0]), blocks.Gain(2, 1), join.port("in2"))
    graph.run(items=50_000)
    symbols = np.hstack([first.data, second.data])
    state = assert_state_is_true(sink, symbols)
    assert state.gain.tolist() == [[0.2, 2, 0], [0.2, 2, 0], [0, 0, 1], [2, 0.6, 0]]
    assert state.symbols.bits == 3
    assert state.symbols.autocorrelation == pytest.approx(symbols.T @ symbols / 50_000, abs=0.01)


def test_two_joined_mappers_are_one_to_an_led_and_a_detector():
    graph, join, sink = Flowgraph(), blocks.JoinLanes(), blocks.ArraySink()
    signals = modem.flim(leds=2, order=1)
    sent = [transmitter(graph, 1, join.port(port)) for port in join.inputs]
    link = blocks.Led((0.1, 0.3)), blocks.MatrixChannel([[1, 0.7], [0.6, 1]])
    graph.chain(join, *link, blocks.Awgn(sigma=1e-4), blocks.MlDetector(signals), sink)
    graph.run(items=500, quiet=True)
    assert (sink.data == (np.hstack([each.data for each in sent]) > 0)).all()


def test_an_led_that_is_never_off_just_clips():
    currents, led = np.linspace(-1, 1, 41), blocks.Led((0.5, 0.8), off_a=None)
    assert run_block(led, currents).data.ravel() == pytest.approx(np.clip(currents, 0.5, 0.8))
    assert led.clipped == 34
