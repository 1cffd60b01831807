"""A detector for a decoder to follow."""

import numpy as np

from owclink._support.arrays import Floats
from owclink.blocks.modulation.detection import Receiver, _decorrelated
from owclink.blocks.state import ChannelState
from owclink.modem.detection.marginals import Llrs
from owclink.modem.detection.soft import SoftDemapper
from owclink.runtime import Stream


class SoftDetector(Receiver):
    """Turns samples into soft bits, ``ln(P(0) / P(1))`` in float32; see `modem.soft_bits`.

    It takes the place of a detector and a Demapper. The offset is removed, and all that is not
    signal is weighed by its covariance.
    """

    detector: str = "mmse"
    """``"mmse"``, ``"zf"`` or ``"ml"``."""

    def check(self) -> None:
        super().check()
        self._demapper = SoftDemapper(self.signals, self.detector)

    def setup(self, samples: Stream) -> Stream:
        return samples.like(dtype=np.float32, lanes=self.signals.bits)

    def follow(self, state: ChannelState) -> None:
        self._check_state(state)
        self._demapper.tune(*_decorrelated(state), np.asarray(state.offset, np.float64))

    def work(self, samples: Floats) -> Llrs:
        self._required_state()
        return self._demapper.demap(samples, self.new_chunk(len(samples)))
