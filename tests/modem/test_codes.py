"""The codes, against their definitions and against published error rates.

The counts are from the project aff3ct/error_rate_references: BPSK in white noise, with Eb/N0 as in
textbooks, for layered sum-product (commit 021a9e0) and for soft Viterbi (commit 0b8c1da).
"""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from owclink import modem
from owclink.errors import InputError

RATES = ("1/2", "2/3", "3/4", "5/6")
EVERY_LDPC = [modem.LdpcCode(rate, n) for n in (648, 1296, 1944) for rate in RATES]
PUNCTURING = {
    "1/2": [[1], [1]],
    "2/3": [[1, 1], [1, 0]],
    "3/4": [[1, 1, 0], [1, 0, 1]],
    "5/6": [[1, 1, 0, 1, 0], [1, 0, 1, 0, 1]],
}
slow = pytest.mark.slow


def through_noise(code, ebn0_db, count, seed=1):
    rng = np.random.default_rng(seed)
    messages = rng.integers(2, size=(code.message_bits, count), dtype=np.uint8).T
    variance = 0.5 / code.true_rate / 10 ** (ebn0_db / 10)
    noise = variance**0.5 * rng.standard_normal((code.length, count), np.float32).T
    return messages, 2 / variance * (1 - 2 * code.encode(messages).astype(np.float32) + noise)


def failures(code, ebn0_db, count):
    messages, llrs = through_noise(code, ebn0_db, count)
    return int((code.decode(llrs) != messages).any(axis=1).sum())


@pytest.mark.parametrize("code", EVERY_LDPC, ids=str)
def test_ldpc_codewords_hold_their_message_and_pass_every_check(code):
    messages, llrs = through_noise(code, 6, 9)
    words = code.encode(messages)
    assert code.message_bits == code.length * Fraction(code.rate)
    assert np.array_equal(words[:, : code.message_bits], messages)
    assert not (code.parity_checks().astype(np.float32) @ words.T % 2).any()
    assert ((llrs < 0) != words).any()
    assert np.array_equal(code.decode(llrs), messages)


def test_a_block_of_the_matrix_is_the_identity_rotated_right():
    checks = modem.LdpcCode("1/2", 1944).parity_checks()
    assert np.array_equal(checks[:81, :81], np.roll(np.eye(81), 57, axis=1))


@pytest.mark.parametrize(
    ("iterations", "ebn0_db", "errors", "frames"),
    [
        (20, 3.5, 110, 1470),
        (5, 3.75, 104, 1786),
        pytest.param(20, 4.0, 100, 18227, marks=slow),
        pytest.param(10, 4.0, 101, 11285, marks=slow),
        pytest.param(40, 4.0, 101, 23028, marks=slow),
        pytest.param(20, 4.25, 100, 88375, marks=slow),
    ],
)
def test_ldpc_is_within_0_15_db_of_published_sum_product(iterations, ebn0_db, errors, frames):
    code = modem.LdpcCode("5/6", 648, iterations)
    # 0.15 dB is a factor of 2 or more here, and 100 errors are good to 10%.
    assert failures(code, ebn0_db + 0.15, frames) < errors < failures(code, ebn0_db - 0.15, frames)


def sum_product(code, llrs):
    """Layered, as the textbooks give it."""
    size, beliefs = code.length // 24, llrs.astype(float)
    layers = [
        np.nonzero(rows)[1].reshape(size, -1)
        for rows in code.parity_checks().reshape(-1, size, code.length)
    ]
    sent = [0.0] * len(layers)
    for _ in range(code.iterations):
        for index, bits in enumerate(layers):
            incoming = beliefs[:, bits] - sent[index]
            halves = np.tanh(incoming / 2) + 1e-30
            others = (halves.prod(axis=2, keepdims=True) / halves).clip(-1 + 1e-12, 1 - 1e-12)
            sent[index] = 2 * np.arctanh(others)
            beliefs[:, bits] = incoming + sent[index]
    return beliefs[:, : code.message_bits] < 0


@slow
@pytest.mark.parametrize(
    ("rate", "length", "ebn0_db"),
    [("1/2", 1944, 1.0), ("2/3", 1296, 1.8), ("3/4", 648, 2.4), ("5/6", 1944, 3.0)],
)
def test_ldpc_is_within_0_15_db_of_sum_product_on_the_same_noise(rate, length, ebn0_db):
    code = modem.LdpcCode(rate, length)
    messages, llrs = through_noise(code, ebn0_db, 400)
    exact = (sum_product(code, llrs) != messages).any(axis=1).sum()
    assert 30 < exact < 300
    assert failures(code, ebn0_db + 0.15, 400) < exact


@pytest.mark.parametrize("rate", RATES)
def test_the_convolutional_encoder_is_two_convolutions_and_a_puncturing(rate):
    code = modem.ConvolutionalCode(rate, 120)
    messages = through_noise(code, 0, 3)[0]
    taps = [[int(digit) for digit in f"{generator:b}"] for generator in (0o133, 0o171)]
    for message, word in zip(messages, code.encode(messages), strict=True):
        both = np.array([np.convolve(message, each) % 2 for each in taps])
        kept = np.tile(PUNCTURING[rate], both.shape[1])[:, : both.shape[1]] == 1
        assert word.tolist() == both.T[kept.T].tolist()


