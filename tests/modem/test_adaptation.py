import numpy as np
import pytest

from owclink import modem
from owclink.errors import InputError
from owclink.modem.detection.estimation import Estimate
from owclink.modem.framing.adaptation import Adaptation, Forecast, ModeChooser
from owclink.modem.framing.modes import Mode, ModeSet

EXACTLY = Adaptation(1e-3, margin_db=0, hysteresis_db=0)


def flat(gain, variances):
    return Estimate(
        gain[..., None].copy(), 0, np.zeros(len(gain)), variances, np.diag(variances**0.5)
    )


def exact(modes, mode, gain, variances, detector="zf"):
    return modem.exact_ber(gain[:, mode.leds], modes.signals(mode), variances, detector=detector)


def test_modes_are_listed_with_their_bits():
    modes = ModeSet(4, (3, 1, 2))
    assert len(set(modes)) == 45
    assert all(mode in modes and mode.bits == modes.signals(mode).bits for mode in modes)
    assert modes.largest == Mode(3, [3, 2, 1, 0])


@pytest.mark.parametrize("seed", range(8))
def test_the_choice_is_that_of_trying_every_mode_exactly(seed):
    rng = np.random.default_rng(seed)
    modes = ModeSet(3)
    gain = rng.random((4, 3)) * rng.choice([0.05, 0.3, 1], 3)
    variances = 10 ** rng.uniform(-6, -4, 4)
    chooser = ModeChooser(modes, EXACTLY)
    bers = {mode: exact(modes, mode, gain, variances) for mode in modes}
    for mode, ber in bers.items():
        if 1e-8 < ber < 1e-2:
            assert Forecast(modes, flat(gain, variances)).ber(mode) == pytest.approx(ber, rel=0.01)
    chosen = chooser.choose(flat(gain, variances))
    assert bers[chosen] <= 1e-3
    assert chosen.bits == max(mode.bits for mode, ber in bers.items() if ber <= 1e-3)


def test_prediction_is_sound_at_a_condition_number_of_1e8():
    left, _, right = np.linalg.svd(np.random.default_rng(0).normal(size=(4, 4)))
    gain, variances = left * [1e-5, 1e-8, 1e-11, 1e-13] @ right, np.full(4, 1.5e-29)
    modes, mode = ModeSet(4), Mode(3, range(4))
    predicted = Forecast(modes, flat(gain, variances)).ber(mode)
    assert predicted == pytest.approx(exact(modes, mode, gain, variances), rel=0.01)


def test_hysteresis_holds_a_mode_between_its_two_margins():
    chooser = ModeChooser(ModeSet(1, (1, 3)), Adaptation(1e-3, margin_db=1, hysteresis_db=2))
    edge = (0.075 / 3.0902) ** 2 * 1.144  # M = 3 has the BER Q(0.075 / σ) / 2, which is 1e-3 here

    def order_at(margin_db):
        return chooser.choose(flat(np.eye(1), np.array([edge / 10 ** (margin_db / 10)]))).order

    assert [order_at(db) for db in (0, 2.8, 3.2, 1.2, 0.8, 1.2)] == [1, 1, 3, 3, 1, 1]


def test_a_measured_error_above_the_foreseen_one_lowers_the_mode():
    channel = flat(np.eye(1), np.array([0.018**2]))  # 3.2 dB inside the threshold for M = 3
    chooser = ModeChooser(ModeSet(1, (1, 3)), Adaptation())
    assert [chooser.choose(channel, ratio).order for ratio in (1, 1.5, 2, 0.1)] == [3, 3, 1, 3]


def test_with_no_usable_mode_the_best_single_led_is_chosen():
    chooser = ModeChooser(ModeSet(3), Adaptation())
    assert chooser.choose(flat(np.diag([0.1, 0.3, 0.2]), np.ones(3))) == Mode(1, (1,))
    assert chooser.choose(flat(np.zeros((3, 3)), np.zeros(3))).order == 1


def test_no_more_leds_are_used_than_can_be_told_apart():
    gain = np.random.default_rng(3).random((2, 4))
    mode = ModeChooser(ModeSet(4), Adaptation()).choose(flat(gain, np.zeros(2)))
    assert (mode.order, len(mode.leds)) == (7, 2)


def test_the_greedy_search_leaves_out_dark_leds_and_twins():
    gain = np.eye(16) + 0.02
    gain[:, [2, 11]] = 0
    gain[:, 5] = gain[:, 6]
    mode = ModeChooser(ModeSet(16), Adaptation()).choose(flat(gain, np.full(16, 0.015**2)))
    assert mode.order == 3
    assert set(range(16)) - set(mode.leds) in ({2, 5, 11}, {2, 6, 11})


@pytest.mark.parametrize("bad", [{"ber_threshold": 0}, {"ber_threshold": 0.4}, {"margin_db": -1}])
def test_bad_rules(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        Adaptation(**bad)
