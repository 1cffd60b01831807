"""What scopes show: plain arrays, which no later item changes."""

from dataclasses import dataclass

from owclink._support.arrays import Array, Floats


@dataclass(frozen=True, eq=False)
class ScopeView:
    """What every scope's ``snapshot`` holds."""

    start_s: float
    """The stream's time at the first item that was looked at."""
    stop_s: float
    """And just after the last."""
    items: int
    """How many items between the two were looked at."""
    names: tuple[str, ...]
    """Of the rows of the arrays below: one a lane, or two where I and Q are shown apart."""
    quantity: str
    """What the values are, as in "Current"."""
    unit: str


@dataclass(frozen=True, eq=False)
class WaveformView(ScopeView):
    """The latest samples, and the envelope of all the time that is shown."""

    time_s: Floats
    """``(samples,)``."""
    samples: Floats
    """``(rows, samples)``."""
    envelope_s: Floats
    """``(steps,)``: when each step of the envelope begins."""
    low: Floats
    """``(rows, steps)``: the least value that was seen in each step."""
    high: Floats
    """Likewise, the greatest."""


@dataclass(frozen=True, eq=False)
class HistogramView(ScopeView):
    """How often each value came, on a real stream."""

    counts: Array
    """``(rows, bins)``."""
    edges: Floats
    """``(rows, bins + 1)``, evenly spaced."""
    outside: Array
    """``(rows,)``: the values that were beyond the edges, or no numbers."""
    levels: Floats
    """What may have been sent; empty if that is not known."""
    thresholds: Floats
    """Midway between the levels, where a slicer decides."""


@dataclass(frozen=True, eq=False)
class ConstellationView(ScopeView):
    """How often each value came, on a complex stream."""

    counts: Array
    """``(rows, bins, bins)``: by I, then by Q."""
    edges: Floats
    """``(rows, bins + 1)``, evenly spaced, and the same for I and Q."""
    outside: Array
    """``(rows,)``: the values that were beyond the edges, or no numbers."""
    levels: Array
    """The complex points that may have been sent; empty if they are not known."""


@dataclass(frozen=True, eq=False)
class EyeView(ScopeView):
    """How often the signal passed each point of two symbol periods."""

    counts: Array
    """``(rows, columns, bins)``: by time, then by value."""
    edges: Floats
    """``(rows, bins + 1)``, evenly spaced."""
    time_symbols: Floats
    """``(columns,)``: the middle of each column, from −1 to 1. Symbols are sampled at 0."""
    thresholds: Floats
    """Where a slicer decides; empty if the levels are not known."""
    samples_per_symbol: float


@dataclass(frozen=True, eq=False)
class SpectrumView(ScopeView):
    """The power spectral density about the mean, whose integral is the variance."""

    frequency_hz: Floats
    """``(frequencies,)``: from 0 on a real stream, and on both sides of 0 on a complex one."""
    density: Floats
    """``(rows, frequencies)``, in ``unit`` squared a hertz. It is one-sided on a real stream."""
    mean: Array
    """``(rows,)``, which ``density`` leaves out."""
    segments: int
    """How many were averaged."""
    resolution_hz: float
    """The noise bandwidth of a frequency. A tone's power is its peak density times this."""
