"""The convolutional code of IEEE 802.11, with its puncturing, and a soft Viterbi decoder."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from owclink._support import checks
from owclink._support.compiled import Integers, IntegerTable, kernel
from owclink._support.frozen import set_fields
from owclink.errors import InputError
from owclink.modem.coding import simd
from owclink.modem.coding.code import Code
from owclink.modem.coding.simd import Masks, Vectors

MAX_LENGTH = 65_536

_MEMORY = 6
_STATES = 1 << _MEMORY
_DELAYS = ((0, 2, 3, 5, 6), (0, 1, 2, 3, 6))  # the generators 133 and 171, in octal
_KEPT = {"1/2": "11", "2/3": "1110", "3/4": "111001", "5/6": "1110011001"}
"""Which outputs are sent, of the two generators in turn."""

# A state holds the latest input in its lowest bit. These are the outputs for an input of 0.
_OUTPUTS = np.array(
    [
        sum(sum(2 * state >> d & 1 for d in delays) % 2 << n for n, delays in enumerate(_DELAYS))
        for state in range(_STATES // 2)
    ]
)


@dataclass(frozen=True)
class ConvolutionalCode(Code):
    """The code of constraint length 7 with the generators 133 and 171, punctured as in 802.11.

    Six zeros end each message, and bring the encoder back to its first state. So ``true_rate`` is
    a little below ``rate``. The decoder finds the most likely codeword.

    >>> code = ConvolutionalCode("1/2", length=140)
    >>> code.message_bits, code.encode(np.eye(1, 64))[0, :14].tolist()
    (64, [1, 1, 0, 1, 1, 1, 1, 1, 0, 0, 1, 0, 1, 1])
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        set_fields(self, length=checks.whole("length", self.length, 16, MAX_LENGTH))
        if self.length % (period := Fraction(self.rate).denominator):
            raise InputError(
                f"length must be a multiple of {period} at the rate {self.rate}, not {self.length}"
            )

    def __str__(self) -> str:
        return f"convolutional code of rate {self.rate} and {self.length} bits"

    @property
    def message_bits(self) -> int:
        return int(self.length * Fraction(self.rate)) - _MEMORY

    @cached_property
    def _places(self) -> NDArray[np.int64]:
        """``(steps, 2)``: where each output lies in the codeword, or -1 if it is not sent."""
        pattern = [digit == "1" for digit in _KEPT[self.rate]]
        kept = np.resize(pattern, 2 * (self.message_bits + _MEMORY))
        return np.where(kept, kept.cumsum() - 1, -1).reshape(-1, 2)

    @cached_property
    def _encoding(self) -> NDArray[np.int64]:
        step, generator = np.nonzero(self._places >= 0)
        source = step[:, None] - np.array(_DELAYS)[generator]
        bit, tap = np.nonzero((source >= 0) & (source < self.message_bits))
        return np.column_stack([self.message_bits + bit, source[bit, tap]])

    def _decode(self, llrs: NDArray[np.int16], messages: NDArray[np.uint32]) -> None:
        turns = np.empty((len(self._places), _STATES), np.uint32)
        _viterbi(llrs, self._places, _OUTPUTS, simd.new_vectors(2 * _STATES + 4), turns, messages)


@kernel
def _viterbi(
    llrs: Vectors, places: IntegerTable, outputs: Integers, costs: Vectors, turns: Masks, out: Masks
) -> None:
    """``costs`` holds those of the paths before and after a step, and then of the four outputs.

    They wrap round, which does no harm: two paths never differ by more than 28 soft bits.
    """
    zero, branches, half = simd.filled(0), 2 * _STATES, _STATES // 2
    states = np.empty(simd.WIDTH, np.int64)
    for batch in range(len(out)):
        first = batch * (len(llrs) // len(out))
        for state in range(_STATES):
            simd.store(costs, state, zero)
        for step in range(len(places)):
            a = b = zero
            if places[step, 0] >= 0:
                a = simd.load(llrs, first + places[step, 0])
            if places[step, 1] >= 0:
                b = simd.load(llrs, first + places[step, 1])
            simd.store(costs, branches, simd.subtract(zero, simd.add(a, b)))
            simd.store(costs, branches + 1, simd.subtract(a, b))
            simd.store(costs, branches + 2, simd.subtract(b, a))
            simd.store(costs, branches + 3, simd.add(a, b))
            # The encoder starts at zero, so at first no path can come from a high state.
            floor = simd.filled(0 if step < _MEMORY else -32768)
            old, new = (step & 1) * _STATES, (~step & 1) * _STATES
            for state in range(half):
                low, high = simd.load(costs, old + state), simd.load(costs, old + state + half)
                branch = simd.load(costs, branches + outputs[state])
                for target in (2 * state, 2 * state + 1):
                    from_low = simd.add(low, branch)
                    excess = simd.subtract(simd.subtract(high, branch), from_low)
                    excess = simd.maximum(excess, floor)
                    turns[np.uint64(step), np.uint64(target)] = simd.negatives(excess)
                    simd.store(costs, new + target, simd.add(from_low, simd.minimum(excess, zero)))
                    branch = simd.subtract(zero, branch)

        for place in range(simd.WIDTH):
            states[place] = 0
        for step in range(len(places) - 1, _MEMORY - 1, -1):
            oldest = np.int64(0)  # the input that this step pushed out of the state
            for place in range(simd.WIDTH):
                turn = np.int64(turns[np.uint64(step), np.uint64(states[place])]) >> place & 1
                states[place] = states[place] >> 1 | turn * half
                oldest |= turn << place
            out[batch, step - _MEMORY] = oldest
