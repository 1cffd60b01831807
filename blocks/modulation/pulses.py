"""From one value a symbol to a waveform, and back."""

from collections import deque
from dataclasses import KW_ONLY, replace
from fractions import Fraction

import numpy as np

from owclink._support import checks
from owclink._support.arrays import Floats
from owclink.blocks.state import ChannelState, LinkBlock
from owclink.modem.waveform import pulses
from owclink.modem.waveform.resampling import Resampler
from owclink.modem.waveform.timing import BLOCK_SYMBOLS, SymbolClock
from owclink.runtime import Tag

MAX_SAMPLES_PER_SYMBOL = 1024


class ResamplingBlock(LinkBlock):
    """A block round a ``Resampler``, which ``check`` hands to ``_use``. Tags keep their time."""

    variable_rate = True

    def _use(self, resampler: Resampler) -> None:
        self._resampler = resampler
        self.rate_ratio = 1 / resampler.step

    def on_tag(self, tag: Tag) -> None:
        if passed := super().on_tag(tag):
            item = tag.item // self._resampler.step
            self.add_tag(passed.key, passed.value, at=item - self._resampler.made)

    def work(self, samples: Floats) -> Floats:
        return self._resampler.push(samples)

    def flush(self) -> Floats | None:
        return self._resampler.finish() if self.first_item else None


class PulseShaper(ResamplingBlock):
    """Sends each symbol as a root-raised-cosine pulse, with no delay.

    Such pulses overshoot, and an LED cannot go below dark. With ``range_a``, symbols within that
    range are drawn towards its middle by the factor ``backoff``, so that no sequence leaves it.
    """

    samples_per_symbol: int = 4
    """From 2 to 1,024."""
    _: KW_ONLY
    rolloff: float = 0.5
    """The excess bandwidth, from 0.1 to 1. More of it means less overshoot."""
    range_a: tuple[float, float] | None = None
    """The lowest and highest value of the symbols, and so of the waveform."""

    def check(self) -> None:
        samples = checks.whole(
            "samples_per_symbol", self.samples_per_symbol, 2, MAX_SAMPLES_PER_SYMBOL
        )
        self._use(pulses.shaping_filter(samples, pulses.check_rolloff(self.rolloff)))
        self.backoff, self._shift = 1.0, 0.0
        if self.range_a is not None:
            middle = sum(checks.interval("range_a", self.range_a)) / 2
            peak = float(np.abs(self._resampler.taps).sum(axis=1).max())
            self.backoff = (1 - 1e-12) / peak  # the margin is for rounding
            self._shift = middle * (1 - self.backoff)

    def follow(self, state: ChannelState) -> ChannelState:
        return state.scaled(self.backoff, self._shift)

    def work(self, symbols: Floats) -> Floats:
        return super().work(symbols * self.backoff + self._shift)


class MatchedFilter(ResamplingBlock):
    """Matches ``PulseShaper``'s pulse, with no delay and unit gain, and gives 4 samples a symbol.

    It divides the variance of white noise by ``samples_per_symbol``.
    """

    samples_per_symbol: float | Fraction = 4
    """Of the input, from 2 to 1,024. It need not be whole."""
    _: KW_ONLY
    rolloff: float = 0.5
    """The transmitter's."""

    def check(self) -> None:
        checks.number("samples_per_symbol", self.samples_per_symbol, 2, MAX_SAMPLES_PER_SYMBOL)
        samples = Fraction(self.samples_per_symbol).limit_denominator(10**9)
        self._use(pulses.matched_filter(samples, pulses.check_rolloff(self.rolloff)))
        self._noise_gain = float((self._resampler.taps**2).sum(axis=1).mean())

    def follow(self, state: ChannelState) -> ChannelState:
        quieter = state.scaled(self._noise_gain**0.5)
        return replace(
            state, noise_variance=quieter.noise_variance, shared_noise=quieter.shared_noise
        )


class TimingRecovery(LinkBlock):
    """Picks one sample a symbol from ``MatchedFilter``'s output, following the sender's clock.

    All lanes share one timing. After a jump, it is right again within half a window.
    ``clock_offset_ppm`` is how fast the sampling clock was found to run, to the nearest ppm, and
    ``clock_uncertainty_ppm`` is half the width of its 95% interval. Silence and lost samples sway
    neither. Both are NaN until enough signal has come to tell the offset within 10 ppm.
    """

    _: KW_ONLY
    rolloff: float = 0.5
    """The transmitter's."""
    window_symbols: int = 512
    """How many symbols are averaged. Take more for noisy links, and fewer for unsteady clocks."""

    rate_ratio = Fraction(1, pulses.MATCHED_SAMPLES)
    variable_rate = True

    def check(self) -> None:
        window = checks.whole("window_symbols", self.window_symbols, 2 * BLOCK_SYMBOLS, 1 << 16)
        self._clock = SymbolClock(pulses.check_rolloff(self.rolloff), window)
        self._waiting: deque[Tag] = deque()

    @property
    def clock_offset_ppm(self) -> float:
        return self._clock.offset.estimate()[0]

    @property
    def clock_uncertainty_ppm(self) -> float:
        return self._clock.offset.estimate()[1]

    def on_tag(self, tag: Tag) -> None:
        self._waiting.append(tag)

    def work(self, samples: Floats) -> Floats:
        return self._tagged(*self._clock.push(samples))

    def flush(self) -> Floats | None:
        return self._tagged(*self._clock.finish()) if self.first_item else None

    def _tagged(self, symbols: Floats, times: Floats) -> Floats:
        """Puts each tag on the symbol nearest to it."""
        while self._waiting:
            tag = self._waiting[0]
            row = int(np.searchsorted(times, tag.item - pulses.MATCHED_SAMPLES / 2))
            if row == len(times):
                break
            self.add_tag(tag.key, self._waiting.popleft().value, at=row)
        return symbols
