"""Receivers that are told nothing: they find the frames and learn the channel from the pilots."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from fractions import Fraction

import numpy as np

from owclink._support import checks
from owclink._support.arrays import Floats
from owclink._support.history import History, joined
from owclink._support.records import record
from owclink.blocks.frames.framing import (
    FRAME,
    MODE,
    FrameGap,
    FrameStart,
    check_frame,
    modes_of,
    spread,
)
from owclink.blocks.state import CHANNEL, MAIN_GAIN, ChannelState
from owclink.errors import InputError
from owclink.modem.detection import multitap
from owclink.modem.detection.estimation import Estimator
from owclink.modem.detection.tracking import Payload, Tracker
from owclink.modem.framing.adaptation import Adaptation, ModeChooser
from owclink.modem.framing.frames import NUMBER_PERIOD, Frame, Header
from owclink.modem.framing.modes import Mode
from owclink.modem.framing.preamble import PREAMBLE_SYMBOLS, THRESHOLD, score_preambles
from owclink.runtime import Block, Stream, Tag
from owclink.runtime.chunks import new_chunk

_ECHOES = 8
"""How far from a preamble a stronger copy of it is looked for."""
_LOOK_BACK = 65_536
"""How far into the last payload a search starts, as lost samples bring a frame early."""
_SCAN = 512
_STRETCH = 32_768
"""A payload is tracked in stretches of this many symbols, each held back until it is whole."""
_KEPT_PAYLOADS = 256
UNFILTERED = "unfiltered"
"""The key of the tags with the state of the samples before a receiver's filter."""


@record
@dataclass(frozen=True)
class SyncCounts:
    """How frame synchronisation went."""

    frames: int = 0
    """Frames found."""
    locks: int = 0
    """Searches that ended at a frame."""
    losses: int = 0
    """Times that a frame was not where it was due."""
    bad_headers: int = 0
    """Frames in step whose header was unreadable, and was taken to follow from the last one."""
    delay_items: int | None = None
    """How many samples later than it was sent the latest frame came."""


