"""What a walk found."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from owclink import mobility
from owclink._support.arrays import Floats
from owclink.studies.runs import RunResult


@dataclass(frozen=True, eq=False)
class WalkTrace:
    """One row for each stretch of ``report.step_s``. The geometry is that at its start."""

    time_s: Floats
    """When each stretch starts."""
    duration_s: Floats
    bits: NDArray[np.int64]
    """The payload bits that were counted, right or wrong."""
    bit_errors: NDArray[np.int64]
    modes: tuple[Any, ...]
    """On a link that adapts, the ``Mode``, or for OFDM the ``Loading``; else ``None``."""
    position_m: Floats
    """``(rows, 3)``: of the device. NaN for a measured channel with no trajectory file."""
    condition_db: Floats
    """Of the true gain matrix, as 10 log10(σmax / σmin); infinite where that is singular."""
    in_sight: NDArray[np.bool_]
    """``(rows, leds)``: whether the LED's direct light reaches a photodiode."""
    shadowed: NDArray[np.bool_]
    """``(rows, leds)``: whether a body blocks direct light that would reach one."""
    bound_bits: Floats | None = None
    """The bits of each frame's best mode, for a receiver with pilots that is told the channel."""
    at_edge: NDArray[np.bool_] | None = None
    """Whether any LED's direct light began or ceased to reach any one photodiode."""
    codewords: NDArray[np.int64] | None = None
    """With a code, how many were counted."""
    codeword_errors: NDArray[np.int64] | None = None
    """How many of those had a wrong information bit."""
    whole_bits: NDArray[np.int64] | None = None
    """With a code, the information bits of the codewords that arrived whole."""
    cell: NDArray[np.int64] | None = None
    """In a network, the serving cell, or −1 during the gap of a handover. ``condition_db`` and the
    modes are of one cell's LEDs, and ``in_sight`` and ``shadowed`` of all."""
    unserved_s: Floats | None = None
    """In a network, how much of the stretch lay in the gap of a handover."""

    @property
    def _sight(self) -> NDArray[np.intp]:
        """``(rows, leds)``: 0 for in sight, 1 for out of view, and 2 for shadowed."""
        return np.where(self.shadowed, 2, np.where(self.in_sight, 0, 1))


@dataclass(frozen=True, eq=False)
class Moment:
    """What the receiver had in one stretch: evenly spaced symbols, and its gain matrices.

    Symbols of frames that were never found are left out.
    """

    row: int
    """Of the trace."""
    time_s: Floats
    """``(symbols,)``: when each was sent."""
    orders: NDArray[np.uint8]
    """``(symbols,)``: the order of the mode, or 0 on a link with no modes."""
    soft_a: NDArray[np.float32]
    """``(symbols, leds)``: the equalised currents, or NaN for an LED that the mode leaves out."""
    levels: NDArray[np.uint8]
    """``(symbols, leds)``: the level that was sent, as an index."""
    wrong: NDArray[np.bool_]
    """``(symbols, leds)``: whether another level lies nearer."""
    gain_time_s: Floats
    """``(states,)``: the time of the first kept symbol for which each gain held."""
    gains: NDArray[np.float32]
    """``(states, photodiodes, leds)``: of the main tap, in amperes for each ampere sent."""
    worst_s: float | None
    """In an outage, the time at which wrong symbols came thickest."""


def is_outage(bits: Any, bit_errors: Any, ber_threshold: float) -> Any:
    """Of one stretch, or of an array of them."""
    return (bit_errors > ber_threshold * bits) | (bits == 0)


