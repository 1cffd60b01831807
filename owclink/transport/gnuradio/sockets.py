"""One ZeroMQ socket that faces a GNU Radio block. No call blocks, except ``wait`` and ``close``."""

import socket as sockets
import struct
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress

import zmq
from zmq.utils.monitor import parse_monitor_message

from owclink.errors import InputError, PeerError
from owclink.transport.gnuradio.frames import MAX_FRAME_BYTES
from owclink.transport.protocol.addresses import in_use, refuse_taken_path

_QUEUED_IN, _QUEUED_OUT = 256, 16  # frames
_REQUESTED_ITEMS = 1 << 15
_OPENED = zmq.EVENT_CONNECTED | zmq.EVENT_ACCEPTED
_OTHER_END = {
    "pull": "PUSH Sink",
    "sub": "PUB Sink",
    "req": "REP Sink",
    "push": "PULL Source",
    "pub": "SUB Source",
    "rep": "REQ Source",
}


class Endpoint:
    """A socket, and what is known of its peer."""

    def __init__(self, address: str, pattern: str, *, bind: bool, key: str) -> None:
        if bind:
            refuse_taken_path(address)
        self.address = address
        self.has_met_peer = False
        self._pattern = pattern
        self._key = key.encode()
        self._connections: set[int] = set()  # file descriptors
        self._was_called = False
        self._context = zmq.Context()
        # Unlike PUB, XPUB can wait for its subscriber and refuse to drop.
        kind = zmq.XPUB if pattern == "pub" else getattr(zmq, pattern.upper())
        self.socket = socket = self._context.socket(kind)
        socket.linger = 0
        socket.rcvhwm, socket.sndhwm = _QUEUED_IN, _QUEUED_OUT
        socket.maxmsgsize = MAX_FRAME_BYTES
        socket.ipv6 = "[" in address
        if pattern == "pub":
            socket.xpub_nodrop = True
        elif pattern == "sub":
            socket.subscribe(self._key)
        elif pattern == "push":
            socket.immediate = True
        self._monitor = socket.get_monitor_socket(
            _OPENED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        )
        try:
            socket.bind(address) if bind else socket.connect(address)
        except zmq.ZMQError as error:
            self.close()
            if error.errno == zmq.EADDRINUSE:
                raise in_use(address) from None
            raise InputError(f"cannot open {address}: {error.strerror}") from None

    def has_lost_peer(self) -> bool:
        while self._monitor.poll(0):
            news = parse_monitor_message(self._monitor.recv_multipart())
            if news["event"] == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.has_met_peer = True
            elif news["event"] & _OPENED:
                self._was_called = True
                self._connections.add(news["value"])
            else:
                self._connections.discard(news["value"])
        return self.has_met_peer and not self._connections

    def silence(self) -> str:
        """The likely reason why nothing moves."""
        other = f"ZMQ {_OTHER_END[self._pattern]}"
        if self.has_lost_peer():
            return f"the peer at {self.address} has gone"
        if self.has_met_peer:
            keyed = f" with the key {self._key.decode()!r}" * (self._pattern in ("pub", "sub"))
            return f"a peer is connected at {self.address}; check that it runs{keyed}"
        if self._was_called:
            return f"the peer at {self.address} is not a {other}, which {self._pattern!r} needs"
        return f"no peer came to {self.address}; start a {other} there, and let only one end bind"

    def close(self, linger_s: float = 0) -> bool:
        """Returns whether all that was sent left within ``linger_s``."""
        deadline = time.monotonic() + 0.99 * linger_s
        with ExitStack() as held:
            lines = self._hold_open(held) if linger_s and self.address.startswith("ipc") else []
            self.socket.disable_monitor()
            self._monitor.close(0)
            self.socket.close(round(linger_s * 1000))
            self._context.term()
            for line in lines:
                with suppress(OSError):  # the peer has hung up first, or the time is over
                    line.shutdown(sockets.SHUT_WR)
                    line.settimeout(max(1e-3, deadline - time.monotonic()))
                    while line.recv(4096) and time.monotonic() < deadline:
                        pass
        return not linger_s or time.monotonic() < deadline

    def _hold_open(self, held: ExitStack) -> list[sockets.socket]:
        """Over ipc, a peer with a full queue discards what it has not read once we hang up.

        So we keep a copy of each connection, end only our half, and let the peer hang up.
        """
        self.has_lost_peer()
        copies = {}
        for descriptor in self._connections:
            with suppress(OSError):
                copy = sockets.fromfd(descriptor, sockets.AF_UNIX, sockets.SOCK_STREAM)
                copies[descriptor] = held.enter_context(copy)
        self.has_lost_peer()  # a descriptor that closed meanwhile may now be someone else's
        return [copy for descriptor, copy in copies.items() if descriptor in self._connections]


