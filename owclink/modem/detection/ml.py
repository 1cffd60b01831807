"""Exact maximum-likelihood detection."""

import logging
import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from owclink._support.arrays import Bytes, Floats
from owclink._support.mixing import mix
from owclink.errors import InputError
from owclink.modem.detection import sphere
from owclink.modem.detection.linear import decorrelated_channel, whitening
from owclink.modem.signals import per_led, trellis_kernels
from owclink.modem.signals.chunks import BYTE, FLOAT, incoming, outgoing
from owclink.modem.signals.signals import SignalSet

MAX_STEPS = 2**24
"""The most steps of the tree search for one symbol: a fraction of a second."""
SLOW_STEPS = 2**15
"""Steps a symbol, on average, past which the user is warned."""
FARTHEST = 1e150  # in noise deviations; its square is still finite

# These tune the speed and never the result.
MAX_BRANCHES = 2**14
MAX_EXHAUSTED = 1024
BRANCH_COST = 8  # a branch of the shortlist takes as long as trying this many vectors
TREE_COST = 8  # and a branch of the tree search as long as this many of the shortlist
CLEAR_GAP = 5.0  # in noise deviations: levels this far apart are seldom confused


def ml_detect(
    samples: ArrayLike, gain: ArrayLike, signals: SignalSet, noise_variance: ArrayLike
) -> Bytes:
    """The level indices of the vectors that minimise ``(y − H s)ᵀ N⁻¹ (y − H s)``.

    ``samples`` is ``(items, photodiodes)``, and the result ``(items, leds)``. The rest is as for
    `mmse_filter`.

    >>> from owclink import modem
    >>> ml_detect([[1.29]], [[1.0, 2.0]], modem.flim(leds=2), noise_variance=1e-4)
    array([[0, 2]], dtype=uint8)
    """
    matrix, variances, rotation = decorrelated_channel(gain, signals, noise_variance)
    chunk = incoming("samples", samples, len(matrix), FLOAT)
    search = Search(signals, len(matrix))
    search.tune(matrix, variances, rotation, np.zeros(len(matrix)))
    return search.detect(chunk, outgoing(None, len(chunk), signals.leds, BYTE))


class Search:
    """`ml_detect` for a channel that changes. It checks no shapes."""

    def __init__(self, signals: SignalSet, photodiodes: int) -> None:
        self._signals = signals
        self._gap = np.diff(signals.levels_a).min()
        self._order = np.empty(signals.leds, np.int64)
        self._triangle = np.empty((signals.leds, signals.leds))
        self._projection = np.empty((signals.leds, photodiodes))
        self._warned = False

    def tune(
        self, gain: Floats, variances: Floats, rotation: Floats | None, offset: Floats
    ) -> None:
        """The gain and the variances are those after ``rotation``, and the offset is before it."""
        signals = self._signals
        weights = whitening(gain, signals, variances)
        reorder = signals._trellis.is_product
        sphere.triangulate(gain, weights, reorder, self._order, self._triangle, self._projection)
        if rotation is not None:
            self._projection = self._projection @ rotation
        self._bias = -self._projection.dot(offset)
        self._choose_route()

    def _choose_route(self) -> None:
        """Picks the quickest of three exact searches for this channel."""
        signals, levels = self._signals, len(self._signals.levels_a)
        gaps = (self._triangle.diagonal()[:-1] * self._gap).tolist()
        self._full_depth = max((d + 1 for d, gap in enumerate(gaps) if gap < CLEAR_GAP), default=0)
        branches = levels**self._full_depth
        in_reach = math.prod(min(levels, 1 + CLEAR_GAP / max(gap, 1e-9)) for gap in gaps)
        self._shortlists = branches <= min(MAX_BRANCHES, TREE_COST * in_reach)
        # Off a product set, a shortlist that has to branch proves too little.
        proves = signals._trellis.is_product or branches == 1
        self._expected: Floats | None = None
        if 2**signals.bits <= min(BRANCH_COST * branches if proves else math.inf, MAX_EXHAUSTED):
            self._expected = signals._currents_by_led[self._order].T @ self._triangle.T

    def detect(self, samples: Floats, out: Bytes) -> Bytes:
        signals = self._signals
        points = outgoing(None, len(samples), signals.leds, FLOAT)
        mix(samples, self._projection, self._bias, points)
        if not -FARTHEST < points.min(initial=0) <= points.max(initial=0) < FARTHEST:
            raise InputError("samples hold a NaN, an infinity or a value far beyond any signal")
        if self._expected is not None:
            labels = np.empty(len(points), np.int64)
            sphere.exhaust(points, self._expected, labels)
            trellis_kernels.look_up(labels, signals._currents_by_led, points)
            per_led.slice_levels(points, signals._thresholds, out)
            return out
        pending = self._settle_most(points, out)
        while len(pending):
            done, steps = sphere.descend(
                points,
                pending,
                self._triangle,
                self._order,
                signals.levels_a,
                signals._trellis.successor,
                MAX_STEPS,
                out,
            )
            self._watch(done, steps)
            pending = pending[done:]
        return out

    def _settle_most(self, points: Floats, out: Bytes) -> NDArray[np.int64]:
        """Decides the items that a quick search can prove, and returns the rows of the others."""
        signals = self._signals
        if not self._shortlists:
            return np.arange(len(points), dtype=np.int64)
        currents, margin = np.empty_like(points), np.empty(len(points))
        sphere.shortlist(
            points,
            self._triangle,
            self._order,
            signals.levels_a,
            self._full_depth,
            currents,
            margin,
        )
        per_led.slice_levels(currents, signals._thresholds, out)
        unproven = margin <= 0
        if not signals._trellis.is_product:
            unproven |= signals._ranks(out) < 0
        return np.flatnonzero(unproven)

    def _watch(self, done: int, steps: int) -> None:
        cause = "the channel cannot tell this many LEDs apart at this noise level"
        if not done:
            raise InputError(
                f"maximum likelihood gave up on a symbol after {MAX_STEPS:,} steps, because "
                f"{cause}; use the mmse detector, fewer LEDs or levels, or less noise"
            )
        if steps > max(SLOW_STEPS * done, MAX_STEPS // 16) and not self._warned:
            self._warned = True
            logging.getLogger("owclink").warning(
                f"Maximum likelihood is slow here, at {steps // done:,} steps a symbol, because "
                f"{cause}. The mmse detector is much faster."
            )
