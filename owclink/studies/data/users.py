"""What each user of a network got."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from owclink import blocks
from owclink._support.arrays import Array, Floats
from owclink.flowgraphs.network import Network
from owclink.modem import ErrorCounts
from owclink.studies import output


@dataclass(frozen=True)
class UserResult:
    """One user of a network. Each of its bits is right, wrong, lost or never sent."""

    user: int
    """Its number, from 0."""
    first_cell: int
    """The cell that served it at the start."""
    counts: ErrorCounts
    """As on a single link, where half of the bits of a lost frame count as wrong."""
    handovers: tuple[blocks.Handover, ...]
    right_bits: int
    wrong_bits: int
    lost_bits: int
    """Sent in frames that the receiver never found or had left, or that the run's end cut off."""
    never_sent_bits: int
    """What the frames would have carried in which no cell served the user."""

    def to_dict(self) -> dict[str, Any]:
        """As in ``result.json``."""
        fields = {name: value for name, value in vars(self).items() if name != "counts"}
        events = [asdict(handover) for handover in self.handovers]
        moves = {"handovers": len(events), "handover_events": events}
        return fields | moves | output.count_fields(self.counts)


def cells_at(first_cell: int, moves: Sequence[blocks.Handover], times_s: Floats) -> Array:
    """The cell that a receiver had chosen at each time."""
    cells = np.array([first_cell, *(move.to_cell for move in moves)])
    return np.asarray(cells[np.searchsorted([move.time_s for move in moves], times_s, "right")])


def users_of(network: Network, *, interrupted: bool) -> tuple[UserResult, ...]:
    users = []
    for selector, share, counter in zip(
        network.selectors, network.shares, network.counters, strict=True
    ):
        counts, lost = counter.result, counter.lost
        arrived, wrong = counts.bits - lost.bits, counts.bit_errors - lost.bit_errors
        # A run that stops early has sent bits that nobody waited for.
        is_cut = interrupted or counter._tally.is_full
        bits = (
            arrived - wrong,
            wrong,
            lost.bits if is_cut else share.sent_bits - arrived,
            share.unsent_bits,
        )
        users.append(
            UserResult(share.user, selector.cell, counts, tuple(selector.handovers), *bits)
        )
    return tuple(users)
