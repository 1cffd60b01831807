"""The SimPy process behind one block: it cuts chunks, delivers tags and messages, calls work."""

import math
from collections.abc import Generator, Iterator
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import simpy

from owclink._support import stopwatch
from owclink._support.arrays import Array
from owclink.errors import BlockError
from owclink.runtime.block import Block
from owclink.runtime.chunks import adopt, new_chunk
from owclink.runtime.queues import Mailbox, Queue
from owclink.runtime.report import blame
from owclink.runtime.stream import Tag

if TYPE_CHECKING:
    from owclink.runtime.scheduler import Scheduler

CLOCK, OUTSIDE = "the clock", "the outside"
SETTINGS = ""  # the topic of a message that holds the settings of one `Flowgraph.change`


class Worker:
    def __init__(self, block: Block, scheduler: "Scheduler") -> None:
        block._worker = self
        self.block = block
        self.scheduler = scheduler
        self.period = scheduler.plan.period(scheduler.plan.rates[block])
        self.inputs: list[Queue] = []
        self.outputs: list[list[Queue]] = [[] for _ in block.outputs]
        self.fed: list[Queue] = []
        """Every queue in ``outputs``."""
        self.inboxes: list[Mailbox] = []
        self.outboxes: list[Mailbox] = []
        self.last_item: float = math.inf
        """Where a source ends."""
        self.waits_for: Queue | Mailbox | str | None = None
        self.finishing = False
        self.done = False
        self.is_stirred = False
        """Set by each tag and message, after which the block may work differently."""
        self.draws = scheduler.plan.draws[block]
        self.seconds, self.calls, self.items = 0.0, 0, 0

        self._group = block.group_items
        self._ratio = Fraction(block.rate_ratio).as_integer_ratio()
        self._has_limit = type(block).max_items is not Block.max_items
        self.in_loop = block in scheduler.plan.in_loop  # tags would go round it for ever
        self._lead_owed = block.lead_items
        self._produced = block.lead_items
        self._reading = self.inputs
        self._alarm: simpy.Event | None = None
        self._tags_early_by = 0

    @property
    def position(self) -> int:
        """The items taken from the first input, or those that a source has made."""
        return self.inputs[0].taken if self.inputs else self.items

    def run(self) -> Generator[simpy.Event, Any, None]:
        try:
            if self.in_loop:
                self._send_lead()
            self._promise()
            while not self.finishing:
                items = self.ready_items()
                if items:
                    self._work(items)
                elif self.waits_for is None:
                    break
                else:
                    yield self.sleep()
            self._end()
        except Exception as error:
            self.fail(error)

    def warnings(self) -> Iterator[str]:
        """Of slips in a user's block that give no error."""
        if self._tags_early_by and self._produced == self.position:
            yield (
                f"It held items back and not their tags, which left up to {self._tags_early_by:,} "
                "items early; in on_tag, call add_tag with at = the items held, and return None."
            )
        if kind := self.draws.repeated:
            yield (
                f"It drew random.{kind} twice for the same items, and got the same numbers; for "
                'independent ones, draw from random.child("any name").'
            )

    def fail(self, error: Exception) -> None:
        failure = blame(f"{self.block.name}, at item {self.block.first_item:,}", error)
        failure.__cause__ = error
        self.scheduler.fail(failure)

    def sleep(self) -> simpy.Event:
        self._alarm = simpy.Event(self.scheduler.env)
        return self._alarm

    def wake(self) -> None:
        alarm = self._alarm
        if alarm is not None:
            self._alarm = None
            alarm.succeed()

    def add_tag(self, key: str, value: Any, at: int) -> None:
        if at < -self._lead_owed:
            raise BlockError(f"a tag cannot go on row {at}, which has left the block")
        for queue in self.fed:
            queue.push_tag(self._produced + int(at), key, value)

    def send(self, topic: str, value: Any, at: int) -> None:
        if at < 0:
            raise BlockError(f"a message cannot be sent at row {at}; rows count from 0")
        # A block sees a group only once it is whole, so it cannot speak before the group's end.
        item = self.block.first_item + int(at)
        item += self._group - 1 - item % self._group
        for mailbox in self.outboxes:
            mailbox.send(item * self.period, topic, value)

    def ready_items(self) -> int:
        """How many items ``work`` can take now. At 0, ``waits_for`` says why: None is the end."""
        block, group = self.block, self._group
        reading = self.inputs if block.reading is None else [self.inputs[block.reading]]
        items = self.scheduler.chunk
        if reading:
            for queue in reading:
                if queue.size < group:
                    self.waits_for = None if queue.ended else queue
                    return 0
                # Stopping at the end of a queued chunk saves a copy.
                if (head := len(queue.chunks[0])) < items:
                    items = head
            block.first_item = first = reading[0].taken
        else:
            block.first_item = first = self.items
            if first + group > self.last_item:
                self.waits_for = None
                return 0
            items = int(min(items, self.last_item - first))

        due = -(-self.scheduler.horizon // self.period) - first
        if due <= 0:
            self.waits_for = CLOCK
            return 0
        for queue in self.fed:
            if queue.size >= queue.capacity:
                self.waits_for = queue
                return 0
        self._reading = reading
        return self.cut(min(items, due + group - 1))  # a group is due once its first item is

    def cut(self, items: int) -> int:
        """Delivers what is due at ``first_item``; returns how many of ``items`` may go with it."""
        block, group = self.block, self._group
        if self.inboxes:
            if (due := self._deliver_messages(block.first_item)) <= 0:
                return 0
            items = min(items, due + group - 1)
        for queue in self._reading:
            if queue.tags:
                items = min(items, self._deliver_tags(queue))
        if self._has_limit and (limit := block.max_items()) is not None:
            if limit <= 0:
                self.waits_for = None if self.finishing else OUTSIDE
                return 0
            items = min(items, limit)
        return items - items % group or group

    def count_fused(self, items: int) -> None:
        """Books a call that a fused chain made in the block's place."""
        self.calls += 1
        self.items += items
        self._produced += items

    def _deliver_messages(self, first: int) -> int:
        """Delivers those due by item ``first``; returns the items before another can be."""
        now = first * self.period
        for mailbox in self.inboxes:
            if mailbox.promise <= now:
                self.waits_for = mailbox
                return 0
        while True:
            soonest = min(self.inboxes, key=_next_arrival)
            if (arrival := _next_arrival(soonest)) > now:
                break
            _, topic, value = soonest.messages.popleft()
            self._deliver(value if topic == SETTINGS else {topic: value})
        quiet_until = min(arrival, *(mailbox.promise for mailbox in self.inboxes))
        return int(-(-min(quiet_until, self.scheduler.horizon) // self.period)) - first

    def _deliver(self, messages: dict[str, Any]) -> None:
        block, shape = self.block, (self.block.group_items, self.block.rate_ratio)
        self.is_stirred = True
        if len(messages) > 1:  # they may be valid only together
            vars(block).update(messages)
        for topic, value in messages.items():
            block.on_message(topic, value)
        if (block.group_items, block.rate_ratio) != shape:
            raise BlockError("group_items and rate_ratio cannot change during a run")

    def _deliver_tags(self, queue: Queue) -> int:
        """Delivers those in the next group; returns the items before the next tag."""
        tags, first = queue.tags, queue.taken
        while tags and tags[0].item < first + self._group:
            tag, began, self.is_stirred = tags.popleft(), stopwatch.now(), True
            passed = self.block.on_tag(tag)
            self.seconds += stopwatch.now() - began
            if passed is not None and self.fed and not self.in_loop:
                if not isinstance(passed, Tag):
                    raise BlockError("on_tag must return a Tag, as in tag._replace(value=...)")
                made, taken = self._ratio
                item = self._produced + (tag.item - first) * made // taken
                if made == taken:
                    self._tags_early_by = max(self._tags_early_by, tag.item - item)
                for output in self.fed:
                    output.push_tag(item, passed.key, passed.value)
        return tags[0].item - first if tags else self.scheduler.chunk

    def _work(self, items: int) -> None:
        block, inputs = self.block, self.inputs
        if len(inputs) == 1:
            chunks: list[Any] = [inputs[0].take(items)]
        else:
            chunks = [q.take(items) if q in self._reading else _no_items(q) for q in inputs]
        self.draws.clear()
        began = stopwatch.now()
        returned = block.work(*chunks) if inputs else block.work(items)
        self.seconds += stopwatch.now() - began
        self.calls += 1

        if self.inputs:
            made = self._emit(returned) if self.outputs else None
            expected = items * self._ratio[0] // self._ratio[1]
            if made != expected and made is not None and not block.variable_rate:
                raise BlockError(
                    f"work returned {made:,} items for {items:,}, not {expected:,}; "
                    "a block that changes the rate sets rate_ratio or variable_rate"
                )
        else:
            made = 0 if returned is None else self._emit(returned)
            if made > items:
                raise BlockError(f"work returned {made:,} items when asked for {items:,}")
            items = made
            self.finishing |= not made
        self.items += items
        if self.outboxes:
            self._promise()

    def _emit(self, returned: Any) -> int:
        streams = self.block.output_streams
        if self._lead_owed:
            self._send_lead()
        if len(streams) == 1:
            chunk = adopt(returned, streams[0])
            if made := len(chunk):
                for queue in self.fed:
                    queue.push(chunk)
        else:
            if not isinstance(returned, tuple) or len(returned) != len(streams):
                raise BlockError(f"work must return a tuple of {len(streams)} arrays")
            chunks = list(map(adopt, returned, streams))
            made = len(chunks[0])
            if any(len(chunk) != made for chunk in chunks):
                raise BlockError("work returned arrays of different lengths")
            for chunk, queues in zip(chunks, self.outputs, strict=True):
                for queue in queues if made else ():
                    queue.push(chunk)
        self._produced += made
        return made

    def _send_lead(self) -> None:
        for queue in self.fed:
            zeros = new_chunk(self._lead_owed, queue.stream.lanes, queue.stream.dtype)
            zeros.fill(0)
            queue.push(adopt(zeros, queue.stream))
        self._lead_owed = 0

    def _promise(self) -> None:
        for mailbox in self.outboxes:
            mailbox.quiet_until((self.position + self._group - 1) * self.period)

    def _end(self) -> None:
        self.block.first_item = self.position
        last = self.block.flush()
        if self._lead_owed:
            self._send_lead()
        if last is not None and self.outputs:
            self._emit(last)
        for queue in self.inputs:
            queue.close()
        for queue in self.fed:
            queue.end()
        for mailbox in self.outboxes:
            mailbox.quiet_until(math.inf)
        self.done, self.waits_for = True, None
        self.scheduler.on_done(self)


def _next_arrival(mailbox: Mailbox) -> float:
    return mailbox.messages[0].arrival if mailbox.messages else math.inf


def _no_items(queue: Queue) -> Array:
    return new_chunk(0, queue.stream.lanes, queue.stream.dtype)
