import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
import sigmf
import zmq

from owclink import modem
from owclink.blocks.io.recording import ReplaySource
from owclink.blocks.modulation.pulses import PulseShaper
from owclink.errors import InputError, PeerError
from owclink.flowgraphs.testbed.connection import Connection
from owclink.flowgraphs.testbed.hardware_loop import Waveform
from owclink.flowgraphs.testbed.standin import Impairments, run_standin
from owclink.runtime import Flowgraph, RandomStream
from owclink.runtime.arrays import ArraySink, ArraySource
from owclink.scenario import load_scenario
from owclink.studies.testbeds import replay, run_testbed

PAPER = load_scenario("paper")
ADAPTIVE = load_scenario("paper", {"receiver.csi": "pilots", "adaptation.enabled": True})
SHORT = load_scenario("paper", {"frame.symbols": 4000})


def ends(folder, **settings):
    out, back = f"ipc://{folder}/out", f"ipc://{folder}/back"
    return Connection(out, back, **settings), Connection(back, out, **settings)


@contextmanager
def standin_process(connection, *options):
    command = [sys.executable, "-m", "owclink", "standin", "--dtype", connection.dtype, *options]
    command += ["--send", connection.send, "--receive", connection.receive, "--wait-s", "120"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def through_standin(folder, impairments, symbols, run=None, **settings):
    near, far = ends(folder, **settings)
    with ThreadPoolExecutor() as pool:
        served = pool.submit(
            run_standin, far, impairments, leds=4, photodiodes=4, sample_rate_hz=40e6
        )
        return run_testbed(SHORT, symbols, near, **run or {}), served.result()


@pytest.mark.parametrize(
    "code", [{}, pytest.param({"code.kind": "ldpc"}, marks=pytest.mark.slow)], ids=str
)
def test_a_link_that_leaves_leds_unused_counts_the_bits_of_the_others(tmp_path, code):
    near, far = ends(tmp_path)
    scenario = SHORT.changed({"modulation.leds": [1, 3], "receiver.csi": "pilots"} | code)
    with ThreadPoolExecutor() as pool:
        pool.submit(run_standin, far, Impairments(), leds=4, photodiodes=4, sample_rate_hz=40e6)
        result = run_testbed(scenario, 20_000, near, record=tmp_path / "capture")
    assert (result.failure, result.frames_intact) == (None, 4)
    assert result.counts.ber < 0.01  # the bits of the unused LEDs would make it 0.25
    sent = 4 * scenario.frame_layout.payload * 4
    assert 0.4 * sent < result.counts.bits <= sent / 2 if code else result.counts.bits == sent
    assert replay(tmp_path / "capture").counts == result.counts


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["ldpc", "convolutional"])
def test_a_code_runs_through_a_testbed_and_its_recording_replays(tmp_path, kind):
    near, far = ends(tmp_path)
    coded = SHORT.changed({"code.kind": kind, "code.rate": "5/6", "receiver.csi": "pilots"})
    with ThreadPoolExecutor() as pool:
        pool.submit(run_standin, far, Impairments(), leds=4, photodiodes=4, sample_rate_hz=40e6)
        result = run_testbed(coded, 20_000, near, record=tmp_path / "capture")
    assert (result.failure, result.frames_intact, len(result.drops)) == (None, 4, 1)
    assert (result.counts.codewords, result.counts.bit_errors) == (4 * coded.packing.codewords(), 0)
    assert replay(tmp_path / "capture").counts == result.counts


