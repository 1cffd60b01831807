"""The preamble and the header's line code, which every LED sends in unison, and their detection."""

import numpy as np

from owclink._support.arrays import Floats
from owclink._support.compiled import IntegersOut, Samples, Vector, VectorOut, kernel, lane

PREAMBLE_SYMBOLS = 128
BYTE_SYMBOLS = 32
"""A one is sent as high, high, low, low, and a zero as the opposite."""
THRESHOLD = 0.2
"""The least score of a preamble. White noise reaches it once in 8 million places a lane."""


def _golay() -> Floats:
    first = second = np.ones(1)
    while len(second) < PREAMBLE_SYMBOLS:
        first, second = np.append(first, second), np.append(first, -second)
    return second  # the one of the pair that sums to zero


PREAMBLE = _golay()
"""+1 for high and -1 for low."""
BYTE_CODES = np.kron(
    2.0 * (np.arange(256)[:, None] >> np.arange(7, -1, -1) & 1) - 1, [1, 1, -1, -1]
)
"""``(256, BYTE_SYMBOLS)``, likewise, with the most significant bit first."""


@kernel
def score_preambles(samples: Samples, scores: VectorOut) -> None:
    """For each start, the largest share of a lane's variance that the preamble explains.

    That is a squared correlation, which no gain, sign or offset changes. ``samples`` is
    ``PREAMBLE_SYMBOLS - 1`` items longer than ``scores``. The sums double in length as the Golay
    pair does, so a start costs 7 steps and not 128, and its rounding is its own.
    """
    items, lanes = samples.shape
    old, new = np.empty((4, items)), np.empty((4, items))
    scores[:] = 0.0
    for index in range(lanes):
        x = lane(samples, index)
        first, second, sums, squares = old[0], old[1], old[2], old[3]
        for i in range(items):
            first[i] = second[i] = sums[i] = x[i]
            squares[i] = x[i] * x[i]
        span = 1
        while span < PREAMBLE_SYMBOLS:
            count = items - 2 * span + 1
            early, late, plus, minus = old[0], old[1][span:], new[0], new[1]
            for i in range(count):
                plus[i], minus[i] = early[i] + late[i], early[i] - late[i]
            for row in range(2, 4):
                early, late, plus = old[row], old[row][span:], new[row]
                for i in range(count):
                    plus[i] = early[i] + late[i]
            old, new = new, old
            span *= 2
        second, sums, squares = old[1], old[2], old[3]
        for i in range(len(scores)):
            total = PREAMBLE_SYMBOLS * squares[i]
            spread = total - sums[i] * sums[i]
            score = second[i] * second[i] / spread if spread > 1e-13 * total else 0.0
            scores[i] = max(scores[i], score)


@kernel
def read_bytes(samples: Samples, preamble: Vector, out: IntegersOut) -> None:
    """The bytes after the preamble that ``samples`` starts with.

    Each lane counts by the preamble's amplitude in it over its noise variance.
    """
    evidence = np.zeros(8 * len(out))
    for index in range(samples.shape[1]):
        x = lane(samples, index)
        mean = amplitude = variance = 0.0
        for i in range(PREAMBLE_SYMBOLS):
            y = x[i] - x[0]
            mean += y / PREAMBLE_SYMBOLS
            amplitude += y * preamble[i] / PREAMBLE_SYMBOLS
            variance += y * y / PREAMBLE_SYMBOLS
        variance -= mean * mean
        if variance > 0:
            weight = amplitude / max(variance - amplitude * amplitude, 1e-6 * variance)
            for bit in range(len(evidence)):
                i = PREAMBLE_SYMBOLS + 4 * bit
                evidence[bit] += weight * (x[i] + x[i + 1] - x[i + 2] - x[i + 3])
    for byte in range(len(out)):
        out[byte] = 0
        for bit in range(8 * byte, 8 * byte + 8):
            out[byte] = 2 * out[byte] + (evidence[bit] > 0)
