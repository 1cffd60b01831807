"""The channel state's covariance is that of all that is not signal, and detectors use it."""

from dataclasses import replace

import numpy as np
import pytest

from owclink import Flowgraph, blocks, modem, optics, run_block
from owclink.blocks import CHANNEL, ChannelState
from owclink.errors import InputError
from owclink.runtime import Tag
from owclink.transport.protocol import values
from owclink.transport.recordings import sigmf_values

ITEMS = 200_000
MIXTURE = np.array([[1, 0.6, 0.2], [0.5, 1, 0.4], [0.3, 0.2, 1], [0.7, 0.7, 0.1]])


def curved():
    return blocks.Led(curve=optics.LedCurve.cree_xm_l(power_at_700ma_w=0.7))


def echoing():
    return blocks.DispersiveChannel(
        optics.ImpulseResponse(np.stack([0.1 * MIXTURE[::-1], MIXTURE, 0.3 * MIXTURE**2], 2), 1e-7)
    )


CHAINS = {
    "a curve": lambda: [curved(), blocks.MatrixChannel(MIXTURE)],
    "a coarse DAC that the LED clips": lambda: [
        blocks.Dac((0, 1), 3),
        blocks.Led(current_a=(0.5, 0.75)),
        blocks.MatrixChannel(MIXTURE),
    ],
    "echoes": lambda: [echoing(), blocks.Awgn(sigma=0.02)],
    "a curve and echoes": lambda: [blocks.Dac((0, 1), 2), curved(), echoing()],
    "noise before a mixture": lambda: [
        blocks.Awgn(sigma=[0.1, 0.2, 0.05]),
        blocks.MatrixChannel(MIXTURE),
        blocks.Awgn(sigma=0.02),
        blocks.Gain([1, 2, 3, 4]),
    ],
    "noise before echoes": lambda: [blocks.Awgn(sigma=0.2), echoing()],
}


@pytest.mark.parametrize("chain", CHAINS)
def test_the_state_is_the_regression_of_the_samples_on_the_symbols(chain):
    signals, sent, heard = modem.flim(leds=3, order=3), blocks.ArraySink(), blocks.ArraySink()
    graph, mapper = Flowgraph(seed=2), blocks.Mapper(signals, rate_hz=10e6)
    graph.chain(blocks.BitSource(), mapper, *CHAINS[chain](), heard)
    graph.connect(mapper, sent)
    graph.run(items=ITEMS)

    state = heard.tags[-1].value
    rest = (heard.data - sent.data @ state.gain.T - state.offset)[5:-5]
    sigmas, bound = np.sqrt(state.covariance.diagonal()), 5 / np.sqrt(ITEMS)
    swing = (sent.data - signals.mean)[5:-5] / sent.data.std()
    assert np.abs(rest.mean(axis=0) / sigmas).max() < 2 * bound  # echoes are not white
    assert np.abs(swing.T @ rest / len(rest) / sigmas).max() < bound
    assert np.abs((np.cov(rest.T) - state.covariance) / np.outer(sigmas, sigmas)).max() < 2 * bound
    assert np.corrcoef(rest.T)[0, 1] > 0.3


def test_a_block_that_replaces_only_the_older_fields_leaves_no_stale_covariance():
    moments = blocks.SymbolMoments(3, np.zeros(3), np.eye(3))
    state = ChannelState.identity(3, moments).with_noise(1.0).filtered(np.stack([MIXTURE] * 2, 2))
    weaker = replace(state, gain=state.gain / 100, noise_variance=state.noise_variance / 1e4)
    fewer = replace(state, gain=state.gain[:3], noise_variance=state.noise_variance[:3])
    for changed in (weaker, fewer):
        assert changed.covariance == pytest.approx(np.diag(changed.noise_variance))


def test_filters_and_ml_take_a_covariance():
    rng, signals = np.random.default_rng(3), modem.flim(leds=3, order=1)
    root = 0.3 * rng.standard_normal((4, 4))
    noise, power = root @ root.T, signals.autocorrelation
    weighed = MIXTURE.T @ np.linalg.inv(noise)
    mmse = power @ MIXTURE.T @ np.linalg.inv(MIXTURE @ power @ MIXTURE.T + noise)
    zf = np.linalg.solve(weighed @ MIXTURE, weighed)
    samples, vectors = rng.random((300, 4)), signals.vectors()
    misses = samples[:, None] - vectors @ MIXTURE.T
    best = vectors[np.einsum("ivp,pq,ivq->iv", misses, np.linalg.inv(noise), misses).argmin(axis=1)]
    assert modem.mmse_filter(MIXTURE, signals, noise) == pytest.approx(mmse)
    assert modem.zf_filter(MIXTURE, signals, noise) == pytest.approx(zf)
    assert (signals.levels_a[modem.ml_detect(samples, MIXTURE, signals, noise)] == best).all()

    state = ChannelState(MIXTURE, np.ones(4), noise.diagonal(), shared_noise=root)
    mmse_out, zf_out, ml_out = (
        run_block(kind(signals), samples + 1, tags=[Tag(0, CHANNEL, state)]).data
        for kind in (blocks.MmseEqualiser, blocks.ZfEqualiser, blocks.MlDetector)
    )
    swing = power - np.outer(signals.mean, signals.mean)
    centred = swing @ MIXTURE.T @ np.linalg.inv(MIXTURE @ swing @ MIXTURE.T + noise)
    assert mmse_out == pytest.approx(signals.mean + (samples - MIXTURE @ signals.mean) @ centred.T)
    assert zf_out == pytest.approx(samples @ zf.T)
    assert (signals.levels_a[ml_out] == best).all()
    with pytest.raises(InputError, match="no covariance"):
        modem.mmse_filter(MIXTURE, signals, root)


@pytest.mark.parametrize("name", modem.SCHEMES)
def test_the_shares_of_the_levels_are_those_of_the_listed_vectors(name):
    signals = modem.scheme(name, 5, 2)
    listed = (signals.vectors()[..., None] == signals.levels_a).mean(axis=0)
    assert signals._level_shares == pytest.approx(listed)


@pytest.mark.parametrize(
    ("write", "read", "old_part"),
    [
        (values.encode, values.decode, "fields"),
        (sigmf_values.to_json, sigmf_values.from_json, "value"),
    ],
)
def test_a_states_later_fields_travel_where_release_1_skips_them(write, read, old_part):
    state = ChannelState(MIXTURE, np.zeros(4), np.full(4, 9.0), shared_noise=MIXTURE)
    written = write(state)
    assert " ".join(written[old_part]) == "gain offset noise_variance symbols taps main_tap"
    assert read(written).covariance == pytest.approx(state.covariance)
    del written["later"]
    assert read(written).covariance == pytest.approx(9 * np.eye(4))
