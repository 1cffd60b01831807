"""What blocks share that work on waveforms: complex samples, and several items a symbol."""

import math

import numpy as np

from owclink._support import checks
from owclink._support.arrays import Array
from owclink.blocks.state import CHANNEL, ChannelState, LinkBlock
from owclink.runtime import Stream, Tag


class BasebandBlock(LinkBlock):
    """Takes real or complex samples. The channel state is real, so a complex stream drops it."""

    input_dtype = (np.float64, np.complex128)

    def on_tag(self, tag: Tag) -> Tag | None:
        if tag.key == CHANNEL and self.output_streams[0].dtype.kind == "c":
            return None
        return super().on_tag(tag)


def finite_numbers(name: str, value: object) -> Array:
    """Like ``checks.finite_array``, but complex numbers stay complex."""
    try:
        array = np.asarray(value)
    except ValueError:
        return checks.finite_array(name, value)  # which says what is wrong
    if array.dtype.kind != "c":
        return checks.finite_array(name, array)
    checks.finite_array(name, np.abs(array))
    return array.astype(np.complex128)


def items_per_symbol(state: ChannelState, stream: Stream) -> float:
    """1, unless the rate has changed since the mapper and the Framer."""
    symbol_hz = state.symbols.rate_hz if state.symbols else None
    if not symbol_hz or math.isclose(symbol_hz, stream.rate_hz, rel_tol=1e-12):
        return 1.0
    return stream.rate_hz / symbol_hz
