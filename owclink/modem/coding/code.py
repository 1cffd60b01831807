"""What every code shares: its rate, the checks of its arrays, and an encoder made of XORs."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from numbers import Real
from typing import Annotated

import numpy as np
from numba import types
from numpy.typing import ArrayLike, NDArray

from owclink._support import checks
from owclink._support.arrays import Bytes
from owclink._support.compiled import IntegerTable, kernel, lane
from owclink._support.frozen import set_fields
from owclink.errors import InputError
from owclink.modem.coding.simd import WIDTH, Vectors, load, new_vectors, store
from owclink.modem.signals.chunks import BYTE, incoming, require_bits

RATES = ("1/2", "2/3", "3/4", "5/6")
LLR_STEPS = 32
"""Decoders round a log-likelihood ratio to a whole number of steps, with so many to 1."""
LLR_CLIP = 30
"""And they take none for larger than this."""

_Llrs = Annotated[NDArray[np.float32], types.Array(types.float32, 2, "A", readonly=True)]
_Rows = Annotated[NDArray[np.uint64], types.Array(types.uint64, 2, "C")]


@dataclass(frozen=True)
class Code(ABC):
    """The base of `LdpcCode` and `ConvolutionalCode`. Arrays have a row for each codeword.

    A row's result never depends on the other rows.
    """

    rate: str = "1/2"
    """``"1/2"``, ``"2/3"``, ``"3/4"`` or ``"5/6"``."""
    length: int = 1944
    """The bits of a codeword."""

    def __post_init__(self) -> None:
        set_fields(self, rate=checked_rate(self.rate))

    @property
    @abstractmethod
    def message_bits(self) -> int:
        """The information bits of a codeword."""

    @property
    def true_rate(self) -> float:
        """``message_bits / length``, which an Eb/N0 counts."""
        return self.message_bits / self.length

    def encode(self, messages: ArrayLike) -> Bytes:
        """The ``(codewords, length)`` bits for ``(codewords, message_bits)`` zeros and ones."""
        bits = incoming("messages", messages, self.message_bits, BYTE)
        require_bits(bits)
        steps = self._encoding
        rows = np.zeros((int(steps[:, 0].max()) + 1, -(-len(bits) // 8) * 8), np.uint8)
        rows[: self.message_bits, : len(bits)] = bits.T
        _xor_rows(steps, rows.view(np.uint64))
        return rows[-self.length :, : len(bits)].T

    def decode(self, llrs: ArrayLike) -> Bytes:
        """The messages for ``(codewords, length)`` soft bits, each ``ln(P(0) / P(1))``."""
        soft = incoming("llrs", llrs, self.length, np.dtype(np.float32))
        batches = -(-len(soft) // WIDTH)
        if not batches:
            return np.empty((0, self.message_bits), np.uint8)
        rounded = new_vectors(self.length * batches)
        if not _round(soft, np.zeros((1, batches * WIDTH), np.int16), rounded):
            raise InputError("llrs hold a NaN; give 0 for a bit of which nothing is known")
        masks = np.zeros((batches, self.message_bits), np.uint32)
        self._decode(rounded, masks)
        octets = np.ascontiguousarray(masks.T, "<u4").view(np.uint8)
        return np.unpackbits(octets, axis=1, count=len(soft), bitorder="little").T

    @property
    @abstractmethod
    def _encoding(self) -> NDArray[np.int64]:
        """Rows of ``(target, source)``: in turn, each target bit is XORed with its source.

        The bits start as the message and then zeros, and end with the codeword.
        """

    @abstractmethod
    def _decode(self, llrs: NDArray[np.int16], messages: NDArray[np.uint32]) -> None:
        """Fills a row of masks for each batch, from a vector for each of its bits."""


def checked_rate(rate: object) -> str:
    """One of ``RATES``, from its text or from a number such as 0.75."""
    for name in RATES if isinstance(rate, Real) else ():
        if abs(checks.number("rate", rate) - Fraction(name)) < 0.005:
            return name
    return checks.one_of("rate", str(rate).replace(" ", ""), RATES)


def checked_codes(codes: Code | Iterable[Code]) -> tuple[Code, ...]:
    """Those among which a link picks, by rising rate."""
    listed = list(codes) if isinstance(codes, Iterable) else [codes]
    for code in listed:
        if not isinstance(code, Code):
            raise InputError(f"a code must be one such as modem.LdpcCode(), not {code!r:.60}")
    if len({c.length for c in listed}) > 1 or len({c.rate for c in listed}) < len(listed):
        raise InputError("the codes of a link need the same length, and each a rate of its own")
    return tuple(sorted(listed, key=lambda code: code.true_rate))


@kernel
def _xor_rows(steps: IntegerTable, rows: _Rows) -> None:
    for step in range(len(steps)):
        target, source = rows[steps[step, 0]], rows[steps[step, 1]]
        for i in range(len(target)):
            target[i] ^= source[i]


@kernel
def _round(llrs: _Llrs, row: Vectors, out: Vectors) -> bool:
    """Fills ``out`` batch by batch, through a ``row`` of zeros. Returns whether none was NaN."""
    clip, flaws, length = np.float32(LLR_CLIP * LLR_STEPS), False, llrs.shape[1]
    for bit in range(length):
        x, y = lane(llrs, bit), row[0]
        for i in range(len(x)):
            value = x[i] * np.float32(LLR_STEPS)
            flaws |= value != value
            value = value if value < clip else clip
            y[i] = np.int32(np.rint(value if value > -clip else -clip))
        for batch in range(len(y) // WIDTH):
            store(out, batch * length + bit, load(row, batch))
    return not flaws
