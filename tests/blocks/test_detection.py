import numpy as np
import pytest

from owclink import modem
from owclink.blocks.modulation.detection import MlDetector, MmseEqualiser, ZfEqualiser
from owclink.blocks.modulation.mapping import Demapper, Slicer
from owclink.blocks.state import CHANNEL, ChannelState
from owclink.errors import GraphError, InputError
from owclink.runtime import Tag, run_block

EACH_DETECTOR = pytest.mark.parametrize("detector", [MmseEqualiser, ZfEqualiser, MlDetector])


@EACH_DETECTOR
@pytest.mark.parametrize("name", modem.SCHEMES)
def test_a_noiseless_channel_gives_no_errors(detector, name):
    rng = np.random.default_rng(0)
    for leds, spare, order in np.ndindex(4, 2, 2):
        signals = modem.scheme(name, (2, 3, 4, 8)[leds], 2 + order)
        lanes = signals.leds + 3 * spare
        gain, offset = 1e-5 * rng.random((lanes, signals.leds)), 1e-5 * rng.random(lanes)
        bits = rng.integers(2, size=(500, signals.bits))
        tags = [Tag(0, CHANNEL, ChannelState(gain, offset, np.zeros(lanes)))]
        found = run_block(detector(signals), signals.to_currents(bits) @ gain.T + offset, tags=tags)
        if detector is not MlDetector:
            found = run_block(Slicer(signals), found.data)
        assert (run_block(Demapper(signals), found.data).data == bits).all()


@EACH_DETECTOR
def test_each_state_holds_from_its_own_item_whatever_the_chunk(detector):
    rng, signals = np.random.default_rng(1), modem.flim()
    samples, tags, expected = rng.random((700, 6)), [], []
    for start, stop in (0, 1), (1, 333), (333, 700):
        gain, offset, variances = rng.random((6, 4)), rng.random(6), 10 ** rng.uniform(-6, -2, 6)
        tags.append(Tag(start, CHANNEL, ChannelState(gain, offset, variances)))
        clean = samples[start:stop] - offset
        if detector is MlDetector:
            expected.append(modem.ml_detect(clean, gain, signals, variances))
        else:
            design = modem.mmse_filter if detector is MmseEqualiser else modem.zf_filter
            expected.append(clean @ design(gain, signals, variances).T)
    whole = run_block(detector(signals), samples, tags=tags)
    np.testing.assert_allclose(whole.data, np.concatenate(expected), atol=1e-10)
    assert whole.tags == []
    for chunk in 1, 97:
        cut = run_block(detector(signals), samples, tags=tags, chunk=chunk)
        assert (cut.data == whole.data).all()


@EACH_DETECTOR
def test_a_missing_or_wrong_state_is_named(detector):
    def run(*state):
        tags = [Tag(0, CHANNEL, ChannelState(*state))] if state else []
        run_block(detector(modem.flim()), np.ones((9, 4)), tags=tags)

    gain, zeros, nans = np.eye(4), np.zeros(4), np.full(4, np.nan)
    with pytest.raises(GraphError, match="no channel state"):
        run()
    with pytest.raises(GraphError, match="4 lanes and the signal set 4 LEDs"):
        run(np.eye(4, 3), zeros, zeros)
    for state in (gain * nans, zeros, zeros), (gain, nans, zeros), (gain, zeros, nans):
        with pytest.raises(InputError, match="NaN"):
            run(*state)
    with pytest.raises(InputError, match="negative variance"):
        run(gain, zeros, zeros - 1)
