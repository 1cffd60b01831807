"""What a link could carry if its receiver were told the channel, and its transmitter at once."""

from array import array
from fractions import Fraction

import numpy as np

from owclink._support.arrays import Floats
from owclink._support.covariance import floored, triangular
from owclink.blocks.state import CHANNEL, ChannelState
from owclink.modem.detection.estimation import Estimate
from owclink.modem.framing.adaptation import Forecast
from owclink.modem.framing.frames import Frame
from owclink.modem.framing.modes import Mode, ModeSet
from owclink.runtime import Sink, Stream, Tag


class GoodputBound(Sink):
    """Reads the true channel state at the ADC, and adds up the bits of each frame's best mode.

    That is the mode with the most bits whose BER is within the threshold, with no margin, behind
    the Wiener filter for the channel at the frame's middle. A receiver that knows the LEDs' curve
    can allow for it, so distortion is left out. ``bits`` has a sum for each ``step_s``.
    """

    frame: Frame
    modes: ModeSet
    taps: int
    ber_threshold: float
    step_s: float
    shot_slope_a: float = 0.0
    """So that a mode with less light is credited with less shot noise."""

    is_tap = True
    live_settings = ()

    def check(self) -> None:
        self.bits = array("d")
        self.is_known = True
        """Whether a channel state had come by the middle of every frame."""
        self._state: ChannelState | None = None
        self._best: int | None = None  # its best mode's bits a symbol
        self._frames = 0

    def setup(self, samples: Stream) -> None:
        self._step_frames = Fraction(str(self.step_s)) * samples.rate / self.frame.symbols

    def on_tag(self, tag: Tag) -> None:
        if tag.key == CHANNEL:
            self._state, self._best = tag.value, None

    def work(self, samples: Floats) -> None:
        state, symbols = self._state, self.frame.symbols
        if state is None or state.symbols is None or state.gain.shape[1] != self.modes.leds:
            self.is_known &= self.first_item + len(samples) <= symbols // 2
            return
        while self._frames * symbols + symbols // 2 < self.first_item + len(samples):
            if self._best is None:
                forecast = _Told(self.modes, state, self.taps, self.shot_slope_a)
                mode = forecast.best(self.ber_threshold)
                self._best = mode.bits if mode else 0
            self._credit(self._best * self.frame.payload)

    def _credit(self, bits: int) -> None:
        """Shares the next frame's bits between the stretches that it lies in."""
        at, self._frames = Fraction(self._frames), self._frames + 1
        while at < self._frames:
            index = at // self._step_frames
            self.bits.extend([0.0] * (index + 1 - len(self.bits)))
            until = min((index + 1) * self._step_frames, Fraction(self._frames))
            self.bits[index] += bits * float(until - at)
            at = until


class _Told(Forecast):
    def __init__(self, modes: ModeSet, state: ChannelState, length: int, slope_a: float) -> None:
        taps = state.gain[..., None] if state.taps is None else state.taps
        root = triangular(state._noise_root())
        channel = Estimate(taps, state.main_tap, state.offset, state.noise_variance, root)
        super().__init__(modes, channel, length, zero_forcing=False)
        self._shot = slope_a * taps.sum(axis=2)
        self._stated_mean_a = state.symbols.mean if state.symbols else 0.0

    def noise_root(self, mode: Mode) -> Floats:
        if not self._shot.any():
            return self._noise_root
        mean_a = np.full(self._modes.leds, self._modes.off_a)
        mean_a[list(mode.leds)] = self._modes.signals(mode).mean
        variances = self._channel.noise_variance + self._shot @ (mean_a - self._stated_mean_a)
        return floored(np.diag(np.sqrt(variances.clip(0))), self._channel.taps)