class PilotReceiver(Block):
    """Finds frames, and passes on their payloads with the channel state that the pilots give.

    It drops every tag that reaches it, the true channel state included. While it finds no frame it
    sends zeros, tagged as a gap, so that its output keeps time. ``result`` counts locks and losses,
    ``estimate`` is the latest state, and ``untracked`` counts the frames too noisy to track.
    """

    frame: Frame
    """The layout, the same at both ends."""
    adaptation: Adaptation | None = None
    """If given, it asks for the best mode by message, frame after frame until it is in use."""
    _: KW_ONLY
    tracking: bool = False
    """Whether to follow the channel through each frame by its own decisions, and take the drift
    out of the samples. The payload must then be of the frame's signal set."""

    input_dtype = np.float64
    variable_rate = True
    live_settings = ()

    _length = 1  # of the filter
    _filters = False  # whether the filter's output is passed on, or the samples
    _tags_unfiltered = False  # a testbed asks for that, to report its channel
    _tags_main_gain = False  # a walk asks for that, which costs less

    def check(self) -> None:
        check_frame(self.frame)
        self.rate_ratio = Fraction(self.frame.payload, self.frame.symbols)
        self.estimate: ChannelState | None = None
        self._chooser: ModeChooser | None = None
        if self.adaptation is not None:
            if not isinstance(self.adaptation, Adaptation):
                raise InputError(f"adaptation must be a modem.Adaptation, not {self.adaptation!r}")
            self._chooser = ModeChooser(modes_of(self.frame), self.adaptation, self._length)
        self._estimator = Estimator(self.frame.pilot_currents)
        self._history = History()
        self._tracker: Tracker | None = None  # of the latest frame
        self._payloads: dict[Mode | None, Payload] = {}
        self._reach = (
            self._length - 1
        )  # how far a filter may look past either end of what it outputs
        self._frames = self._locks = self._losses = self._bad_headers = 0
        self.untracked = 0
        self._cut_short = 0  # frames whose echoes were longer than their estimate
        self._header: Header | None = None  # of the latest frame
        self._delay: int | None = None
        self._due = 0  # where the latest frame ends and the next should start
        self._passed = 0  # the next sample of the payload
        self._scanned: int | None = 0  # the next start to try, or None while locked
        self._filled = 0  # zeros sent during this search
        self._heard = 0  # the samples that the latest decision rested on
        self._pieces: list[Floats] = []

    @property
    def result(self) -> SyncCounts:
        return SyncCounts(self._frames, self._locks, self._losses, self._bad_headers, self._delay)

    def warnings(self) -> Iterable[str]:
        if self._filters and self._cut_short > self._frames / 2:
            yield (
                f"The echoes outlast the {self._estimator.most_taps} taps that "
                f"{self.frame.pilots:,} pilots can measure, and the rest counts as noise; more "
                "pilots may lower the BER."
            )

    def setup(self, samples: Stream) -> Stream:
        checks.whole("the number of photodiodes", samples.lanes, 1, checks.MAX_LEDS)
        return samples

    def on_tag(self, tag: Tag) -> None:
        return None

    def max_items(self) -> int:
        # A call that ends with a frame returns a view of its input, and copies nothing.
        return (self._due + self._lag() - self.first_item - 1) % self.frame.symbols + 1

    def work(self, samples: Floats) -> Floats:
        self._history.append(samples)
        while self._search() if self._scanned is not None else self._follow():
            pass
        if self._scanned is None:
            needed = min(self._passed, max(self._due - self.frame.payload, self._due - _LOOK_BACK))
        else:
            needed = self._scanned
        self._history.forget_before(needed - self._reach - _ECHOES)
        return self._output()

    def flush(self) -> Floats:
        if self._scanned is not None:
            self._fill(self._history.end, is_last=True)
        else:
            self._pass_on(is_last=True)
        return self._output()

    def _follow(self) -> bool:
        """Passes on the payload, then looks for the next frame where it is due."""
        frame, history, due = self.frame, self._history, self._due
        self._pass_on()
        if not self._has_heard(due + frame.overhead + self._reach):
            return False
        samples = history.window(due - _ECHOES, due + frame.overhead)
        scores = _scores(samples, 2 * _ECHOES + 1).tolist()
        # Two echoes of nearly equal strength must not take turns at being the start.
        if scores[_ECHOES] < max(THRESHOLD, max(scores) / 2):
            self._losses += 1
            self._scanned, self._filled = due - min(frame.payload, _LOOK_BACK), 0
            return True
        header = frame._read_header(samples[_ECHOES:])
        if header is None and self._header is not None:
            self._bad_headers += 1
            header = Header(self._header.number + 1, self._header.mode)
        if header is not None:
            self._begin(due, header)
        return True

    def _search(self) -> bool:
        """Tries some more starts. A preamble counts only if a sound header follows it."""
        frame, history, first = self.frame, self._history, self._scanned or 0
        span = _ECHOES + frame.overhead + self._reach
        count = min(history.end - span + 1 - first, _SCAN)
        if count <= 0:
            self._fill(first)
            return False
        stop = first + count + _ECHOES
        scores = _scores(history.window(first, stop + PREAMBLE_SYMBOLS - 1), count + _ECHOES)
        rise = int((scores >= THRESHOLD).argmax())
        if rise >= count or scores[rise] < THRESHOLD:
            self._scanned = first + count
            return True
        self._has_heard(first + rise + span)
        start = first + rise + int(scores[rise : rise + _ECHOES + 1].argmax())
        header = frame._read_header(history.window(start, start + frame.overhead))
        if header is None:
            self._scanned = start + 1
        else:
            self._locks += 1
            self._fill(start)
            self._begin(start, header)
        return True

    def _has_heard(self, items: int) -> bool:
        if items > self._history.end:
            return False
        self._heard = max(self._heard, items)
        return True

    def _begin(self, start: int, header: Header) -> None:
        frame, number = self.frame, header.number
        if self._delay is not None:  # the header's number wraps round, and the clock does not
            wraps = round(((start - self._delay) / frame.symbols - number) / NUMBER_PERIOD)
            number += max(wraps, 0) * NUMBER_PERIOD
        delay = start - number * frame.symbols
        slip = 0 if self._delay is None else delay - self._delay
        in_step = self._scanned is None and not slip
        self._header, self._delay, self._scanned = Header(number, header.mode), delay, None
        self._passed, self._due = start + frame.overhead, start + frame.symbols
        self._frames += 1

        error_ratio = self._tracker.error_ratio if self._tracker and in_step else 1.0
        estimate = self._estimator(self._history.window(self._passed - frame.pilots, self._passed))
        self._cut_short += self._estimator.is_cut_short(estimate)
        payload = self._payload_of(header.mode)
        tracker = self._tracker = Tracker(estimate, payload, self._length, follows=self.tracking)
        self.untracked += self.tracking and not tracker.follows
        taps, _, offset, variances, root = (
            tracker.filtered() if self._filters else tracker.unfiltered()
        )
        shared = root if np.count_nonzero(root) > np.count_nonzero(root.diagonal()) else None
        self.estimate = ChannelState(taps[..., 0], offset, variances, shared_noise=shared)
        self._tag(FRAME, FrameStart(number, frame.payload, header.mode, in_step, slip))
        self._tag(CHANNEL, self.estimate)
        if self._tags_main_gain:
            self._tag(MAIN_GAIN, estimate.taps[..., estimate.main_tap])
        if self._tags_unfiltered:
            taps, _, offset, variances, _ = tracker.unfiltered()
            self._tag(UNFILTERED, ChannelState(taps[..., 0], offset, variances))
        if self._chooser is not None:
            asked, mode = self._chooser.mode, self._chooser.choose(estimate, error_ratio)
            if not mode == asked == header.mode:
                self.send(MODE, mode, at=self._heard - 1 - self.first_item)

    def _fill(self, until: int, *, is_last: bool = False) -> None:
        """Sends the zeros that stand for the samples up to ``until``."""
        frame = self.frame
        count = (until - self._due) * frame.payload // frame.symbols - self._filled
        if count <= 0:
            return
        zeros = self.new_chunk(count)
        zeros.fill(0.0)
        if not self._filled:
            self._tag(FRAME, FrameGap())
            if self.estimate is None:  # detectors need some state, even for zeros
                lanes = zeros.shape[1]
                state = ChannelState(np.eye(lanes, frame.leds), np.zeros(lanes), np.ones(lanes))
                self._tag(CHANNEL, state)
        if is_last:
            self._tag(FRAME, FrameGap(is_last=True), count - 1)
        self._pieces.append(zeros)
        self._filled += count

    def _tag(self, key: str, value: object, later: int = 0) -> None:
        self.add_tag(key, value, at=sum(map(len, self._pieces)) + later)

    def _output(self) -> Floats:
        pieces, self._pieces = self._pieces, []
        return joined(pieces) if pieces else self.new_chunk(0)

    def _lag(self) -> int:
        """How far past a symbol its filter looks."""
        return self._tracker.delay if self._tracker else 0

    def _payload_of(self, mode: Mode | None) -> Payload:
        if mode not in self._payloads:
            if len(self._payloads) >= _KEPT_PAYLOADS:
                self._payloads.clear()
            self._payloads[mode] = self.frame._payload_of(mode)
        return self._payloads[mode]

    def _pass_on(self, *, is_last: bool = False) -> None:
        """As much of the payload as has come."""
        ready = min(self._history.end - self._lag(), self._due)
        while (tracker := self._tracker) and self._passed < ready:
            stop = min(self._passed + _STRETCH, self._due) if tracker.follows else ready
            if stop > ready and not is_last:
                return
            self._pieces.append(self._equalised(tracker, self._passed, min(stop, ready)))
            self._passed = min(stop, ready)

    def _equalised(self, tracker: Tracker, start: int, stop: int) -> Floats:
        samples = self._history.window(start - self._reach, stop + tracker.delay)
        if not (self._filters or tracker.follows):
            return samples
        first, payload = start - self._due + self.frame.payload, tracker.payload
        samples = tracker.without_overhead(samples, first - self._reach)
        out, leds = self.new_chunk(stop - start), len(payload.used)
        if self._filters:
            tracker.equalise(samples, first, out[:, :leds])
            spread(out, payload.used, payload.signals.off_a)
        else:
            tracker.equalise(samples, first, new_chunk(len(out), leds, out.dtype), out)
        return out


class MultiTapEqualiser(PilotReceiver):
    """A `PilotReceiver` that also undoes intersymbol interference, and gives soft currents.

    Each frame's pilots give the channel's taps, and those give the Wiener filter and its delay. A
    Slicer may follow, or any detector: the state that is passed on describes the channel and the
    filter together.
    """

    taps: int = 8
    """Samples of each photodiode that go into one symbol."""

    _filters = True

    def check(self) -> None:
        self.taps = self._length = multitap.checked_taps(self.taps, 1)
        super().check()

    def setup(self, samples: Stream) -> Stream:
        multitap.checked_taps(self.taps, super().setup(samples).lanes)
        return samples.like(lanes=self.frame.leds)


def _scores(samples: Floats, starts: int) -> Floats:
    scores = np.empty(starts)
    score_preambles(samples[: starts + PREAMBLE_SYMBOLS - 1], scores)
    return scores
