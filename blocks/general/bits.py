"""Where bits come from."""

from pathlib import Path
from typing import BinaryIO

import numpy as np

from owclink._support import checks
from owclink._support.arrays import Bytes
from owclink._support.compiled import DigitsOut, kernel
from owclink._support.files import PathLike
from owclink.errors import InputError
from owclink.runtime import Source, Stream

_PRBS_TAPS = {7: 6, 9: 5, 11: 9, 15: 14, 23: 18, 31: 28}  # x^order + x^tap + 1


class BitSource(Source):
    """Random bits, a PRBS or a file's bytes. An item holds one symbol's bits, one a lane."""

    prbs: int | None = None
    """The order of a pseudo-random binary sequence: 7, 9, 11, 15, 23 or 31."""
    path: PathLike | None = None
    """A file to send, most significant bit first. Zeros fill its last item."""
    lanes: int | None = None
    """Bits an item; by default, as many as the mapper downstream takes."""
    rate_hz: float | None = None
    """Items a second; by default, what the rest of the graph says."""

    live_settings = ()

    def check(self) -> None:
        if self.prbs is not None and self.path is not None:
            raise InputError("give prbs or path, not both")
        if self.prbs is not None and self.prbs not in _PRBS_TAPS:
            raise InputError(f"prbs must be one of {list(_PRBS_TAPS)}, not {self.prbs!r}")
        if self.lanes is not None:
            checks.whole("lanes", self.lanes, 1)
        self.is_endless = self.path is None
        self.padding_bits = 0
        self._register = -1
        self._file: BinaryIO | None = None

    def setup(self, wanted: Stream) -> Stream:
        self._width = self.lanes or wanted.lanes
        return wanted.like(dtype=np.uint8, lanes=self._width)

    def start(self) -> None:
        if self.path is not None:
            try:
                self._file = Path(self.path).open("rb")  # noqa: SIM115 (close does it)
            except OSError as error:
                raise InputError(f"cannot read {self.path}: {error.strerror}") from None
            self._unsent = np.empty(0, np.uint8)

    def work(self, items: int) -> Bytes:
        if self._file is not None:
            return self._read(self._file, items * self._width).reshape(-1, self._width)
        if self.prbs is None:
            return self.random.bits((items, self._width), first_item=self.first_item)
        out = self.new_chunk(items)
        self._register = _shift_out(self._register, self.prbs, _PRBS_TAPS[self.prbs], out)
        return out

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None

    def _read(self, file: BinaryIO, count: int) -> Bytes:
        fresh = file.read(-((len(self._unsent) - count) // 8))
        bits = np.concatenate([self._unsent, np.unpackbits(np.frombuffer(fresh, np.uint8))])
        bits, self._unsent = bits[:count], bits[count:]
        if padding := -len(bits) % self._width:
            self.padding_bits = padding
        return np.pad(bits, (0, padding))


@kernel
def _shift_out(register: int, order: int, tap: int, out: DigitsOut) -> int:
    for item in range(out.shape[0]):
        for index in range(out.shape[1]):
            bit = ((register >> (order - 1)) ^ (register >> (tap - 1))) & 1
            register = ((register << 1) | bit) & ((1 << order) - 1)
            out[item, index] = bit
    return register
