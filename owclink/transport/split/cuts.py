"""Queues and mailboxes whose two ends are in different parts.

Each part has its own copy of a queue, and the writer's copy counts the items that the reader has
not yet taken. So a cut edge holds exactly as much as a whole one, and blocks as often.
"""

from typing import Any, Protocol

from owclink.runtime.queues import Mailbox, Message, Queue
from owclink.transport.protocol import values, wire


class Send(Protocol):
    def __call__(self, kind: str, frame: Any = None, **fields: Any) -> None: ...


class Outflow:
    """The writer's end of a cut edge. Items leave the moment that they are made."""

    def __init__(self, queue: Queue, send: Send) -> None:
        wire.check_stream(queue.stream)
        self._queue = queue
        self._send = send
        self._sent = 0
        queue.wake_reader = self._flush

    def handle(self, header: wire.Header, _: memoryview | None) -> None:
        queue = self._queue
        if header["kind"] == "taken":
            queue.size = self._sent - header["items"]
        elif header["kind"] == "close":
            queue.size = 0  # those are the reader's to count
            queue.close()
        else:
            wire.check_count(header, self._sent)
        queue.wake_writer()

    def _flush(self) -> None:
        queue = self._queue
        while queue.tags:
            item, key, value, _ = queue.tags.popleft()
            self._send("tag", item=item, key=key, value=values.encode(value))
        while queue.chunks:
            for items, frame in wire.frames_of(queue.chunks.popleft()):
                self._send("data", frame, offset=self._sent, items=items)
                self._sent += items
        if queue.ended:
            self._send("end", items=self._sent, unsent=queue.unread)


class Inflow:
    """The reader's end of a cut edge."""

    def __init__(self, queue: Queue, send: Send) -> None:
        self._queue = queue
        self._send = send
        self._arrived = self._reported = 0
        self._closed = False

    def handle(self, header: wire.Header, frame: memoryview | None) -> None:
        queue = self._queue
        if header["kind"] == "data":
            queue.push(wire.chunk_of(header, frame, queue.stream, self._arrived))
            self._arrived += header["items"]
        elif header["kind"] == "tag":
            queue.push_tag(header["item"], header["key"], values.decode(header["value"]))
        else:
            wire.check_count(header, self._arrived)
            queue.unread += header["unsent"]
            queue.end()
            self._send("ack", items=self._arrived)

    def give_credit(self, *, idle: bool) -> None:
        """Reports seldom, but always before resting while the writer may be held up."""
        queue = self._queue
        if queue.ended or self._closed:
            return
        if queue.closed:
            self._closed = True
            self._send("close", items=queue.taken)
        elif freed := queue.taken - self._reported:
            held_up = self._arrived - self._reported >= queue.capacity
            if 4 * freed >= queue.capacity or (idle and held_up):
                self._reported = queue.taken
                self._send("taken", items=queue.taken)


class Outbox:
    """The sender's end of a cut message link. Messages leave ahead of the promise after them."""

    def __init__(self, mailbox: Mailbox, send: Send) -> None:
        self._mailbox = mailbox
        self._send = send
        mailbox.wake_reader = self._flush

    def _flush(self) -> None:
        messages = self._mailbox.messages
        while messages:
            self._send("message", content=values.encode(list(messages.popleft())))
        self._send("promise", content=values.encode(self._mailbox.promise))


class Inbox:
    """The receiver's end of a cut message link."""

    def __init__(self, mailbox: Mailbox) -> None:
        self._mailbox = mailbox

    def handle(self, header: wire.Header, _: memoryview | None) -> None:
        content = values.decode(header["content"])
        if header["kind"] == "message":
            self._mailbox.deliver(Message(*content))
        else:
            self._mailbox.promise = content
            self._mailbox.wake_reader()
