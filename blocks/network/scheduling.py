"""Which user gets each frame of a cell, and what each user was sent."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import Any

import numpy as np

from owclink._support import checks
from owclink._support.arrays import Bytes
from owclink.blocks.counting.codewords import CODEWORDS, Codewords
from owclink.blocks.frames.framing import MODE
from owclink.blocks.network.messages import (
    ATTACH,
    GRANT,
    MAX_USERS,
    SHARE,
    Attachment,
    Grant,
    Share,
)
from owclink.errors import GraphError, InputError
from owclink.modem.coding.packing import Packing
from owclink.runtime import Block, Stream, Tag

POLICIES = ("round-robin", "proportional-fair")
FAIR_FRAMES = 50
"""Proportional fairness remembers about so many of a cell's frames."""


class CellScheduler(Block):
    """Gives each frame of a cell to one of its users, and tags the frame's bits with that.

    It follows the cell's source, and takes the messages of every user's CellSelector and receiver.
    A cell with no user sends all the same, in its first mode.
    """

    cell: int
    """Its number."""
    frame_items: int
    """The items of this stream that fill a frame: ``frame.payload_items``, or with a code
    ``packing.message_items``."""
    users: Sequence[int] = ()
    """Those whom it serves at the start."""
    _: KW_ONLY
    mode: Any = None
    """On a link with modes, the one that a user gets until it asks for another."""
    packing: Packing | None = None
    """On a link with a code."""
    policy: str = "round-robin"
    """``"round-robin"``, or ``"proportional-fair"``: the user whose rate is highest against the
    rate that it has been getting."""
    gap_s: float = 0.2
    """How long it takes to admit a user who has asked."""

    input_dtype = np.uint8
    live_settings = ()

    def check(self) -> None:
        checks.whole("cell", self.cell, 0, checks.MAX_SCENE_LEDS - 1)
        checks.one_of("policy", self.policy, POLICIES)
        checks.number("gap_s", self.gap_s, 0)
        self.frame_items = checks.whole("frame_items", self.frame_items, 1)
        if self.packing and self.packing.message_items != self.frame_items:
            raise InputError("with a code, frame_items must be packing.message_items")
        self.group_items = self.frame_items  # since a mapper or an encoder may need a whole one
        users = [checks.whole("each of users", user, 0, MAX_USERS - 1) for user in self.users]
        self.frames: Counter[int] = Counter()
        """How many each user has been given."""
        self._admitted = dict.fromkeys(users, (0, 0))  # its handovers, and from which item
        self._requests: dict[int, tuple[Any, float]] = {}
        self._means: dict[int, float] = {}
        self._served_at: dict[int, int] = {}
        self._tagged: object = None

    def setup(self, bits: Stream) -> None:
        self._gap_items = math.ceil(round(self.gap_s * bits.rate_hz, 6))

    def on_message(self, topic: str, value: Any) -> None:
        if topic == ATTACH:
            self._attach(value)
        elif topic != MODE:
            super().on_message(topic, value)
        elif value.cell == self.cell:
            self._requests[value.user] = value.mode, value.bits

    def _attach(self, wish: Attachment) -> None:
        if wish.cell != self.cell:
            for known in (self._admitted, self._requests, self._means):
                known.pop(wish.user, None)
        elif self._admitted.get(wish.user, (None,))[0] != wish.handovers:
            self._admitted[wish.user] = wish.handovers, self.first_item + self._gap_items

    def max_items(self) -> int:
        return self.frame_items

    def work(self, bits: Bytes) -> Bytes:
        self._grant(bits.shape[1])
        return bits

    def _grant(self, lanes: int) -> None:
        now, packing = self.first_item, self.packing
        attached = {user: made for user, (made, item) in self._admitted.items() if item <= now}
        user = self._picked(sorted(attached))
        mode = self._requests[user][0] if user in self._requests else self.mode
        if mode != self._tagged:
            self._tagged = mode
            self.add_tag(MODE, mode)
            if packing:
                self.add_tag(CODEWORDS, Codewords.of(packing, mode, self.output_streams[0]))
        if packing:
            bits = packing.codewords(mode) * packing.code(mode).message_bits
        else:
            bits = round((mode.bits if mode else lanes) * self.frame_items)
        self.add_tag(GRANT, Grant(self.cell, user, mode, bits, attached))

    def _picked(self, users: list[int]) -> int | None:
        """Of users who are alike, the one who has waited longest."""
        if not users:
            return None
        is_fair = self.policy == "proportional-fair"
        rates = {user: self._requests.get(user, (None, 1.0))[1] * is_fair for user in users}
        means = {user: self._means.get(user) or rates[user] / len(users) for user in users}
        picked = max(
            users,
            key=lambda user: (rates[user] / (means[user] or 1), -self._served_at.get(user, -1)),
        )
        for user, mean in means.items():
            self._means[user] = mean + (rates[user] * (user == picked) - mean) / FAIR_FRAMES
        self._served_at[picked] = self.first_item
        self.frames[picked] += 1
        return picked


class UserShare(Block):
    """From the CellSchedulers at ``in0``, ``in1`` and so on, makes one user's reference.

    A BerCounter that it feeds counts that user's frames alone. ``sent_bits`` are those that any
    cell sent to the user. ``unsent_bits`` would have filled the frames in which no cell served it.
    ``cells`` lists each change of the serving cell, as a time and a cell or ``None``.
    """

    user: int
    """Its number."""
    count: int = 2
    """The number of inputs."""

    input_dtype = np.uint8
    live_settings = ()

    def check(self) -> None:
        checks.whole("user", self.user, 0, MAX_USERS - 1)
        count = checks.whole("count", self.count, 1, checks.MAX_SCENE_LEDS)
        self.inputs = tuple(f"in{index}" for index in range(count))
        self.sent_bits = self.unsent_bits = 0
        self.cells: list[tuple[float, int | None]] = []
        self._grants: dict[int, Grant] = {}
        self._said: dict[tuple[int, str], Any] = {}
        self._port = self._frame_bits = 0

    def on_tag(self, tag: Tag) -> None:
        if tag.key == GRANT:
            self._grants[tag.port] = tag.value
        else:
            self._said[tag.port, tag.key] = tag.value

    def work(self, *bits: Bytes) -> Bytes:
        if len(self._grants) == len(bits):
            self._begin(self._grants)
            self._grants = {}
        elif self._grants or not self.first_item:
            raise GraphError("each input needs a CellScheduler, all with the same frame_items")
        return bits[self._port]

    def _begin(self, grants: dict[int, Grant]) -> None:
        serving = [port for port, grant in grants.items() if self.user in grant.attached]
        # A cell that has missed every message may go on serving a user who has left it.
        port = max(serving, key=lambda port: grants[port].attached[self.user], default=self._port)
        grant, self._port = grants[port], port
        cell, is_own = grant.cell if serving else None, grant.user == self.user
        self.sent_bits += sum(each.bits for each in grants.values() if each.user == self.user)
        if is_own or not self.first_item:
            self._frame_bits = grant.bits
            for key in (MODE, CODEWORDS):
                if (port, key) in self._said:
                    self.add_tag(key, self._said[port, key])
        self.unsent_bits += self._frame_bits * (not serving)
        if not self.cells or self.cells[-1][1] != cell:
            self.cells.append((float(self.first_item / self.output_streams[0].rate), cell))
        self.add_tag(SHARE, Share(cell, is_own))
