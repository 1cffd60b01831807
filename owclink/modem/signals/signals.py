"""The vectors of currents that a transmitter may send, and their bit labels."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from owclink._support import checks
from owclink._support.arrays import Array, Bytes, Floats, lane_major
from owclink._support.calls import Call, Then, run
from owclink._support.covariance import root_of
from owclink._support.frozen import read_only
from owclink.errors import InputError
from owclink.modem.signals import per_led, trellis_kernels
from owclink.modem.signals.chunks import BYTE, FLOAT, incoming, outgoing
from owclink.modem.signals.trellis import DEAD, Trellis, of_rows

MAX_LEVELS = 256
MAX_TABLE_BITS = 16
"""A user's table holds at most 2**16 vectors. Schemes up to that size are mapped by table too."""
MAX_LISTED_BITS = 20

_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


@dataclass(frozen=True)
class Recipe:
    """The arguments of `scheme` that give a set."""

    name: str
    leds: int
    order: int
    active: int | None
    current_a: tuple[float, float]
    off_a: float


@dataclass(frozen=True, eq=False)
class Labelling:
    """How a label follows from the rank of a path in the trellis."""

    per_led: bool = False
    """Each LED has a Gray label of its own, and ranks are not used."""
    gray_mask: int = 0
    """The label is ``rank ^ (rank >> 1 & gray_mask)``."""
    stride: int = 1
    """The rank is ``pattern * stride + levels``, where the lit LEDs are chosen first."""
    table: Bytes | None = None
    """Or else: the level indices of each label."""
    groups: tuple[int, ...] = ()
    """If the LEDs form groups that each carry bits of their own, the size of each."""