@dataclass(frozen=True, eq=False)
class WalkData(RunResult):
    """The trace, and the figures that follow from it.

    With several users, the goodput is their sum, the outage is their mean, and the longest outage
    is anyone's. The trace and all that goes by its rows are the first user's; see ``by_user``.
    """

    trace: WalkTrace
    moments: tuple[Moment, ...] = field(default=(), kw_only=True, repr=False)
    """Of some stretches or all, in the order of time."""
    _traces: tuple[WalkTrace, ...] = field(default=(), kw_only=True, repr=False)

    @cached_property
    def by_user(self) -> tuple[Self, ...]:
        """The walk as each user had it."""
        if len(self.users) < 2:
            return (self,)
        return tuple(
            replace(self, counts=user.counts, users=(user,), trace=trace, _traces=())
            for user, trace in zip(self.users, self._traces, strict=True)
        )

    @property
    def fairness(self) -> float:
        """Jain's index of the users' goodputs: 1 if they are equal, and 1 / users at the least."""
        goodputs = np.array([one.goodput_bps for one in self.by_user])
        return float(goodputs.mean() ** 2 / ((goodputs**2).mean() or np.nan))

    @property
    def _path(self) -> mobility.Trajectory:
        """Of the device whose trace this is."""
        return self.scenario.trajectory(walking=True, user=self.users[0].user if self.users else 0)

    @property
    def _corners_m(self) -> Floats:
        """``(rows + 1, 2)``: the device's x and y at the start of each row, and at the end."""
        end_m = self._path.poses([self.seconds]).position_m
        return np.vstack([self.trace.position_m, end_m])[:, :2]

    def _loading_bits(self, rows: Iterable[int]) -> Floats:
        """``(rows, leds)``: each LED's mean bits a subcarrier, on a link that loads bits."""
        loadings = [self.trace.modes[row] for row in rows]
        bits = np.zeros((len(loadings), len(self.scenario.cells[0])))
        for place, loading in enumerate(loadings):
            bits[place] = loading.table.mean(axis=0) if loading else 0
        return bits

    @property
    def _all_good_bits(self) -> int:
        return sum(int(one.good_bits.sum()) for one in self.by_user)

    @property
    def _all_bound_bits(self) -> float:
        bounds = [one.bound_bits for one in self.by_user]
        return sum(np.nan if bits is None else float(bits.sum()) for bits in bounds)

    @property
    def in_outage(self) -> NDArray[np.bool_]:
        """For each row of the trace."""
        trace, threshold = self.trace, self.scenario.report.ber_threshold
        return np.asarray(is_outage(trace.bits, trace.bit_errors, threshold))

    @property
    def good_bits(self) -> NDArray[np.int64]:
        """For each row of the trace: the payload bits that arrived right, or 0 in an outage.

        With a code, they are the bits of the codewords that arrived whole, outage or not.
        """
        if self.trace.whole_bits is not None:
            return self.trace.whole_bits
        return np.where(self.in_outage, 0, self.trace.bits - self.trace.bit_errors)

    @property
    def bound_bits(self) -> Floats | None:
        """For each row of the trace: the bits of the bound, if the link has one."""
        is_ideal = self.scenario.receiver.csi == "ideal"
        return self.good_bits.astype(float) if is_ideal else self.trace.bound_bits

    @property
    def seconds(self) -> float:
        """How long the walk lasted."""
        return float(self.trace.duration_s.sum())

    @property
    def goodput_bps(self) -> float:
        """The good bits over the whole time, outages included."""
        return self._all_good_bits / (self.seconds or np.nan)

    @property
    def goodput_bound_bps(self) -> float:
        """What a receiver of the same length could get if it were told the channel; else NaN."""
        return self._all_bound_bits / (self.seconds or np.nan)

    def _against_bound(self) -> str:
        """A clause to follow the goodput, if the bound is known and is not the goodput itself."""
        bound_bps = self.goodput_bound_bps
        if self.scenario.receiver.csi == "ideal" or np.isnan(bound_bps):
            return ""
        share = f"{self.goodput_bps / bound_bps:.1%} of" if bound_bps else "against"
        return f", {share} its bound of {bound_bps / 1e6:.4g} Mbit/s"

    @property
    def outage_share(self) -> float:
        """The share of the time that was in outage."""
        outages_s = [
            one.trace.duration_s[one.in_outage].sum() + one._gaps_s.sum() for one in self.by_user
        ]
        return float(np.mean(outages_s)) / (self.seconds or np.nan)

    @property
    def longest_outage_s(self) -> float:
        """The longest run of stretches in outage."""
        if len(self.by_user) > 1:
            return max(one.longest_outage_s for one in self.by_user)
        stretches = np.cumsum(~self.in_outage)
        lengths_s = np.bincount(stretches, self.trace.duration_s * self.in_outage)
        ends_s = np.pad(self._gaps_s, 1)  # the rows on either side of each run
        return float((lengths_s + (ends_s[:-1] + ends_s[1:])[: len(lengths_s)]).max(initial=0))

    @property
    def _mbps(self) -> Floats:
        """The goodput of each row of the trace."""
        return np.asarray(self.good_bits / self.trace.duration_s / 1e6)

    @property
    def _edges_s(self) -> Floats:
        """The start of each row, and the end of the last."""
        return np.append(self.trace.time_s, self.seconds)

    @property
    def _outage_turns(self) -> NDArray[np.intp]:
        """The first row of each outage and the first after it, in turns."""
        return np.flatnonzero(np.diff(self.in_outage, prepend=False, append=False))

    @property
    def _outage_s(self) -> Floats:
        """For each row of the trace, how much of it counts as outage."""
        unserved_s = self.trace.unserved_s
        in_gap_s = 0.0 if unserved_s is None else unserved_s
        return np.where(self.in_outage, self.trace.duration_s, in_gap_s)

    @property
    def _gaps_s(self) -> Floats:
        """For each row that is no outage, the part of it that lay in a gap all the same."""
        return self._outage_s[~self.in_outage]
