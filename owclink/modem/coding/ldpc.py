"""The twelve LDPC codes of IEEE 802.11n, and a layered decoder that is close to sum-product."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from owclink._support import checks
from owclink._support.arrays import Bytes
from owclink._support.compiled import Integers, kernel, subroutine
from owclink._support.frozen import set_fields
from owclink.errors import InputError
from owclink.modem.coding import simd
from owclink.modem.coding.code import LLR_STEPS, Code
from owclink.modem.coding.matrices import BASE_MATRICES
from owclink.modem.coding.simd import Masks, Vectors

LENGTHS = (648, 1296, 1944)
MAX_ITERATIONS = 1000

_SUREST = 75 * LLR_STEPS  # twelve such messages and the channel's own still fit in 16 bits
_TIE_LOSS = round(0.8 * LLR_STEPS)  # ln 2, and more since the true loss never quite ends


@dataclass(frozen=True)
class LdpcCode(Code):
    """An LDPC code of IEEE 802.11n, of 648, 1296 or 1944 bits. A codeword starts with its message.

    >>> code = LdpcCode("3/4", 648)
    >>> message = np.arange(code.message_bits)[None] % 2
    >>> llrs = 4.0 - 8.0 * code.encode(message)
    >>> llrs[0, :5] *= -1
    >>> bool((code.decode(llrs) == message).all())
    True
    """

    iterations: int = 20
    """The most that the decoder spends on a codeword. It stops once every check holds."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.length not in LENGTHS:
            raise InputError(f"length must be 648, 1296 or 1944 for LDPC, not {self.length!r}")
        iterations = checks.whole("iterations", self.iterations, 1, MAX_ITERATIONS)
        set_fields(self, length=int(self.length), iterations=iterations)

    def __str__(self) -> str:
        return f"LDPC code of rate {self.rate} and {self.length} bits"

    @property
    def message_bits(self) -> int:
        return int(self.length * Fraction(self.rate))

    def parity_checks(self) -> Bytes:
        """The matrix ``H``, for which ``H @ codeword`` is even in every row."""
        matrix = np.zeros((self.length - self.message_bits, self.length), np.uint8)
        matrix[self._edges] = 1
        return matrix

    @cached_property
    def _edges(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The check and the bit of each one in ``H``, row by row."""
        entries = BASE_MATRICES[self.length, self.rate].replace(".", "-1").split()
        shifts, size = np.array(entries, np.int64).reshape(-1, 24), self.length // 24
        layer, column = np.nonzero(shifts >= 0)
        within = np.arange(size)[:, None]
        check = (layer * size + within).ravel()
        bit = (column * size + (within + shifts[layer, column]) % size).ravel()
        order = np.lexsort((bit, check))
        return check[order], bit[order]

    @cached_property
    def _first_edges(self) -> NDArray[np.int64]:
        """Of each check, and then the number of edges."""
        return np.append(0, np.bincount(self._edges[0]).cumsum())

    @cached_property
    def _encoding(self) -> NDArray[np.int64]:
        """All layers of checks add up to the first parity block, and each then gives the next."""
        (check, bit), size, first = self._edges, self.length // 24, self.message_bits
        solved = first + (check + size) % (self.length - first)
        steps = np.column_stack([solved, bit])
        later = np.arange(first + size, self.length)
        total = np.column_stack([first + later % size, later])
        is_carried = (bit >= first) & (bit != solved) & (solved >= first + size)
        return np.vstack([steps[bit < first], total, steps[is_carried]])

    def _decode(self, llrs: NDArray[np.int16], messages: NDArray[np.uint32]) -> None:
        bits = self._edges[1]
        scratch = simd.new_vectors(self.length + len(bits))
        beliefs, from_checks = scratch[: self.length], scratch[self.length :]
        _decode(llrs, self._first_edges, bits, self.iterations, beliefs, from_checks, messages)


@kernel
def _decode(
    llrs: Vectors,
    first_edges: Integers,
    bits: Integers,
    iterations: int,
    beliefs: Vectors,
    from_checks: Vectors,
    out: Masks,
) -> None:
    """Each place goes on to its codeword of the next batch as soon as its present one is done."""
    length, ones = len(beliefs), np.empty(len(beliefs), np.uint32)
    batches, ages = np.zeros(simd.WIDTH, np.int64), np.zeros(simd.WIDTH, np.int64)
    busy = fresh = np.int64(simd.EVERY_PLACE)
    while busy:
        unloaded = fresh
        for place in range(simd.WIDTH):
            if unloaded >> place & 1:
                alike, first = np.int64(0), batches[place] * length
                for other in range(simd.WIDTH):
                    alike |= np.int64(batches[other] == batches[place]) << other
                alike &= unloaded
                unloaded ^= alike
                for bit in range(length):
                    new, old = simd.load(llrs, first + bit), simd.load(beliefs, bit)
                    simd.store(beliefs, bit, simd.where_set(alike, new, old))

        _iterate(first_edges, bits, beliefs, from_checks, fresh)
        for bit in range(length):
            ones[bit] = simd.negatives(simd.load(beliefs, bit))
        failing, fresh = _failing(ones, first_edges, bits, busy), np.int64(0)
        for place in range(simd.WIDTH):
            ages[place] += 1
            own = np.int64(1) << place
            if busy & own and (ages[place] == iterations or not failing & own):
                message = out[batches[place]]
                for bit in range(len(message)):
                    message[bit] |= ones[bit] & own
                ages[place], batches[place] = 0, batches[place] + 1
                if batches[place] < len(out):
                    fresh |= own
                else:
                    busy ^= own


@subroutine
def _failing(ones: Any, first_edges: Any, bits: Any, pending: Any) -> int:
    failing = 0
    for check in range(len(first_edges) - 1):
        parity = 0
        for edge in range(first_edges[check], first_edges[check + 1]):
            parity ^= ones[np.uint64(bits[np.uint64(edge)])]
        failing |= parity
        if not pending & ~failing:
            break
    return failing


@subroutine
def _iterate(first_edges: Any, bits: Any, beliefs: Any, from_checks: Any, fresh: Any) -> None:
    """One check after another, by the rule known as approximate min*.

    A check's least sure bit gets the sum-product message. The others share the message that all
    bits give together, which their own part would hardly change. The places ``fresh`` have had no
    messages yet.
    """
    zero, surest = simd.filled(0), simd.filled(_SUREST)
    for check in range(len(first_edges) - 1):
        edges = range(first_edges[check], first_edges[check + 1])
        least, others, parity = surest, surest, zero
        for edge in edges:
            belief = simd.load(beliefs, bits[np.uint64(edge)])
            incoming = simd.subtract(belief, simd.load(from_checks, edge))
            incoming = simd.where_set(fresh, belief, incoming)
            simd.store(from_checks, edge, incoming)
            parity = simd.xor(parity, incoming)
            size = simd.absolute(incoming)
            others = _box_plus(others, simd.maximum(least, size))
            least = simd.minimum(least, size)
        together = _box_plus(least, others)
        for edge in edges:
            incoming = simd.load(from_checks, edge)
            size = simd.where_equal(simd.absolute(incoming), least, others, together)
            outgoing = simd.signed_like(size, simd.xor(parity, incoming))
            simd.store(from_checks, edge, outgoing)
            simd.store(beliefs, bits[np.uint64(edge)], simd.add(incoming, outgoing))


@subroutine
def _box_plus(a: Any, b: Any) -> Any:
    """How sure the XOR of two bits is: as the less sure one, or less if the other is close."""
    low = simd.minimum(a, b)
    close = simd.shift_right(simd.add(a, simd.subtract(b, simd.filled(2 * _TIE_LOSS))), 1)
    return simd.minimum(low, simd.maximum(close, simd.shift_right(low, 1)))
