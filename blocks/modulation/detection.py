"""Receivers that undo the channel, following the channel state that rides on the stream."""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY

import numpy as np
from numpy.typing import ArrayLike

from owclink._support.arrays import Bytes, Floats
from owclink._support.calls import Call
from owclink._support.mixing import mix
from owclink.blocks.state import ChannelState, LinkBlock
from owclink.errors import BlockError, GraphError, InputError
from owclink.modem import SignalSet
from owclink.modem.detection.linear import check_signals, decorrelation, equaliser
from owclink.modem.detection.ml import Search
from owclink.runtime import Stream
from owclink.runtime.chunks import new_chunk
from owclink.runtime.tiled import TiledBlock


class Receiver(LinkBlock):
    """Takes one lane a photodiode, and needs the channel state."""

    signals: SignalSet
    """The signal set, the same at both ends."""

    def check(self) -> None:
        check_signals(self.signals)

    def setup(self, samples: Stream) -> Stream:
        return samples.like(lanes=self.signals.leds)

    def _check_state(self, state: ChannelState) -> None:
        gain, offset, variances = map(np.asarray, (state.gain, state.offset, state.noise_variance))
        lanes, leds = len(gain), self.signals.leds
        if gain.shape != (lanes, leds) or not offset.shape == variances.shape == (lanes,):
            raise GraphError(
                f"the channel state has a gain of shape {gain.shape}, {offset.size} offsets and "
                f"{variances.size} noise variances, but the stream has {lanes} lanes and "
                f"the signal set {leds} LEDs; use the Mapper's signal set, and let each "
                "block that changes the lanes update the state"
            )
        if not math.isfinite(gain.sum() + offset.sum() + variances.sum()) or variances.min() < 0:
            raise InputError("the channel state holds a NaN, an infinity or a negative variance")

    def _required_state(self) -> ChannelState:
        if self._state is None:
            raise GraphError(
                "no channel state has reached this block, so it does not know what to undo; put a "
                "Mapper or a PilotReceiver upstream, and let every on_tag between return its tag"
            )
        return self._state


class Detector(Receiver):
    """The base of detectors, which turn samples into level indices. A Demapper follows.

    A subclass defines ``decide``, and perhaps ``prepare``. It then works with ideal knowledge,
    behind a PilotReceiver, and inside an AdaptiveDetector.

    >>> class LeastSquares(Detector):
    ...     def decide(self, samples, state):
    ...         return (samples - state.offset) @ np.linalg.pinv(state.gain).T
    """

    def prepare(self, state: ChannelState) -> None:
        """Runs once for each new channel state: the place for work that no sample changes."""

    def decide(self, samples: Floats, state: ChannelState) -> ArrayLike:
        """Turns ``(items, photodiodes)`` samples, which share one state, into ``(items, leds)``.

        Whole numbers are level indices: places in ``signals.levels_a``. Floats are currents in
        amperes, and go to the nearest vector of the set.
        """
        raise NotImplementedError("a Detector needs a decide method")

    def setup(self, samples: Stream) -> Stream:
        return super().setup(samples).like(dtype=np.uint8)

    def follow(self, state: ChannelState) -> None:
        self._check_state(state)
        self.prepare(state)

    def work(self, samples: Floats) -> Bytes:
        signals = self.signals
        decided = np.asarray(self.decide(samples, self._required_state()))
        if signals.leds == 1 and decided.ndim == 1:
            decided = decided[:, None]
        if decided.shape != (len(samples), signals.leds) or decided.dtype.kind not in "buif":
            raise BlockError(
                f"decide returned {decided.dtype} of the shape {decided.shape}, not level indices "
                f"or currents of the shape {(len(samples), signals.leds)}"
            )
        if decided.dtype.kind == "f":
            return signals.nearest(decided, self.new_chunk(len(samples)))[0]
        if not 0 <= decided.min() <= decided.max() < len(signals.levels_a):
            raise BlockError(
                f"decide returned level indices from {decided.min()} to {decided.max()}, but the "
                f"signal set has {len(signals.levels_a)} levels, numbered from 0"
            )
        return decided.astype(np.uint8, copy=False)


class MlDetector(Detector):
    """Gives the level indices of the most likely vector; see `modem.ml_detect`.

    It takes the place of an equaliser and a slicer.
    """

    def setup(self, samples: Stream) -> Stream:
        self._search = Search(self.signals, samples.lanes)
        return super().setup(samples)

    def prepare(self, state: ChannelState) -> None:
        self._search.tune(*_decorrelated(state), np.asarray(state.offset, np.float64))

    def decide(self, samples: Floats, state: ChannelState) -> Bytes:
        return self._search.detect(samples, self.new_chunk(len(samples)))


class _Linear(Receiver):
    _kind = "mmse"

    def _tune(self, state: ChannelState) -> None:
        gain, variances, rotation = _decorrelated(state)
        self._filter, constant = equaliser(self._kind, gain, self.signals, variances, rotation)
        self._bias = constant - self._filter.dot(state.offset)

    def _equalising(self, samples: Floats, soft: Floats) -> Call:
        return Call(mix, (samples, self._filter, self._bias, soft))

    def _equalised(self, samples: Floats) -> Floats:
        soft = new_chunk(len(samples), self.signals.leds, samples.dtype)
        self._equalising(samples, soft).run()
        return soft


class LinearDetector(_Linear, Detector):
    """An equaliser and a slicer in one, for where a Detector is needed."""

    _: KW_ONLY
    kind: str = "mmse"
    """``"mmse"`` or ``"zf"``."""

    def check(self) -> None:
        super().check()
        self._kind = self.kind

    def prepare(self, state: ChannelState) -> None:
        self._tune(state)

    def decide(self, samples: Floats, state: ChannelState) -> Floats:
        return self._equalised(samples)


class _Equaliser(_Linear, TiledBlock):
    def follow(self, state: ChannelState) -> None:
        self._check_state(state)
        self._tune(state)

    def _calls(self, samples: Floats, out: Floats) -> Iterator[Call]:
        self._required_state()
        yield self._equalising(samples, out)


class MmseEqualiser(_Equaliser):
    """Estimates the currents with the least mean square error; see `modem.mmse_filter`.

    The offset is removed, and all that is not signal is weighed by its covariance. On independent
    noise alone it is the FLIM paper's filter, which shrinks the currents towards zero. That would
    close an eye that echoes have narrowed, so on any other state it shrinks them to their mean.
    """


class ZfEqualiser(_Equaliser):
    """Estimates the currents with no crosstalk, whatever noise that costs; see `modem.zf_filter`.

    The offset is removed, and all that is not signal is weighed by its covariance.
    """

    _kind = "zf"


def _decorrelated(state: ChannelState) -> tuple[Floats, Floats, Floats | None]:
    """The gain and the variances after the rotation that makes the lanes independent, and that."""
    gain, root = np.ascontiguousarray(state.gain, np.float64), state._covariance_root()
    if root is None:
        return gain, np.ascontiguousarray(state.noise_variance, np.float64), None
    rotation, variances = decorrelation(root)
    return rotation @ gain, variances, rotation