@contextmanager
def plain_testbed(connection, answer):
    """``answer(frame)`` gives the frames to send back; with no input, ``frame`` is ``None``."""
    stop = threading.Event()

    def serve():
        with zmq.Context() as context, context.socket(zmq.PULL) as pull:
            push = context.socket(zmq.PUSH)
            pull.connect(connection.receive)
            push.bind(connection.send)
            while not stop.is_set():
                for frame in answer(pull.recv() if pull.poll(5) else None):
                    while not (stop.is_set() or push.poll(20, zmq.POLLOUT)):
                        pass
                    if not stop.is_set():
                        push.send(frame, zmq.NOBLOCK)
            push.close(0)

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def test_every_impairment_at_once_against_the_ideal_link_and_replayed(tmp_path):
    near, far = ends(tmp_path, dtype="int16", wait_s=120, timeout_s=60)
    faults = Impairments(noise=0.039)
    with standin_process(far, "--noise", "0.039", "--timeout-s", "60") as standin:
        result = run_testbed(PAPER, 600_000, near, record=tmp_path / "run")
        assert standin.wait(60) == 0

    # The stand-in's own draws say which buffers it dropped; a frame is 80,000 samples.
    draws = RandomStream(PAPER.seed, "DroppedBuffers").uniform((605, 1), first_item=0)
    lost = np.flatnonzero(draws < faults.drop_probability)
    frames_hit = {int(((buffer * 4093 - 1235) / 4.0004 - 20_000) // 20_000) for buffer in lost}
    assert result.failure is None and len(lost) >= 3
    assert [round(drop.time_s / 2e-3) - 1 for drop in result.drops] == sorted(frames_hit)
    assert sum(drop.symbols for drop in result.drops) == pytest.approx(len(lost) * 4093 / 4, abs=4)
    assert (result.frames_sent, result.frames_intact) == (30, 30 - len(frames_hit))
    assert result.clock_offset_ppm == pytest.approx(100, abs=2)
    np.testing.assert_allclose(result.channel.gain, faults.matrix(4, 4), atol=0.005)
    np.testing.assert_allclose(result.channel.noise_variance**0.5, 0.039 * 32767 / 2, rtol=0.05)

    # The ideal link has the same received symbols and noise density, and knows everything.
    gain = faults.matrix(4, 4) * PulseShaper(range_a=(0, 0.8)).backoff / 0.4
    ideal, worse = (
        modem.exact_ber(gain, PAPER.signals, 0.039**2 / 4 * 10 ** (db / 10)) for db in (0, 0.5)
    )
    assert 5e-4 < ideal < result.counts.ber_low < result.counts.ber_high < worse < 2e-3

    sigmf.fromfile(tmp_path / "run.sigmf-meta").validate()
    again = replay(tmp_path / "run", chunk=3001)
    assert (again.counts, again.drops) == (result.counts, result.drops)
    np.testing.assert_array_equal(again.channel.gain, result.channel.gain)


@pytest.mark.parametrize(
    "settings",
    [
        {"protocol": "owclink", "dtype": "int16"},
        {"pattern": "pub", "pass_tags": True},
        {"pattern": "rep"},
    ],
    ids=str,
)
def test_other_wires_and_a_known_channel(tmp_path, settings):
    gain = np.diag([0.3, -0.2, 0.1, 0.4]) + np.eye(4, k=1) * 0.1
    faults = Impairments(gain=gain, noise=1e-3, ac_corner_hz=0, drop_probability=0, clock_ppm=-100)
    result, served = through_standin(tmp_path, faults, 40_000, **settings)
    assert (result.failure, result.frames_intact, result.drops) == (None, 10, [])
    assert (result.counts.bit_errors, result.counts.bits) == (0, 10 * 8 * (4000 - 720))
    assert served.clipped == served.buffers_dropped == 0 and not result.warnings
    np.testing.assert_allclose(result.channel.gain, gain, atol=0.005)
    full_scale = Connection(**settings).full_scale
    np.testing.assert_allclose(result.channel.offset / full_scale, 0.05, atol=0.002)


def test_a_testbed_that_drops_a_lot_loses_frames_but_no_counted_bit(tmp_path):
    faults = Impairments(noise=0.01, drop_probability=0.2)
    result, _ = through_standin(tmp_path, faults, 200_000, {"pace_buffer_s": 100})
    assert result.failure is None and result.underruns == 0
    assert 5 < result.frames_intact < 35 and len(result.drops) > 10
    assert result.to_dict()["warnings"] == [
        "FrameCounter: Some frames were lost or cut by drops; the BER leaves those out."
    ]
    assert result.counts.bit_errors == 0 < result.counts.bits


def test_a_testbed_that_holds_everything_back_and_never_stops_sampling(tmp_path):
    near, far = ends(tmp_path)
    held, total = [], 16 * 4 * (20_000 + (100 + 17) * 4000)

    def answer(frame):
        if frame:
            held.append(frame)
            return held if sum(map(len, held)) == total else []
        return [bytes(1600)] * (sum(map(len, held)) in (0, total))

    with plain_testbed(far, answer):
        result = run_testbed(SHORT, 400_000, near)
    assert (result.failure, result.frames_intact, result.counts.bit_errors) == (None, 100, 0)


@pytest.mark.parametrize(
    ("answer", "cause"), [([], "nothing came for 1 s"), ([bytes(1600)], "no frame was found")]
)
def test_a_testbed_that_returns_nothing_or_darkness(tmp_path, answer, cause):
    near, far = ends(tmp_path, wait_s=1, timeout_s=0.5)
    with plain_testbed(far, lambda _: answer):
        result = run_testbed(SHORT, 4000, near)
    assert cause in str(result.failure)
    assert result.counts.bits == 0


FRAME_BYTES, SETTLING_BYTES = 16 * 4 * 4000, 16 * 4 * 20_000


@pytest.mark.parametrize(
    "fate", ["dies", *(pytest.param(fate, marks=pytest.mark.slow) for fate in ("mute", "dark"))]
)
def test_a_run_that_is_cut_short_counts_only_the_frames_that_it_tested(tmp_path, fate):
    """A perfect loop for 20 frames, which then takes no more, or many more in vain."""
    near, far = ends(tmp_path, timeout_s=30)
    sound, last = (SETTLING_BYTES + n * FRAME_BYTES for n in (20, 20 if fate == "dies" else 300))

    def serve():
        context, taken = zmq.Context(), 0
        with context, context.socket(zmq.PULL) as pull, context.socket(zmq.PUSH) as push:
            pull.rcvhwm, pull.rcvtimeo, push.sndhwm = 4, 30_000, 0
            pull.connect(far.receive)
            push.bind(far.send)
            while taken < last:
                taken += len(frame := pull.recv())
                if taken <= sound or fate == "dark":
                    push.send(frame if taken <= sound else bytes(len(frame)))

    with ThreadPoolExecutor() as pool:
        served = pool.submit(serve)
        result = run_testbed(SHORT, 10**9, near, record=tmp_path / "run")
        served.result()
    assert isinstance(result.failure, PeerError) and "idle_s" not in str(result.failure)
    assert 17 <= result.frames_intact <= 19
    if fate == "dies":
        assert result.frames_intact < result.frames_sent <= 32
    else:
        assert 200 < result.frames_sent < 320
    recorded = replay(tmp_path / "run").frames_sent
    assert abs(recorded - (300 if fate == "dark" else 20)) <= 2


def test_a_big_endian_testbed(tmp_path):
    near, far = ends(tmp_path, dtype="int16", big_endian=True)

    def halved(frame):
        return [(np.frombuffer(frame, ">i2") // 2).astype(">i2").tobytes()] if frame else []

    with plain_testbed(far, halved):
        result = run_testbed(SHORT, 8000, near)
    assert (result.frames_intact, result.counts.bit_errors) == (2, 0)
    np.testing.assert_allclose(result.channel.gain, np.eye(4) / 2, atol=0.005)


def test_no_testbed(tmp_path):
    result = run_testbed(SHORT, 10**11, ends(tmp_path, wait_s=0.2)[0])
    assert isinstance(result.failure, PeerError) and "no peer came" in str(result.failure)
    assert result.frames_sent == 0 and "bind" not in str(result.failure)


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["gnuradio", "owclink"])
@pytest.mark.parametrize("fate", ["killed", "ctrl-c"])
def test_results_so_far_are_kept_and_no_process_is_left(tmp_path, protocol, fate):
    near, far = ends(tmp_path, protocol=protocol, wait_s=120)
    struck = []
    with standin_process(far, "--protocol", protocol) as standin:

        def strike(share):
            if share > 0 and not struck:
                struck.append(share)
                standin.kill() if fate == "killed" else os.kill(os.getpid(), signal.SIGINT)

        result = run_testbed(SHORT, 10**11, near, record=tmp_path / "run", progress=strike)
        standin.wait(30)
    assert result.interrupted if fate == "ctrl-c" else "gone" in str(result.failure)
    assert result.counts.bits > 0
    if fate == "killed":
        assert replay(tmp_path / "run").counts == result.counts


@pytest.mark.parametrize(
    "settings",
    [
        {"modulation.scheme": "gsm2", "modulation.order": 2, "receiver.detector": "ml"},
        {"modulation.scheme": "smx", "modulation.order": 4, "receiver.detector": "zf"},
        {"receiver.csi": "pilots", "receiver.taps": 3},
    ],
    ids=str,
)
def test_the_waveform_stays_in_its_swing_and_decodes(tmp_path, settings):
    scenario = SHORT.changed(settings)
    samples = Waveform(swing=(0.1, 0.9), settle_symbols=100).samples(scenario, 4)
    assert 0.1 <= samples.min() < 0.2 and 0.8 < samples.max() <= 0.9
    np.save(tmp_path / "a.npy", samples)
    result = replay(tmp_path / "a.npy", scenario)
    assert (result.frames_sent, result.frames_intact, result.counts.bit_errors) == (None, 3, 0)


def test_an_oscilloscope_capture_from_the_middle_at_its_own_rate(tmp_path):
    sent = Waveform(32, settle_symbols=0).samples(SHORT, 6)
    times_s = 0.5e-3 + np.arange(66_000) / 44.1e6
    volts = [np.interp(times_s * 320e6, np.arange(len(sent)), lane) for lane in sent.T]
    table = np.column_stack([times_s, *(3 + 0.1 * lane for lane in volts)])
    np.savetxt(tmp_path / "a.csv", table, "%.7e", ",", header="TIME,CH1,CH2,CH3,CH4", comments="")
    result = replay(tmp_path / "a.csv", SHORT)
    assert (result.frames_intact, result.counts.bit_errors, result.drops) == (2, 0, [])
    assert "no frame was found" in str(replay(tmp_path / "a.csv", PAPER).failure)
    with pytest.raises(InputError, match="samples a symbol"):
        replay(ReplaySource(tmp_path / "a.csv", rate_hz=1e7), SHORT)


def test_the_stand_ins_impairments_are_what_they_say():
    faults = Impairments(ac_corner_hz=300, noise=0, drop_probability=0, delay_samples=12.25)
    graph, sink = Flowgraph(), ArraySink()
    tone = np.exp(2j * np.pi * 0.002 * np.arange(30_000))
    graph.chain(ArraySource(tone.real, 1e6), *faults._blocks(2, 1, 1.0), sink)
    graph.run()
    times = np.arange(10_000, 29_000) / 1.0001 - 12.25
    high_pass = 2000j / (300 + 2000j)
    expected = (high_pass * np.exp(2j * np.pi * 0.002 * times)).real[:, None] * [0.5, 0.1] + 0.05
    np.testing.assert_allclose(sink.data[10_000:29_000], expected, atol=6e-4)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Connection(protocol="owclink", pattern="pub"), "'gnuradio' alone"),
        (lambda: Connection(key_file="a.key"), "only the protocol 'owclink'"),
        (lambda: Waveform(swing=(0, 2)), "swing"),
        (lambda: Waveform().samples(PAPER, 10**6), "at most"),
        (lambda: run_testbed(ADAPTIVE, 1), "cannot adapt"),
        (lambda: Impairments(drop_probability=2), "drop_probability"),
        (lambda: Impairments(gain=np.eye(3)).matrix(4, 4), "shape"),
    ],
)
def test_bad_settings(build, cause):
    with pytest.raises(InputError, match=cause):
        build()


def test_a_multi_tap_receiver_reports_the_channel_before_its_filter(tmp_path):
    near, far = ends(tmp_path)
    faults = Impairments(drop_probability=0)
    office = load_scenario("office", {"adaptation.enabled": False, "frame.symbols": 4000})
    with ThreadPoolExecutor() as pool:
        pool.submit(run_standin, far, faults, leds=4, photodiodes=4, sample_rate_hz=40e6)
        result = run_testbed(office, 40_000, near, record=tmp_path / "run")
    np.testing.assert_allclose(result.channel.gain, faults.matrix(4, 4), atol=0.005)
    np.testing.assert_allclose(result.channel.noise_variance**0.5, faults.noise / 2, rtol=0.05)
    assert (replay(tmp_path / "run").channel.gain == result.channel.gain).all()
    flat = replay(tmp_path / "run", office.changed({"receiver.taps": 1})).channel
    np.testing.assert_allclose(result.channel.offset, flat.offset, atol=1e-4)