@pytest.mark.parametrize("scale", [1, 30])
@pytest.mark.parametrize(("rate", "length"), [("1/2", 32), ("2/3", 24), ("3/4", 20), ("5/6", 18)])
def test_viterbi_finds_the_most_likely_codeword(rate, length, scale):
    code = modem.ConvolutionalCode(rate, length)
    every = code.encode(list(itertools.product((0, 1), repeat=code.message_bits)))
    llrs = np.random.default_rng(1).integers(-32, 33, (100, length)) / 32 * scale
    found = (code.encode(code.decode(llrs)) * llrs).sum(axis=1)
    assert np.array_equal(found, (every @ llrs.T).min(axis=0))


def test_viterbis_sums_may_wrap_round():
    code = modem.ConvolutionalCode("1/2", 20_000)
    llrs = np.random.default_rng(1).choice([-1.0, 1.0], (2, code.length))
    assert np.array_equal(code.decode(np.inf * llrs), code.decode(llrs))


@pytest.mark.parametrize(
    ("ebn0_db", "errors", "frames", "count"),
    [
        (1.0, 10014, 35376, 5000),
        (2.0, 10007, 139347, 20_000),
        pytest.param(3.0, 10000, 998871, 200_000, marks=slow),
    ],
)
def test_viterbi_has_the_published_frame_error_rate(ebn0_db, errors, frames, count):
    ours = failures(modem.ConvolutionalCode("1/2", 140), ebn0_db, count)
    assert stats.fisher_exact([[ours, count - ours], [errors, frames - errors]]).pvalue > 0.01


@pytest.mark.parametrize(
    ("rate", "distance", "weight"),
    [("1/2", 10, 36), ("2/3", 6, 3), ("3/4", 5, 42), pytest.param("5/6", 4, 92, marks=slow)],
)
def test_the_free_distance_and_its_information_weight_are_the_published_ones(
    rate, distance, weight
):
    code, period = modem.ConvolutionalCode(rate, 72), int(rate[0])
    singles = code.encode(np.eye(code.message_bits)) @ 2 ** np.arange(72, dtype=object)
    paths = [(int(singles[first]), 1, first) for first in range(period)]
    found = []
    while paths:
        word, ones, last = paths.pop()
        found.append((word.bit_count(), ones))
        for step in range(last + 1, min(last + 7, code.message_bits)):
            settled = word & (1 << int(step / Fraction(rate))) - 1
            if settled.bit_count() <= distance:
                paths.append((word ^ singles[step], ones + 1, step))
    assert min(found)[0] == distance
    assert sum(ones for bits, ones in found if bits == distance) == weight


@pytest.mark.parametrize("code", [modem.LdpcCode("1/2", 648), modem.ConvolutionalCode()], ids=str)
def test_a_codewords_result_does_not_depend_on_its_batch(code):
    messages, llrs = through_noise(code, 1.3, 70)
    together = code.decode(llrs)
    assert (together != messages).any(axis=1).sum() > 5
    assert np.array_equal(np.vstack([code.decode(row[None]) for row in llrs]), together)
    assert np.array_equal(code.decode(llrs[::-1])[::-1], together)
    assert code.decode(llrs[:0]).shape == (0, code.message_bits)


@pytest.mark.parametrize("size", [1, 2, 140, 648, 1296, 1944])
def test_the_interleaver_spreads_any_run_over_every_part(size):
    places = modem.interleaving(size)
    assert sorted(places) == list(range(size))
    for start in range(0, size - 20, 7):
        assert set(places[start : start + 20] * 8 // size) == set(range(8))


@pytest.mark.parametrize(
    ("attempt", "complaint"),
    [
        (lambda: modem.LdpcCode("7/8"), "rate cannot be '7/8'"),
        (lambda: modem.LdpcCode(length=1000), "648, 1296 or 1944"),
        (lambda: modem.LdpcCode(iterations=0), "iterations must be at least 1"),
        (lambda: modem.ConvolutionalCode("3/4", 30), "multiple of 4"),
        (lambda: modem.LdpcCode().encode(np.zeros((1, 5))), r"\(items, 972\)"),
        (lambda: modem.LdpcCode().encode(np.full((1, 972), 2)), "0 or 1"),
        (lambda: modem.LdpcCode().decode(np.full((1, 1944), np.nan)), "NaN"),
    ],
)
def test_bad_input_is_refused_with_its_cause(attempt, complaint):
    with pytest.raises(InputError, match=complaint):
        attempt()


def test_a_rate_may_be_a_number():
    assert [modem.LdpcCode(r).rate for r in (0.5, Fraction(2, 3), " 3 / 4", 0.83)] == list(RATES)
