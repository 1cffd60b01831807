"""Gray QAM on subcarriers that may each carry their own number of bits.

A QAM of b bits is two Gray PAMs: the real axis has the first ⌈b/2⌉ bits, and the imaginary axis the
rest. The bits of a block of OFDM symbols are counted lane by lane, and fill the places in the order
of stream, bit, subcarrier and symbol.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from owclink._support import checks
from owclink._support.arrays import Array, Bytes, Floats
from owclink._support.frozen import set_fields
from owclink._support.records import record
from owclink.errors import InputError
from owclink.modem.coding.code import checked_rate
from owclink.modem.detection.marginals import marginalise

MAX_QAM_BITS = 12
LOADING_NUMBERS = 1 << 16

Complexes = NDArray[np.complex128]


@record
@dataclass(frozen=True, init=False)
class Loading:
    """The bits of each subcarrier of each stream, as a ``(subcarriers, streams)`` table.

    The power of a stream's empty subcarriers goes to its others.

    >>> loading = Loading([[4, 2], [2, 0]])
    >>> print(loading, loading.table.tolist())
    4 bits a subcarrier on 2 streams [[4, 2], [2, 0]]
    """

    _cells: bytes
    _streams: int
    rate: str | None
    """The code's, such as ``"3/4"``, or ``None`` with no code."""
    number: int
    """By which a frame's header names it; 0 for the loading that a link starts with."""

    def __init__(self, table: ArrayLike, rate: str | None = None, number: int = 0) -> None:
        cells = checks.finite_array("a loading's table", table, (None, None))
        if not cells.any() or cells.min() < 0 or cells.max() > MAX_QAM_BITS or (cells % 1).any():
            raise InputError(
                f"a loading's table must hold whole numbers of bits from 0 to {MAX_QAM_BITS}, "
                "and not only zeros"
            )
        set_fields(self, _cells=cells.astype(np.uint8).tobytes(), _streams=cells.shape[1])
        set_fields(self, rate=rate and checked_rate(rate))
        set_fields(self, number=checks.whole("number", number, 0, LOADING_NUMBERS - 1))

    @property
    def table(self) -> Bytes:
        """``(subcarriers, streams)``."""
        return np.frombuffer(self._cells, np.uint8).reshape(-1, self._streams)

    @cached_property
    def bits(self) -> float:
        """Of a subcarrier on all streams, on average, those that a code adds included."""
        return int(self.table.sum()) / len(self.table)

    def __repr__(self) -> str:
        return f"<Loading {self.number}: {self}>"

    def __str__(self) -> str:
        streams = int(self.table.any(axis=0).sum())
        rate = f" at rate {self.rate}" if self.rate else ""
        return f"{self.bits:.3g} bits a subcarrier on {streams} stream{'s' * (streams > 1)}{rate}"


def powers(table: Array) -> Floats:
    """Of each subcarrier that a table loads, so that each stream in use has a mean of 1."""
    is_used = table > 0
    shares: Floats = is_used * (len(table) / np.maximum(is_used.sum(axis=0), 1))
    return shares


def axis_bits(table: Array) -> Array:
    """With a last axis for the real and the imaginary part."""
    return np.stack([(table + 1) // 2, table // 2], axis=-1).astype(np.intp)


def half_steps(table: Array) -> Floats:
    """Half the distance between neighbouring points, for a mean power of 1; 1 where empty."""
    power = (4.0 ** axis_bits(table) - 1).sum(axis=-1) / 3
    steps: Floats = 1 / np.sqrt(np.where(power, power, 1))
    return steps


class _Axes(NamedTuple):
    """The real and imaginary axes that carry the same number of bits."""

    stream: Array
    subcarrier: Array
    part: Array
    places: Array
    """``(bits, axes)``: each bit's place among those of an OFDM symbol."""
    half_step: Floats


class Qam:
    """Maps and demaps blocks of ``symbols`` OFDM symbols under one loading."""

    def __init__(self, loading: Loading, symbols: int) -> None:
        table = loading.table
        self._shape, self._symbols = table.shape, symbols
        is_used = table.T[:, None] > np.arange(MAX_QAM_BITS)[:, None]
        places = is_used.cumsum().reshape(is_used.shape) - 1
        bits, steps = axis_bits(table), half_steps(table) * np.sqrt(powers(table))
        self._groups: dict[int, _Axes] = {}
        for count in np.unique(bits[bits > 0]).tolist():
            carrier, stream, part = np.nonzero(bits == count)
            own = part * bits[carrier, stream, 0] + np.arange(count)[:, None]
            step = steps[carrier, stream][:, None]
            self._groups[count] = _Axes(stream, carrier, part, places[stream, own, carrier], step)

    def map(self, bits: Bytes, out: Complexes) -> Complexes:
        """Both are lane-major, with an item for each subcarrier of each symbol."""
        rows = self._by_place(bits).reshape(-1, len(bits) // self._shape[0])
        out.fill(0)
        for count, axes in self._groups.items():
            labels = rows[axes.places[0]]
            for place in axes.places[1:]:
                labels += labels
                labels += rows[place]
            values = _centres(count).take(labels, mode="clip")
            self._by_axis(out)[axes[:3]] = values * axes.half_step
        return out

    def demap(self, values: Complexes, variances: Floats | None, out: Array) -> Array:
        """Hard bits, or with the variance of each subcarrier's error, soft ones."""
        by_place = self._by_place(out)
        rows = np.zeros((by_place.shape[0] * by_place.shape[1], by_place[0, 0].size), out.dtype)
        for count, axes in self._groups.items():
            points = self._by_axis(values)[axes[:3]] / axes.half_step
            found = _hard(points, count) if variances is None else _soft(points, axes, variances)
            for place, bit in zip(axes.places, found, strict=True):
                rows[place] = bit
        by_place[:] = rows.reshape(by_place.shape)
        return out

    def _by_place(self, bits: Array) -> Array:
        """A view of the shape ``(lanes, places of a lane, blocks, symbols)``."""
        return bits.T.reshape(bits.shape[1], -1, self._shape[0], self._symbols).swapaxes(1, 2)

    def _by_axis(self, values: Complexes) -> Floats:
        """A view of the shape ``(streams, subcarriers, 2, symbols of all blocks)``."""
        carriers, streams = self._shape
        parts: Floats = values.T.view(np.float64).reshape(streams, -1, carriers, 2)
        return parts.transpose(0, 2, 3, 1)


def _hard(points: Floats, bits: int) -> Iterator[Bytes]:
    top = 2**bits - 1
    index = np.clip(0.5 * points + (top + 1) / 2, 0, top).astype(np.uint8)
    labels = index ^ index >> 1
    return (labels >> shift & 1 for shift in reversed(range(bits)))


def _soft(points: Floats, axes: _Axes, variances: Floats) -> Iterator[Array]:
    bits = len(axes.places)
    weights = 2 * axes.half_step[:, 0] ** 2 / variances[axes.subcarrier, axes.stream]
    llrs = np.empty((points.size, bits), np.float32, order="F")
    precisions = np.repeat(np.minimum(weights, 1e12), points.shape[1])
    marginalise(points.reshape(-1, 1), _centres(bits)[:, None], precisions, llrs)
    return iter(llrs.T.reshape(bits, *points.shape))


@cache
def _centres(bits: int) -> Floats:
    """A PAM's odd whole numbers, by their Gray labels."""
    index, centres = np.arange(2**bits), np.empty(2**bits)
    centres[index ^ index >> 1] = 2 * index - (2**bits - 1)
    return centres
