import hashlib
import zlib

import numpy as np
import pytest

from owclink import modem
from owclink.errors import InputError
from owclink.modem.detection.estimation import Estimator
from owclink.modem.framing.frames import Frame, Header
from owclink.modem.framing.modes import Mode, ModeSet
from owclink.modem.framing.preamble import PREAMBLE, score_preambles


def overhead(frame, header):
    out = np.empty((frame.overhead, frame.leds), order="F")
    frame._write_overhead(header, out)
    return out


def test_a_frame_is_laid_out_as_documented():
    frame = Frame(ModeSet(4, (1, 3)), symbols=5000)
    sent = overhead(frame, Header(0x010203, Mode(3, (0, 2))))

    rudin_shapiro = [(-1) ** (n & n >> 1).bit_count() for n in range(128)]
    preamble = np.array(rudin_shapiro) * np.repeat([1, -1], 64)
    fields = bytes([1, 2, 3, 3, 0b101])
    check = zlib.crc32(b"1 5000 672 256 4 8" + fields).to_bytes(4)
    bits = np.unpackbits(np.frombuffer(fields + check, np.uint8))
    chips = np.concatenate([[1, 1, 0, 0] if bit else [0, 0, 1, 1] for bit in bits])
    stream = hashlib.shake_256(b"owclink pilots 1 0").digest(256 * 12 // 8)
    labels = np.unpackbits(np.frombuffer(stream, np.uint8)).reshape(256, 12)[:, :8]

    assert (sent[:416] == 0.8 * np.append(preamble > 0, chips)[:, None]).all()
    assert (sent[416:] == modem.flim().to_currents(labels)).all()


@pytest.mark.parametrize("name", modem.SCHEMES)
@pytest.mark.parametrize("leds", [2, 4, 9])
def test_overhead_is_legal_and_sounds_every_led_in_use(name, leds):
    signals = modem.scheme(name, leds, off_a=0.1)
    frame = Frame(signals)
    assert np.isin(overhead(frame, Header(77, None)), signals.levels_a).all()
    design = np.c_[frame.pilot_currents, np.ones(frame.pilots)]
    assert np.linalg.matrix_rank(design) == (signals.zero_probabilities < 1).sum() + 1


@pytest.mark.parametrize("signals", [modem.flim(order=1), modem.flim(), modem.smx(), modem.gsm2()])
def test_overhead_has_the_mean_of_the_payload(signals):
    frame = Frame(signals)
    for number in (0, 0xFFFFFF):
        excess = (overhead(frame, Header(number, None)) - signals.mean).sum(axis=0)
        assert abs(excess).max() < 0.41  # half a symbol's swing


def test_scores_are_squared_correlations():
    rng = np.random.default_rng(1)
    samples = np.asfortranarray(rng.normal(size=(400, 3)) + np.array([0, 1e3, -5]))
    samples[150:278, 1] -= PREAMBLE
    scores = np.empty(273)
    score_preambles(samples, scores)
    expected = [
        max(np.corrcoef(samples[i : i + 128, k], PREAMBLE)[0, 1] ** 2 for k in range(3))
        for i in range(273)
    ]
    np.testing.assert_allclose(scores, expected, atol=1e-7)
    assert scores.argmax() == 150


@pytest.mark.parametrize("led", range(9))
def test_the_header_is_read_through_any_one_led(led):
    rng = np.random.default_rng(led)
    frame = Frame(ModeSet(9))
    header = Header(int(rng.integers(1 << 24)), Mode(7, (1, led // 8 + 7)))
    samples = rng.normal(size=(frame.overhead, 3)) * [0.13, 50, 0]  # on-off BER 1e-3 in lane 0
    samples[:, 0] += 3 - overhead(frame, header)[:, led]
    assert frame._read_header(np.asfortranarray(samples)) == header


def test_a_damaged_header_or_another_layout_is_refused():
    frame = Frame(modem.flim())
    sent = overhead(frame, Header(5, None))
    assert Frame(modem.flim(), symbols=9000)._read_header(sent) is None
    for start in range(128, 352, 4):
        damaged = sent.copy(order="F")
        damaged[start : start + 4] = 0.8 - damaged[start : start + 4]
        assert frame._read_header(damaged) is None


def test_estimates_are_those_of_least_squares():
    rng = np.random.default_rng(2)
    currents = Frame(modem.flim(), pilots=101).pilot_currents
    samples = np.asfortranarray(currents @ rng.normal(size=(4, 5)) + rng.normal(7, 1, (101, 5)))
    solution, squares, *_ = np.linalg.lstsq(np.c_[currents, np.ones(101)], samples)
    taps, _, offset, variances, _ = Estimator(currents)(samples)
    np.testing.assert_allclose(np.c_[taps[..., 0], offset], solution.T, atol=1e-12)
    np.testing.assert_allclose(variances, squares / 96)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Frame("flim"), "signal set"),
        (lambda: Frame(modem.flim(), symbols=500), "no room for a payload"),
        (lambda: Frame(modem.flim(), symbols=10**9), "at most"),
        (lambda: Frame(modem.flim(), pilots=5), "at least 20"),
        (lambda: Frame(modem.flim(), pilots=10**9), "at most"),
        (lambda: Mode(3, ()), "at least one"),
        (lambda: Mode(3, (1, 1)), "none twice"),
        (lambda: Mode(3, 2), "list"),
        (lambda: ModeSet(4, (0, 1)), "at least 1"),
        (lambda: ModeSet(4).signals(Mode(2, (0,))), "not a mode"),
        (lambda: ModeSet(4).signals(Mode(1, (4,))), "not a mode"),
    ],
)
def test_bad_arguments(build, words):
    with pytest.raises(InputError, match=words):
        build()