@dataclass(frozen=True, eq=False, repr=False)
class SignalSet:
    """``2**bits`` equally likely vectors of LED currents, each with a label of ``bits`` bits.

    Get one from a scheme such as `flim`, from `from_vectors` or from `load_set`. Arrays are
    ``(items, lanes)``, and the first lane of bits is the most significant. An ``out`` array must
    be lane-major (``order="F"``).

    >>> from owclink import modem
    >>> signals = modem.flim(leds=2, order=3)
    >>> signals.to_currents([[0, 1, 1, 0]])
    array([[0.5, 0.8]])
    >>> indices, outside = signals.nearest([[0.4, 0.9]])
    >>> signals.to_bits(indices)[0]
    array([[0, 1, 1, 0]], dtype=uint8)
    """

    name: str
    bits: int
    """Bits a symbol."""
    levels_a: Floats
    """The distinct currents, ascending. A level index is a place in this array."""
    off_a: float
    """The current of an LED that is off."""
    _trellis: Trellis
    _labelling: Labelling
    _recipe: Recipe | None = None

    def __post_init__(self) -> None:
        read_only(self.levels_a)

    def __repr__(self) -> str:
        return f"<SignalSet {self.name}: {self.leds} LEDs, {self.bits} bits a symbol>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SignalSet) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __reduce__(self) -> tuple[Any, ...]:
        return SignalSet, tuple(getattr(self, field.name) for field in fields(self))

    @cached_property
    def leds(self) -> int:
        return self._trellis.leds

    @cached_property
    def mean(self) -> Floats:
        """``E[s]`` in amperes, ``(leds,)``."""
        return read_only(self._moments[0, 1:].copy())

    @cached_property
    def autocorrelation(self) -> Floats:
        """``E[s sᵀ]`` in A², not centred, ``(leds, leds)``."""
        return read_only(self._moments[1:, 1:].copy())

    @cached_property
    def power(self) -> float:
        """``E‖s‖²`` in A², DC included."""
        return float(np.trace(self.autocorrelation))

    @cached_property
    def zero_probabilities(self) -> Floats:
        """The share of symbols in which each LED is off, ``(leds,)``."""
        is_off = (self.levels_a == self.off_a).astype(np.float64)
        return read_only(self._trellis.moments(is_off)[0, 1:].copy())

    def vectors(self) -> Floats:
        """Every vector, ``(2**bits, leds)``; row n has the label n. At most 2**20 rows."""
        if self.bits > MAX_LISTED_BITS:
            raise InputError(
                f"{self.name} has 2**{self.bits} vectors, and at most 2**{MAX_LISTED_BITS} are "
                "listed; to_currents() gives those of the labels that you choose"
            )
        if self._labelling.table is not None:
            return self.levels_a[self._labelling.table]
        bits = np.empty((2**self.bits, self.bits), np.uint8, order="F")
        trellis_kernels.unpack(np.arange(len(bits), dtype=np.int64), 0, bits)
        out = outgoing(None, len(bits), self.leds, FLOAT)
        run(self._mapping(bits, out, by_table=False))
        return np.ascontiguousarray(out)

    def to_currents(self, bits: ArrayLike, out: Floats | None = None) -> Floats:
        """The currents ``(items, leds)`` that carry ``(items, bits)`` zeros and ones."""
        bits = incoming("bits", bits, self.bits, BYTE)
        out = outgoing(out, len(bits), self.leds, FLOAT)
        run(self._mapping(bits, out))
        return out

    def nearest(self, soft: ArrayLike, out: Bytes | None = None) -> tuple[Bytes, int]:
        """The level indices of the valid vector nearest to each row of ``(items, leds)`` currents.

        Also returns how many rows, sliced LED by LED, fell outside the set.
        """
        soft = incoming("soft currents", soft, self.leds, FLOAT)
        out = outgoing(out, len(soft), self.leds, BYTE)
        counts: list[int] = []
        run(self._slicing(soft, out, counts.append))
        return out, sum(counts)

    def to_bits(self, indices: ArrayLike, out: Bytes | None = None) -> tuple[Bytes, int]:
        """The labels ``(items, bits)`` of ``(items, leds)`` level indices.

        Also returns how many rows were outside the set. Those get the label of the nearest valid
        vector; an index past the last level stands for the last level.
        """
        indices = incoming("level indices", indices, self.leds, BYTE)
        out = outgoing(out, len(indices), self.bits, BYTE)
        counts: list[int] = []
        run(self._demapping(indices, out, counts.append))
        return out, sum(counts)

    def _mapping(self, bits: Bytes, out: Floats, *, by_table: bool = True) -> Iterator[Call]:
        def refuse(_: int) -> None:
            raise InputError(
                f"bits must be 0 or 1, not {bits.max()}; split bytes with np.unpackbits"
            )

        labelling, trellis = self._labelling, self._trellis
        if labelling.per_led:
            yield Call(per_led.map_gray, (bits, self._current_of_gray_label, out), refuse)
            return
        numbers = np.empty(len(bits), np.int64)
        if by_table and self.bits <= MAX_TABLE_BITS:
            yield Call(trellis_kernels.pack, (bits, 0, numbers), refuse)
            yield Call(trellis_kernels.look_up, (numbers, self._currents_by_led, out))
        else:
            yield Call(trellis_kernels.pack, (bits, labelling.gray_mask, numbers), refuse)
            steps = trellis.successor, trellis.offset, self._remainders, labelling.stride
            yield Call(trellis_kernels.unrank, (numbers, *steps, self.levels_a, out))

    def _slicing(self, soft: Floats, out: Bytes, count_outside: Then) -> Iterator[Call]:
        yield Call(per_led.slice_levels, (soft, self._thresholds, out), _refuse_infinity)
        if not self._trellis.is_product:
            yield from self._ranking(soft, out, np.empty(len(out), np.int64), out, count_outside)

    def _demapping(self, indices: Bytes, out: Bytes, count_outside: Then) -> Iterator[Call]:
        if self._labelling.per_led:
            yield Call(per_led.demap_gray, (indices, out), count_outside)
            return
        ranks, valid = np.empty(len(out), np.int64), outgoing(None, len(out), self.leds, BYTE)
        yield from self._ranking(np.empty((len(out), 0)), indices, ranks, valid, count_outside)
        if self._labelling.table is not None:
            yield Call(trellis_kernels.relabel, (self._label_of_rank, ranks, indices))
        yield Call(trellis_kernels.unpack, (ranks, self._labelling.gray_mask, out))

    def _ranking(
        self, soft: Floats, slices: Bytes, ranks: Array, valid: Bytes, count_outside: Then
    ) -> Iterator[Call]:
        """Where a row is outside the set, ``valid`` and ``ranks`` get those of the nearest path."""
        yield self._plain_ranking(slices, ranks)._replace(then=count_outside)
        search = self._trellis.branches, self._trellis.offset, self.levels_a
        yield Call(trellis_kernels.mend, (soft, slices, *search, ranks, valid))

    def _plain_ranking(self, indices: Bytes, ranks: Array) -> Call:
        successor, table = self._trellis.successor, self._trellis.rank_table
        if table is not None:
            return Call(trellis_kernels.rank_by_table, (indices, successor.shape[1], table, ranks))
        return Call(trellis_kernels.rank_paths, (indices, successor, self._trellis.offset, ranks))

    def _ranks(self, indices: Bytes) -> NDArray[np.int64]:
        """-1 for a row that is outside the set."""
        ranks = np.empty(len(indices), np.int64)
        self._plain_ranking(indices, ranks).run()
        return ranks

    @cached_property
    def _identity(self) -> object:
        return self._recipe or (self.name, self.off_a, self.leds, self.vectors().tobytes())

    @cached_property
    def _moments(self) -> Floats:
        return self._trellis.moments(self.levels_a)

    @cached_property
    def _level_shares(self) -> Floats:
        return read_only(self._trellis.level_shares()[:, : len(self.levels_a)].copy())

    @cached_property
    def _root(self) -> Floats:
        """``C`` with ``C Cᵀ = autocorrelation``, with as many columns as that has rank."""
        values, directions = np.linalg.eigh(self.autocorrelation)
        kept = values > 1e-14 * values[-1]
        return np.ascontiguousarray(directions[:, kept] * np.sqrt(values[kept]))

    @cached_property
    def _swing_root(self) -> Floats:
        """A square root of the currents' covariance, ``(leds, leds)``, for designing filters.

        A direction in which the set never moves, as in SSK, gets a trace of variance. A filter then
        keeps it, and zero forcing can follow.
        """
        return read_only(root_of(self._covariance, least_share=1e-6))

    @cached_property
    def _covariance(self) -> Floats:
        return read_only(self.autocorrelation - np.outer(self.mean, self.mean))

    @cached_property
    def _thresholds(self) -> Floats:
        midpoints = (self.levels_a[:-1] + self.levels_a[1:]) / 2
        return np.append(midpoints, [np.inf] * (-len(midpoints) % 3))

    @cached_property
    def _current_of_gray_label(self) -> Floats:
        index = np.arange(len(self.levels_a))
        return self.levels_a[np.argsort(index ^ index >> 1)]

    @cached_property
    def _remainders(self) -> NDArray[np.int64]:
        trellis, stride = self._trellis, self._labelling.stride
        return np.where(trellis.successor == DEAD, stride, trellis.offset % stride)

    @cached_property
    def _currents_by_led(self) -> Floats:
        return np.ascontiguousarray(self.vectors().T)

    @cached_property
    def _label_of_rank(self) -> NDArray[np.int64]:
        indices = lane_major(np.searchsorted(self.levels_a, self.vectors()), np.uint8)
        return np.argsort(self._ranks(indices))