class Inlet(Endpoint):
    """PULL, SUB or REQ."""

    _has_asked = False

    def receive(self) -> bytes | None:
        try:
            if self._pattern == "req" and not self._has_asked:
                self.socket.send(struct.pack("=I", _REQUESTED_ITEMS), zmq.NOBLOCK)
                self._has_asked = True
            parts: list[bytes] = self.socket.recv_multipart(zmq.NOBLOCK)
        except zmq.Again:
            return None
        self._has_asked = False
        if len(parts) == 1 + bool(self._key):
            return parts[-1]
        if self._pattern == "sub" and len(parts) == 2:
            key = parts[0][:40].decode(errors="replace")
            raise PeerError(f"the publisher at {self.address} uses a key; set filter_key={key!r}")
        raise PeerError(f"{self.address} sent a message of {len(parts)} parts, not GNU Radio's")


class Outlet(Endpoint):
    """PUSH, PUB or REP."""

    _request = 0
    _is_subscribed = False
    _other_key: bytes | None = None
    _held: bytes | None = None

    def room(self, most: int) -> int:
        """How many items, up to ``most``, the next frame may have."""
        if self._pattern == "rep":
            return min(self._read_request(most), most)
        if self._pattern == "pub":
            self._read_subscriptions()
            return most if self._is_subscribed and self.is_clear() else 0
        return most if self.is_clear() and self.socket.poll(0, zmq.POLLOUT) else 0

    def send(self, frame: bytes) -> None:
        self._held, self._request = frame, 0
        self.is_clear()

    def is_clear(self) -> bool:
        """Tries to send the frame in hand: XPUB says only on sending that it is full."""
        if self._held is not None:
            try:
                parts = [self._key, self._held] if self._key else [self._held]
                self.socket.send_multipart(parts, zmq.NOBLOCK)
            except zmq.Again:
                return False
            self._held = None
        return True

    def silence(self) -> str:
        if self._other_key is not None and not self._is_subscribed:
            theirs = self._other_key[:40].decode(errors="replace")
            return f"the subscriber asks for the key {theirs!r}, not {self._key.decode()!r}"
        return super().silence()

    def _read_request(self, most: int) -> int:
        while not self._request and self.socket.poll(0):
            request = self.socket.recv_multipart()[0]
            self._request = struct.unpack_from("=I", request)[0] if len(request) >= 4 else most
            self._request = self._request or 1  # an empty reply would only be asked for again
        return self._request

    def _read_subscriptions(self) -> None:
        while self.socket.poll(0):
            message = self.socket.recv()
            if message[:1] == b"\x01":
                if self._key.startswith(message[1:]):
                    self._is_subscribed = True
                else:
                    self._other_key = message[1:]


def wait(endpoints: Sequence[Endpoint], timeout_s: float) -> None:
    """Sleeps until one of the sockets may have something to read, or room to write."""
    poller = zmq.Poller()
    for endpoint in endpoints:
        poller.register(endpoint.socket, zmq.POLLOUT if endpoint._pattern == "push" else zmq.POLLIN)
    if endpoints:
        poller.poll(max(1, round(timeout_s * 1000)))
