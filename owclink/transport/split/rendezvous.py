"""How the parts of a split graph find each other, in whatever order they start."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from types import TracebackType
from typing import Any

from owclink.errors import GraphError, PeerError
from owclink.transport.protocol import wire
from owclink.transport.protocol.sockets import Peer, Switchboard
from owclink.transport.split.partition import MAIN, Layout

Letter = tuple[str, wire.Header, memoryview | None]

_POLL_S = 0.02


class malformed:  # lower case, like contextlib.suppress
    """Blames a peer for whatever goes wrong while its message is handled."""

    def __init__(self, peer: Peer) -> None:
        self._peer = peer

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: Any, error: BaseException | None, __: TracebackType | None) -> None:
        if isinstance(error, PeerError):
            raise self._peer.refuse(error) from None
        if isinstance(error, AttributeError | LookupError | TypeError | ValueError):
            raise self._peer.refuse(f"a malformed message ({error!r:.100})") from error


class Company:
    """One part's connections to the others."""

    def __init__(
        self,
        board: Switchboard,
        part: str,
        description: Mapping[str, bytes],
        fate: Callable[[str], str] | None = None,
    ) -> None:
        """``fate`` says why a part has gone, for the one who can see its process."""
        self.board = board
        self._fate = fate
        self.peers: dict[str, Peer] = {}
        self._part = part
        self._description = description
        self._parts: dict[Peer, str] = {}
        self._greeted: set[str] = set()
        self._expected: list[str] = []
        self._early: deque[Letter] = deque()
        self._own_address: str | None = None
        self._addresses: dict[str, Any] = {}

    def listen(self, address: str) -> str:
        self._own_address = self.board.listen(address)
        return self._own_address

    def meet(
        self,
        layout: Layout,
        addresses: Mapping[str, str],
        wait_s: float,
        watch: Callable[[], None] = lambda: None,
    ) -> None:
        """Returns once all this part's neighbours have shown that they have the same graph.

        A neighbour that is not in ``addresses`` is sought where the main part says that it is.
        ``watch`` is called meanwhile, and may raise.
        """
        self._expected = layout.callers_of(self._part)
        dialled = layout.dialled_by(self._part)
        if self._part == MAIN:
            self._await(self._expected, wait_s, watch)
            for peer in self.peers.values():
                peer.send("addresses", of=self._addresses)
        else:
            self._dial(MAIN, addresses[MAIN])
            self._await([MAIN], wait_s, watch)
            while not self._addresses:  # the main part waits for the rest, and will say if in vain
                self._listen_awhile()
            for part in dialled[1:]:
                self._dial(part, addresses.get(part) or str(self._addresses.get(part)))
            self._await(dialled + self._expected, wait_s, watch)
        self.board.accepting = False

    def receive(self, timeout_s: float) -> Iterator[Letter]:
        if self._early:
            timeout_s = 0.0
        while self._early:
            yield self._early.popleft()
        for peer, header, frame in self.board.receive(timeout_s):
            if peer in self._parts:
                yield self._parts[peer], header, frame

    def check_present(self) -> None:
        for part, peer in self.peers.items():
            if peer.gone:
                raise self.lost(part)

    def lost(self, part: str) -> PeerError:
        if self._fate is None:
            return self.board.lost(self.peers[part])
        return PeerError(f"{self.peers[part].name} has gone: {self._fate(part)}")

    def tell_all(self, kind: str, **fields: Any) -> None:
        for peer in self.peers.values():
            peer.send(kind, **fields)

    def _dial(self, part: str, address: str) -> None:
        self._greet(part, self.board.dial(address, f"part {part!r} at {address}"))

    def _greet(self, part: str, peer: Peer) -> None:
        self.peers[part], self._parts[peer] = peer, part
        graph = dict(self._description)
        peer.send("hello", role="part", part=self._part, address=self._own_address, graph=graph)

    def _await(self, parts: list[str], wait_s: float, watch: Callable[[], None]) -> None:
        deadline = time.monotonic() + wait_s
        while absent := [part for part in parts if part not in self._greeted]:
            if time.monotonic() > deadline:
                who = [self.peers[p].name if p in self.peers else f"part {p!r}" for p in absent]
                raise self.board.missing(" and ".join(who), wait_s)
            self._listen_awhile()
            watch()

    def _listen_awhile(self) -> None:
        for peer, header, frame in self.board.receive(_POLL_S):
            part = self._parts.get(peer)
            if part is None or part not in self._greeted:
                self._check_hello(peer, header)
            elif part == MAIN and header["kind"] == "addresses":
                with malformed(peer):
                    self._addresses = {MAIN: None} | header["of"]
            else:
                self._early.append((part, header, frame))
        self.check_present()

    def _check_hello(self, peer: Peer, header: wire.Header) -> None:
        part, graph = header.get("part"), header.get("graph")
        if header["kind"] != "hello" or type(part) is not str or type(graph) is not dict:
            raise peer.refuse("something other than the hello of a part of a split graph")
        for fact, digest in self._description.items():
            if graph.get(fact) != digest:
                text = (
                    f"the parts {self._part!r} and {part!r:.40} differ in their {fact}; "
                    "build the same graph on each host, and run it with the same arguments"
                )
                peer.send("error", text=text)
                raise GraphError(text)
        if peer in self._parts:
            if part != self._parts[peer]:
                raise peer.refuse(f"hello as part {part!r:.40}, so the addresses differ by host")
        elif part in self._expected and part not in self.peers:
            peer.name = f"part {part!r}"
            self._greet(part, peer)
            if self._part == MAIN:
                self._addresses[part] = header.get("address")
        else:
            why = "is here already" if part in self.peers else "is not due here"
            raise peer.refuse(f"hello as part {part!r:.40}, which {why}")
        self._greeted.add(part)