def _refuse_infinity(_: int) -> None:
    raise InputError("soft currents hold a NaN or an infinity; every value must be finite")


def from_vectors(vectors_a: ArrayLike, *, name: str = "custom", off_a: float = 0.0) -> SignalSet:
    """A set from a table of currents, ``(2**bits, leds)``, in which row n has the label n.

    ``off_a`` says which current counts as off in `SignalSet.zero_probabilities`.

    >>> from_vectors([[0, 0.8], [0.8, 0]], name="two-way")
    <SignalSet two-way: 2 LEDs, 1 bits a symbol>
    """
    if not isinstance(name, str) or not name.strip() or _UNPRINTABLE.search(name):
        raise InputError(f"name must be one line of text, not {name!r}")
    off_a = checks.number("off_a", off_a, 0)
    table = checks.finite_array("vectors_a", vectors_a, (None, None)) + 0.0  # no negative zero
    count, leds = table.shape
    checks.whole("the number of LEDs (columns of vectors_a)", leds, 1, checks.MAX_LEDS)
    checks.whole("the number of vectors (rows of vectors_a)", count, 2, 2**MAX_TABLE_BITS)
    bits = count.bit_length() - 1
    if count != 2**bits:
        raise InputError(
            f"vectors_a has {count} rows, and labels need a power of two; keep {2**bits} of them"
        )
    if table.min() < 0:
        raise InputError(f"an LED's current cannot be negative, and vectors_a has {table.min():g}")
    levels = np.unique(table)
    if len(levels) > MAX_LEVELS:
        raise InputError(
            f"vectors_a has {len(levels):,} distinct currents, and the limit is {MAX_LEVELS}; "
            "round them"
        )
    indices = np.searchsorted(levels, table).astype(np.uint8)
    seen: dict[bytes, int] = {}
    for row, vector in enumerate(indices):
        if (twin := seen.setdefault(vector.tobytes(), row)) != row:
            raise InputError(f"rows {twin} and {row} of vectors_a are equal; each must differ")
    trellis = of_rows(indices, len(levels))
    return SignalSet(name, bits, levels, off_a, trellis, Labelling(table=indices))
