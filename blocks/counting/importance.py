"""Importance sampling: noise that makes rare errors common, and a counter that weighs them."""

from dataclasses import KW_ONLY

import numpy as np
from numpy.typing import ArrayLike

from owclink._support import checks
from owclink._support.arrays import Bytes, Floats
from owclink.blocks.state import ChannelState, LinkBlock
from owclink.errors import GraphError, InputError
from owclink.modem import SignalSet
from owclink.modem.ber.importance import Bias
from owclink.modem.ber.weighted import WeightedCounts
from owclink.modem.detection.linear import check_signals
from owclink.runtime import Port, Sink, Stream, Tag

_MOST_ITEMS = 2048  # a search for rivals can be slow, and Ctrl-C waits for the call


def bias_for(state: ChannelState, signals: SignalSet, detector: str) -> Bias:
    """Aimed at the detector that is told this state."""
    return Bias(state.gain, signals, state.noise_variance, detector, state._covariance_root())


class BiasedNoise(LinkBlock):
    """Stands in for Gaussian noise, and pushes it to where the detector errs.

    ``sent`` takes the Mapper's output, and ``weights`` goes to a WeightedCounter. The channel state
    gets the variance of the true noise. The weights are per symbol, so no block downstream may
    have memory.
    """

    signals: SignalSet
    """The signal set, the same at both ends."""
    sigma: ArrayLike
    """The true noise's standard deviation: one number, or one a lane."""
    _: KW_ONLY
    detector: str = "mmse"
    """The detector downstream: ``"mmse"``, ``"zf"`` or ``"ml"``."""
    slope_a: float = 0.0
    """For shot noise: the variance that each ampere of a sample adds."""

    inputs = ("in", "sent")
    outputs = ("out", "weights")
    mixed_inputs = True

    def check(self) -> None:
        check_signals(self.signals)
        checks.one_of("detector", self.detector, ("mmse", "zf", "ml"))
        checks.number("slope_a", self.slope_a, 0)
        self._sigma = checks.finite_array("sigma", self.sigma)
        if (self._sigma < 0).any():
            raise InputError("sigma cannot be negative")

    def setup(self, samples: Stream, sent: Stream) -> tuple[Stream, Stream]:
        if checks.lanes_of(sigma=self._sigma) not in (None, samples.lanes):
            raise GraphError(f"sigma has {len(self._sigma)} values for {samples.lanes} lanes")
        if sent.lanes != self.signals.leds:
            raise GraphError(f"sent needs the Mapper's {self.signals.leds} lanes, not {sent.lanes}")
        self._choices = self.random.child("choices")
        return samples, samples.like(lanes=1)

    def on_tag(self, tag: Tag) -> Tag | None:
        return None if tag.port else super().on_tag(tag)

    def follow(self, state: ChannelState) -> ChannelState:
        if state.taps is not None or state.noise_variance.any():
            raise GraphError("importance sampling needs a flat channel, and no noise upstream")
        mean_a = state.offset + state.gain @ self.signals.mean
        state = state.with_noise(self._variance(mean_a))
        if not state.noise_variance.all():
            raise InputError("importance sampling needs noise on every lane; give some")
        self._bias = bias_for(state, self.signals, self.detector)
        return state

    def max_items(self) -> int:
        return _MOST_ITEMS

    def work(self, samples: Floats, sent: Floats) -> tuple[Floats, Floats]:
        if self.state is None:
            raise GraphError("no channel state has reached this block; put a Mapper upstream")
        items, lanes = samples.shape
        sigmas = np.sqrt(self._variance(samples))
        noise = np.array(self.random.normal((items, lanes), first_item=self.first_item), order="C")
        chances = self._choices.uniform((items, 2), first_item=self.first_item)
        weights = self._bias.push(sent, samples - self.state.offset, sigmas, chances, noise)
        return samples + sigmas * noise, weights[:, None]

    def _variance(self, currents: Floats) -> Floats:
        return self._sigma**2 + self.slope_a * np.maximum(currents, 0.0)


class WeightedCounter(Sink):
    """Compares the bits at ``in`` with those at ``reference``, and weighs each symbol's errors.

    ``weights`` comes from a BiasedNoise.
    """

    inputs = ("in", "reference", "weights")
    mixed_inputs = True
    live_settings = ()

    def check(self) -> None:
        self.result = WeightedCounts()

    @property
    def reference(self) -> Port:
        return self.port("reference")

    def setup(self, received: Stream, reference: Stream, weights: Stream) -> None:
        if received.lanes != reference.lanes or weights.lanes != 1:
            raise GraphError(
                f"in and reference need equal lanes and weights needs one, but they have "
                f"{received.lanes}, {reference.lanes} and {weights.lanes}"
            )

    def work(self, received: Bytes, reference: Bytes, weights: Floats) -> None:
        wrong = (received != reference).mean(axis=1)
        shares, so_far = wrong * weights[:, 0], self.result
        # Running sums round alike wherever the chunks are cut.
        self.result = WeightedCounts(
            so_far.symbols + len(wrong),
            so_far.symbol_errors + int(np.count_nonzero(wrong)),
            float(np.append(so_far.total, shares).cumsum()[-1]),
            float(np.append(so_far.squares, shares**2).cumsum()[-1]),
            max(so_far.largest, float(weights[weights < 1].max(initial=0)) / received.shape[1]),
        )
