"""Receivers that undo the channel, following the channel state that rides on the stream."""

import math

import numpy as np

from owclink._support.arrays import Bytes, Floats
from owclink._support.mixing import mix
from owclink.blocks.state import ChannelState, LinkBlock
from owclink.errors import GraphError, InputError
from owclink.modem import SignalSet
from owclink.modem.detection.linear import check_signals, solve_mmse, solve_zf
from owclink.modem.detection.ml import Search
from owclink.runtime import Stream


class _Receiver(LinkBlock):
    """Takes one lane a photodiode. The channel state ends here."""

    signals: SignalSet
    """The signal set, the same at both ends."""

    def check(self) -> None:
        check_signals(self.signals)

    def setup(self, samples: Stream) -> Stream:
        self._shape = (samples.lanes, self.signals.leds)
        return samples.like(lanes=self.signals.leds)

    def follow(self, state: ChannelState) -> None:
        gain = np.ascontiguousarray(state.gain, np.float64)
        offset = np.ascontiguousarray(state.offset, np.float64)
        variances = np.ascontiguousarray(state.noise_variance, np.float64)
        if gain.shape != self._shape or not offset.shape == variances.shape == self._shape[:1]:
            raise GraphError(
                f"the channel state has a gain of shape {gain.shape}, {offset.size} offsets and "
                f"{variances.size} noise variances, but the stream has {self._shape[0]} lanes and "
                f"the signal set {self._shape[1]} LEDs; use the Mapper's signal set, and let each "
                "block that changes the lanes update the state"
            )
        if not self._tune(gain, offset, variances):
            raise InputError("the channel state holds a NaN, an infinity or a negative variance")

    def _tune(self, gain: Floats, offset: Floats, variances: Floats) -> bool:
        """Prepares for a new channel, and returns whether its values were sound."""
        raise NotImplementedError

    def _require_state(self) -> None:
        if self._state is None:
            raise GraphError(
                "no channel state has reached this block, so it does not know what to undo; put a "
                "Mapper or a PilotReceiver upstream, and let every on_tag between return its tag"
            )


class _Equaliser(_Receiver):
    def setup(self, samples: Stream) -> Stream:
        self._filter = np.empty((self.signals.leds, samples.lanes))
        return super().setup(samples)

    def _tune(self, gain: Floats, offset: Floats, variances: Floats) -> bool:
        sound = self._solve(gain, variances)
        self._bias = -self._filter.dot(offset)
        return sound and all(map(math.isfinite, self._bias.tolist()))

    def _solve(self, gain: Floats, variances: Floats) -> bool:
        raise NotImplementedError

    def work(self, samples: Floats) -> Floats:
        self._require_state()
        soft = self.new_chunk(len(samples))
        mix(samples, self._filter, self._bias, soft)
        return soft


class MmseEqualiser(_Equaliser):
    """Estimates the currents with the least mean square error; see `modem.mmse_filter`.

    The offset is removed, and noisier photodiodes count for less.
    """

    def _solve(self, gain: Floats, variances: Floats) -> bool:
        return solve_mmse(gain, self.signals._root, variances, self._filter)


class ZfEqualiser(_Equaliser):
    """Estimates the currents with no crosstalk, whatever noise that costs; see `modem.zf_filter`.

    The offset is removed, and noisier photodiodes count for less.
    """

    def _solve(self, gain: Floats, variances: Floats) -> bool:
        return solve_zf(gain, variances, self._filter)


class MlDetector(_Receiver):
    """Gives the level indices of the most likely vector; see `modem.ml_detect`.

    It takes the place of an equaliser and a slicer.
    """

    def setup(self, samples: Stream) -> Stream:
        self._search = Search(self.signals, samples.lanes)
        return super().setup(samples).like(dtype=np.uint8)

    def _tune(self, gain: Floats, offset: Floats, variances: Floats) -> bool:
        if not (
            math.isfinite(gain.sum() + offset.sum() + variances.sum()) and variances.min() >= 0
        ):
            return False
        self._search.tune(gain, offset, variances)
        return True

    def work(self, samples: Floats) -> Bytes:
        self._require_state()
        return self._search.detect(samples, self.new_chunk(len(samples)))
