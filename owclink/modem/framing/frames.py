"""The frame format: preamble, header, ballast, pilots and payload."""

import hashlib
import zlib
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from owclink._support import checks
from owclink._support.arrays import Bytes, Floats
from owclink._support.frozen import read_only, set_fields
from owclink.errors import InputError
from owclink.modem.detection.tracking import Payload
from owclink.modem.framing import preamble
from owclink.modem.framing.modes import Mode, ModeSet
from owclink.modem.signals.signals import SignalSet

FRAME_VERSION, CODED_FRAME_VERSION = 1, 2
"""They differ only in that the header of the second also says the rate of a code."""
MAX_FRAME_SYMBOLS = 2_000_000
MAX_PILOTS = 65_536
_NUMBER_BYTES, _CHECK_BYTES = 3, 4
NUMBER_PERIOD = 1 << 8 * _NUMBER_BYTES
_MAX_BALLAST = 128
_DRAWS = 16


class Header(NamedTuple):
    number: int
    mode: Mode | None


@dataclass(frozen=True, init=False)
class Frame:
    """The layout of a frame, which both ends of a link must share.

    >>> from owclink import modem
    >>> frame = Frame(modem.flim(leds=4, order=1))
    >>> frame.symbols, frame.pilots, frame.overhead + frame.payload
    (10000, 256, 10000)
    """

    signals: SignalSet | ModeSet
    """What the payload is made of. With a ``ModeSet``, the header says each frame's mode."""
    symbols: int
    """The length with overhead, and so the spacing of the pilots."""
    pilots: int
    """Pilot symbols a frame; by default 256, or ``32 * (leds + 1)`` if that is more."""

    def __init__(
        self, signals: SignalSet | ModeSet, *, symbols: int = 10_000, pilots: int | None = None
    ) -> None:
        if not isinstance(signals, SignalSet | ModeSet):
            raise InputError(
                "a Frame needs a signal set such as modem.flim(), or a ModeSet, "
                f"not {type(signals).__name__}"
            )
        unknowns = signals.leds + 1
        pilots = max(256, 32 * unknowns) if pilots is None else pilots
        pilots = checks.whole(f"pilots (for {signals.leds} LEDs)", pilots, 4 * unknowns, MAX_PILOTS)
        symbols = checks.whole("a frame's symbols", symbols, 1, MAX_FRAME_SYMBOLS)
        set_fields(self, signals=signals, symbols=symbols, pilots=pilots)
        if self.payload < 1:
            raise InputError(
                f"a frame of {symbols:,} symbols has no room for a payload after {self.overhead:,} "
                f"of overhead, {pilots:,} of them pilots; lengthen it, or use fewer pilots"
            )

    @property
    def leds(self) -> int:
        return self.signals.leds

    @cached_property
    def overhead(self) -> int:
        """The symbols before the payload."""
        return len(self._template)

    @cached_property
    def payload(self) -> int:
        """The symbols that carry bits."""
        return self.symbols - self.overhead

    @cached_property
    def pilot_currents(self) -> Floats:
        """``(pilots, leds)``: vectors of the signal set, or of the largest mode.

        They have the payload's mean, peak and distortion. Where they cannot tell every LED and the
        offset apart, as in SSK, every fourth has some of its LEDs at the lowest level.
        """
        signals = self._sounded
        best, best_rank = np.empty(0), -1
        for draw in range(_DRAWS):
            bits = _fixed_bits(draw, self.pilots, signals.bits + self.leds)
            currents = signals.to_currents(bits[:, : signals.bits])
            if draw:
                currents[::4][bits[::4, signals.bits :] == 1] = signals.levels_a[0]
            rank = int(np.linalg.matrix_rank(currents - currents[0]))
            if rank > best_rank:
                best, best_rank = currents, rank
            if rank == self.leds:
                break
        return read_only(best)

    def _payload_of(self, mode: Mode | None) -> Payload:
        signals = self.signals
        if isinstance(signals, ModeSet):
            mode = mode or signals.largest
            signals = signals.signals(mode)
        used = mode.leds if mode else tuple(range(self.leds))
        preamble_currents = self._template[: preamble.PREAMBLE_SYMBOLS]
        return Payload(signals, used, self.payload, self.pilot_currents, preamble_currents)

    def _write_overhead(self, header: Header, out: Floats) -> None:
        """Fills ``out``, which is ``(overhead, leds)``."""
        fields = (header.number % NUMBER_PERIOD).to_bytes(_NUMBER_BYTES)
        if header.mode is not None:
            mask = sum(1 << led for led in header.mode.leds)
            fields += bytes([header.mode.order]) + mask.to_bytes(-(-self.leds // 8))
            if self._says_rate:
                fields += bytes([Fraction(header.mode.rate or 0).numerator])
        coded = self._byte_currents.take(np.frombuffer(fields + self._check(fields), np.uint8), 0)
        out[:] = self._template
        out[preamble.PREAMBLE_SYMBOLS : self._header_end] = coded.reshape(-1, 1)

    def _read_header(self, samples: Floats) -> Header | None:
        """From lane-major samples that start with a frame's overhead; ``None`` if it is damaged."""
        values = np.empty(self._header_bytes, np.int64)
        preamble.read_bytes(samples, preamble.PREAMBLE, values)
        coded = bytes(values.tolist())
        fields = coded[:-_CHECK_BYTES]
        if coded[-_CHECK_BYTES:] != self._check(fields):
            return None
        mode = _decoded_mode(fields[_NUMBER_BYTES:], self._says_rate) if self._mode_bytes else None
        return Header(int.from_bytes(fields[:_NUMBER_BYTES]), mode)

    def _check(self, fields: bytes) -> bytes:
        return zlib.crc32(fields, self._check_seed).to_bytes(_CHECK_BYTES)

    @cached_property
    def _check_seed(self) -> int:
        """So that a receiver never locks to frames of another layout, and misreads them."""
        layout = (self.symbols, self.overhead, self.pilots, self.leds, self._sounded.bits)
        version = CODED_FRAME_VERSION if self._says_rate else FRAME_VERSION
        return zlib.crc32(" ".join(map(str, (version, *layout))).encode())

    @cached_property
    def _says_rate(self) -> bool:
        return isinstance(self.signals, ModeSet) and bool(self.signals.codes)

    @cached_property
    def _sounded(self) -> SignalSet:
        signals = self.signals
        return signals if isinstance(signals, SignalSet) else signals.signals(signals.largest)

    @cached_property
    def _mode_bytes(self) -> int:
        return 1 + -(-self.leds // 8) + self._says_rate if isinstance(self.signals, ModeSet) else 0

    @cached_property
    def _header_bytes(self) -> int:
        return _NUMBER_BYTES + self._mode_bytes + _CHECK_BYTES

    @cached_property
    def _header_end(self) -> int:
        return preamble.PREAMBLE_SYMBOLS + preamble.BYTE_SYMBOLS * self._header_bytes

    @cached_property
    def _byte_currents(self) -> Floats:
        return self._two_level(preamble.BYTE_CODES)

    def _two_level(self, signs: Floats) -> Floats:
        currents: Floats = self._sounded.levels_a[np.where(signs > 0, -1, 0)]
        return currents

    @cached_property
    def _template(self) -> Floats:
        """The overhead, with a header of zeros."""
        signs = np.append(preamble.PREAMBLE, np.tile(preamble.BYTE_CODES[0], self._header_bytes))
        unison = np.repeat(self._two_level(signs)[:, None], self.leds, axis=1)
        parts = [
            unison,
            self._ballast(np.vstack([unison, self.pilot_currents])),
            self.pilot_currents,
        ]
        return np.asfortranarray(np.vstack(parts))

    def _ballast(self, rest: Floats) -> Floats:
        """The fewest symbols, in eights, that bring each LED's overhead to the payload's mean."""
        if isinstance(self.signals, ModeSet):  # the mean changes with the mode
            return np.empty((0, self.leds))
        low, high = self.signals.levels_a[[0, -1]]
        for count in range(0, _MAX_BALLAST + 1, 8):
            charge = (len(rest) + count) * self.signals.mean - rest.sum(axis=0)
            # The nudge keeps a value that is half way from rounding differently on other machines.
            highs = np.floor((charge - count * low) / (high - low) + 0.501)
            if ((highs >= 0) & (highs <= count)).all():
                break
        return self._two_level(highs - np.arange(count)[:, None])


def _fixed_bits(draw: int, rows: int, columns: int) -> Bytes:
    label = f"owclink pilots {FRAME_VERSION} {draw}".encode()
    octets = np.frombuffer(hashlib.shake_256(label).digest(-(-rows * columns // 8)), np.uint8)
    return np.unpackbits(octets, count=rows * columns).reshape(rows, columns)


@lru_cache(maxsize=256)
def _decoded_mode(field: bytes, has_rate: bool) -> Mode:
    mask = int.from_bytes(field[1 : len(field) - has_rate])
    leds = tuple(led for led in range(mask.bit_length()) if mask >> led & 1)
    return Mode(field[0], leds, f"{field[-1]}/{field[-1] + 1}" if has_rate and field[-1] else None)
