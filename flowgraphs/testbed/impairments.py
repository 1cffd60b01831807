"""What hardware does to a waveform. The stand-in testbed is made of these."""

from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from owclink._support.arrays import Floats
from owclink._support.compiled import Samples, SamplesOut, VectorOut, kernel, lane
from owclink.blocks.modulation.pulses import ResamplingBlock
from owclink.modem.waveform.resampling import Resampler
from owclink.runtime import Block, Stream

_SINC_REACH = 10
_KAISER_BETA = 7.5


class AcCoupling(Block):
    """A first-order high-pass filter, at rest to begin with."""

    corner_hz: float

    def setup(self, samples: Stream) -> None:
        self._share = -float(np.expm1(-2 * np.pi * self.corner_hz / samples.rate_hz))
        self._baseline = np.zeros(samples.lanes)

    def work(self, samples: Floats) -> Floats:
        out = self.new_chunk(len(samples))
        _remove_baseline(samples, self._share, self._baseline, out)
        return out


class OtherClock(ResamplingBlock):
    """Samples a waveform again, ``ppm`` faster than the rate says, and a part of a sample late."""

    ppm: float
    late_samples: float

    def check(self) -> None:
        def windowed_sinc(times: Floats) -> Floats:
            times = times - self.late_samples
            inside = np.clip(1 - (times / _SINC_REACH) ** 2, 0, None)
            return np.sinc(times) * np.i0(_KAISER_BETA * np.sqrt(inside)) * (inside > 0)

        step = 1 / (1 + Fraction(self.ppm) / 10**6)
        self._resampler = Resampler(windowed_sinc, _SINC_REACH + 1, step)


class DroppedBuffers(Block):
    """Loses whole buffers at random and without a trace, but for its own count, ``dropped``."""

    buffer_samples: int
    probability: float

    variable_rate = True
    dropped = 0

    def work(self, samples: Floats) -> Floats:
        buffers, places = np.divmod(self.first_item + np.arange(len(samples)), self.buffer_samples)
        draws = self.random.uniform(
            (int(buffers[-1] - buffers[0]) + 1, 1), first_item=int(buffers[0])
        )
        is_lost = draws[buffers - buffers[0], 0] < self.probability
        self.dropped += int(np.count_nonzero(is_lost & (places == 0)))
        return samples[~is_lost] if is_lost.any() else samples

    def warnings(self) -> Iterable[str]:
        if self.dropped:
            yield f"It dropped {self.dropped:,} of its buffers of {self.buffer_samples:,} samples."


@kernel
def _remove_baseline(samples: Samples, share: float, baseline: VectorOut, out: SamplesOut) -> None:
    for index in range(samples.shape[1]):
        x, y, level = lane(samples, index), lane(out, index), baseline[index]
        for i in range(len(x)):
            y[i] = x[i] - level
            level += share * y[i]
        baseline[index] = level
