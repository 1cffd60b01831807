import numpy as np
import pytest

from owclink import blocks, modem
from owclink.blocks.frames.adaptation import AdaptiveDetector, AdaptiveMapper
from owclink.blocks.frames.framing import Framer
from owclink.blocks.frames.receiving import MultiTapEqualiser, PilotReceiver
from owclink.errors import GraphError, InputError
from owclink.modem.framing.adaptation import Adaptation
from owclink.modem.framing.frames import Frame
from owclink.modem.framing.modes import Mode, ModeSet
from owclink.runtime import Flowgraph, run_block
from owclink.transport import run_split

FRAME = Frame(ModeSet(4), symbols=2000)  # 2 ms
STAGES = [
    ([1, 1, 1, 1], Mode(3, (0, 1, 2, 3))),
    ([4, 0, 4, 4], Mode(7, (0, 2, 3))),
    ([0, 0, 0, 0], None),
    ([0, 0.2, 0, 0], Mode(1, (1,))),
]


class Stages(blocks.VaryingChannel):
    """Dims the LEDs as STAGES says, for 20 ms each."""

    def gains_at(self, times_s):
        levels = np.array([level for level, _ in STAGES])
        return (np.eye(4) + 0.1) * levels[(times_s / 0.02 + 1e-6).astype(int) % 4, None]


def stream(
    channel=None, *, frame=FRAME, mode=None, receiver=None, detector="mmse", seconds=0.08,
    chunk=None, latency_s=1e-3, loss=0.0, split=False,
):  # fmt: skip
    mapper, counter = AdaptiveMapper(frame, mode), blocks.BerCounter(trace_step_s=0.002)
    receiver = receiver or PilotReceiver(frame, Adaptation())
    graph = Flowgraph(1)
    channel = channel or [Stages(), blocks.Awgn(sigma=0.015)]
    front = [blocks.BitSource(), mapper, Framer(frame, rate_hz=1e6)]
    graph.chain(*front, *channel, receiver, AdaptiveDetector(frame, detector), counter)
    graph.connect(mapper.sent, counter.reference)
    if mode is None:
        graph.connect_messages(receiver, mapper, latency_s=latency_s, loss=loss)
    if split:
        run_split(graph, {"transmitter": front, "receiver": [receiver, counter]}, seconds=seconds)
    else:
        graph.run(seconds=seconds, chunk=chunk)
    return counter


@pytest.mark.parametrize("detector", ["mmse", "zf", "ml"])
def test_the_mode_follows_the_channel(detector):
    trace = stream(detector=detector).trace
    first, second, _, last = (mode for _, mode in STAGES)
    expected = [Mode(1, range(4))] + [first] * 10 + [second] * 20 + [last] * 9
    assert list(trace.modes) == expected
    assert trace.bits.tolist() == [mode.bits * FRAME.payload for mode in expected]
    assert np.flatnonzero(trace.lost_bits).tolist() == list(range(20, 30))
    bad = np.flatnonzero(trace.bit_errors > 1e-3 * trace.bits)
    assert bad.tolist() == [10, *range(20, 31)]


@pytest.mark.parametrize(("latency_s", "frame"), [(1e-9, 1), (1.3e-3, 1), (1.4e-3, 2), (0.01, 6)])
def test_a_request_takes_effect_at_the_first_frame_after_it_arrives(latency_s, frame):
    # The pilots end 0.672 ms into a frame.
    assert stream(latency_s=latency_s).trace.modes.index(STAGES[0][1]) == frame


@pytest.mark.parametrize("latency_s", [1e-9, 3e-3])
def test_counts_do_not_depend_on_chunks(latency_s):
    outcomes = []
    for chunk in (None, 97, 4096, 10**6):
        channel = [Stages(), blocks.Delay(777), blocks.Awgn(sigma=0.017)]
        counter = stream(channel, chunk=chunk, latency_s=latency_s, loss=0.3, seconds=0.1)
        outcomes.append((counter.result, counter.lost, counter.trace.modes))
    assert all(outcome == outcomes[0] for outcome in outcomes)


@pytest.mark.slow
def test_counts_do_not_depend_on_a_split():
    alone, split = (stream(loss=0.3, split=split) for split in (False, True))
    assert (alone.result, alone.lost) == (split.result, split.lost)
    assert alone.trace.modes == split.trace.modes


def test_chunks_of_one_item_run():
    assert stream(seconds=0.006, chunk=1).result == stream(seconds=0.006).result


def test_lost_messages_only_delay_a_change():
    counter = stream([blocks.Awgn(sigma=0.002)], loss=0.9, seconds=0.2)
    assert counter.trace.modes[1] != counter.trace.modes[-1] == Mode(7, range(4))
    assert counter.result.bit_errors == 0
    assert set(stream(loss=1).trace.modes) == {Mode(1, range(4))}


@pytest.mark.parametrize("detector", ["mmse", "ml"])
def test_every_fixed_mode_returns_its_bits(detector):
    frame = Frame(ModeSet(3, (1, 2, 7), off_a=0.1), symbols=1000)
    for mode in frame.signals:
        channel = [blocks.Led(off_a=0.1), blocks.MatrixChannel(np.eye(3) + 0.4)]
        counter = stream(channel, frame=frame, mode=mode, detector=detector, seconds=0.002)
        assert (counter.result.bits, counter.result.bit_errors) == (
            2 * frame.payload * mode.bits,
            0,
        )


def test_a_fixed_mode_has_the_exact_ber():
    gain, mode = np.eye(4) + 0.2, Mode(3, (1, 3))
    counter = stream([blocks.MatrixChannel(gain), blocks.Awgn(sigma=0.04)], mode=mode, seconds=0.4)
    ideal, worse = (modem.exact_ber(gain[:, [1, 3]], modem.flim(2), 0.04**2 * k) for k in (1, 1.12))
    assert ideal < counter.result.ber < worse  # within 0.5 dB


def test_sixteen_leds_adapt():
    gain = np.eye(16) + 0.01
    gain[:, 5] = 0
    channel = [blocks.MatrixChannel(gain), blocks.Awgn(sigma=0.015)]
    trace = stream(channel, frame=Frame(ModeSet(16), symbols=2000), seconds=0.01).trace
    assert trace.modes[-1] == Mode(3, set(range(16)) - {5})
    assert trace.bit_errors[1:].sum() < 1e-4 * trace.bits[1:].sum()


def test_adaptation_works_behind_the_multi_tap_equaliser():
    channel = [blocks.LowPass([2e5]), blocks.Awgn(sigma=0.002)]
    trace = stream(channel, receiver=MultiTapEqualiser(FRAME, Adaptation()), seconds=0.02).trace
    assert trace.modes[-1] == Mode(3, range(4))
    assert trace.bit_errors.sum() < 1e-3 * trace.bits.sum()


def test_mistakes_are_named():
    with pytest.raises(InputError, match="ModeSet"):
        PilotReceiver(Frame(modem.flim()), Adaptation())
    with pytest.raises(InputError, match="not a mode"):
        AdaptiveMapper(FRAME, Mode(2, (0,)))
    with pytest.raises(InputError, match="detector"):
        AdaptiveDetector(FRAME, "best")
    with pytest.raises(GraphError, match="PilotReceiver"):
        run_block(AdaptiveDetector(FRAME), np.zeros((5, 4)))
