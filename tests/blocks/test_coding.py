"""The blocks of a code, wired by hand."""

from collections import namedtuple
from fractions import Fraction

import numpy as np
import pytest

from owclink import Block, Flowgraph, blocks, modem, run_block
from owclink.errors import GraphError, InputError
from owclink.runtime import Tag

LDPC = modem.LdpcCode("3/4", 648)
SIGNALS = modem.flim(leds=2, order=3)
Load = namedtuple("Load", "bits rate")


def messages_for(packing, count):
    shape = count * packing.message_items, packing.message_lanes
    return np.random.default_rng(1).integers(2, size=shape, dtype=np.uint8)


@pytest.mark.parametrize("code", [LDPC, modem.ConvolutionalCode("1/2", 146)], ids=str)
@pytest.mark.parametrize(("bits", "symbols"), [(1, None), (8, None), (5, None), (7, 400)])
def test_each_run_of_the_stream_is_a_message_and_comes_back(code, bits, symbols):
    packing = modem.Packing(code, bits, symbols)
    messages, count = messages_for(packing, 3), packing.codewords()
    sent = run_block(blocks.Encoder(packing), messages, chunk=100).data
    words = code.encode(messages.reshape(3 * count, code.message_bits)).reshape(3, count, -1)
    for block, expected in zip(np.split(sent, 3), words, strict=True):
        places = block.T.ravel()[: count * code.length].reshape(code.length, count)
        assert np.array_equal(places[modem.interleaving(code.length)].T, expected)
    for received in (sent, 3.0 - 6.0 * sent):
        decoded = run_block(blocks.Decoder(packing), received, chunk=37).data
        assert np.array_equal(decoded, messages)


def test_a_last_block_is_decoded_only_if_it_is_all_but_whole():
    packing = modem.Packing(LDPC, bits=1, symbols=1000)
    sent = run_block(blocks.Encoder(packing), messages := messages_for(packing, 1)).data
    assert np.array_equal(run_block(blocks.Decoder(packing), sent[:-2]).data, messages)
    short = run_block(blocks.Decoder(packing), sent[:-3])
    assert len(short.data) == 0
    assert "nothing was decoded" in short.report.warnings[0]


def test_a_mode_may_load_any_number_of_bits():
    packing = modem.Packing([LDPC, modem.LdpcCode("1/2", 648)], bits=6, symbols=700)
    load, messages = Load(Fraction(17, 7), "1/2"), messages_for(packing, 1)
    sent = run_block(blocks.Encoder(packing), messages, tags=[Tag(0, blocks.MODE, load)]).data
    llrs = (3.0 - 6.0 * sent).T.ravel()
    llrs[1700:] = -9
    frame = Tag(0, blocks.FRAME, blocks.FrameStart(0, 700, load, True, 0))
    decoded = run_block(blocks.Decoder(packing), llrs.reshape(6, 700).T, tags=[frame]).data.ravel()
    assert np.array_equal(decoded[:648], messages.ravel()[:648])
    assert not decoded[648:].any()


def coded_link(packing, *middle, frame=None, seconds=1, **counting):
    bits, counter, graph = blocks.BitSource(), blocks.BerCounter(**counting), Flowgraph(seed=1)
    sent, decoded = blocks.ArraySink(), blocks.ArraySink()
    sending = [blocks.Mapper(SIGNALS, rate_hz=None if frame else 16_200)]
    sending += [blocks.Framer(frame, rate_hz=16_000)] if frame else []
    receiving = [blocks.PilotReceiver(frame)] if frame else []
    receiving += [blocks.SoftDetector(SIGNALS), decoder := blocks.Decoder(packing)]
    graph.chain(bits, blocks.Encoder(packing), *sending, *middle, *receiving, counter)
    graph.connect(bits, counter.reference)
    graph.connect(bits, sent)
    graph.connect(decoder, decoded)
    graph.run(seconds=seconds, quiet=True)
    return counter, sent.data, decoded.data


def test_the_counter_counts_codewords_in_all_and_against_time():
    packing = modem.Packing(LDPC, SIGNALS.bits)
    counter, sent, decoded = coded_link(packing, blocks.Awgn(sigma=0.062), trace_step_s=0.25)
    errors = (sent != decoded).reshape(100, LDPC.message_bits).sum(axis=1)
    counts, trace = counter.result, counter.trace
    assert 5 < counts.codeword_errors == np.count_nonzero(errors) < 95
    assert (counts.codewords, counts.symbols, counts.bits) == (100, 16_200, sent.size)
    assert (counts.bit_errors, counts.squared_errors) == (errors.sum(), (errors**2).sum())
    assert trace.bit_errors.tolist() == errors.reshape(4, 25).sum(axis=1).tolist()
    assert trace.whole_bits.tolist() == (486 * (errors == 0).reshape(4, 25).sum(axis=1)).tolist()

    stopped = coded_link(packing, blocks.Awgn(sigma=0.062), stop_after_errors=100)[0].result
    assert stopped.codewords == np.searchsorted(errors.cumsum(), 100) + 1


def test_an_ebn0_is_that_of_an_information_bit():
    noise = blocks.Awgn(ebn0_db=20)
    coded_link(modem.Packing(LDPC, SIGNALS.bits), noise, seconds=0.01)
    assert noise.first_state.noise_variance[0] == pytest.approx(SIGNALS.power / (4 * 0.75) / 100)
    assert noise.first_state.ebn0_db("transmit") == pytest.approx(20)


class Dark(Block):
    first: int = 0
    stop: int = 0

    def work(self, light):
        items = self.first_item + np.arange(len(light))
        return light * ((items < self.first) | (items >= self.stop))[:, None]


@pytest.mark.parametrize(("first", "last"), [(0, 0), (0, 2), (3, 4), (6, 8)])
def test_the_codewords_of_a_lost_frame_are_wrong_and_no_others(first, last):
    frame = modem.Frame(SIGNALS, symbols=2000)
    packing = modem.Packing(LDPC, SIGNALS.bits, frame.payload)
    channel = Dark(2000 * first, 2000 * last), blocks.Delay(123), blocks.Awgn(sigma=0.01)
    counter = coded_link(packing, *channel, frame=frame, trace_step_s=0.125)[0]
    each = packing.codewords()
    assert (counter.result.codewords, counter.result.frames) == (8 * each, 8)
    assert counter.trace.codeword_errors.tolist() == [each * (first <= n < last) for n in range(8)]
    assert counter.lost.codeword_errors == counter.result.codeword_errors
    assert 2 * counter.result.bit_errors == counter.lost.bits


def test_a_packing_that_does_not_fit_the_frames_is_refused():
    with pytest.raises(GraphError, match=r"symbols=frame\.payload"):
        coded_link(modem.Packing(LDPC, 4), frame=modem.Frame(SIGNALS, symbols=2000))
    with pytest.raises(InputError, match="less than a codeword"):
        modem.Packing(LDPC, 4, symbols=100)
    with pytest.raises(InputError, match=r"modem\.Packing\("):
        blocks.Encoder(LDPC)


def test_the_soft_detector_gives_the_soft_bits_of_the_channel_state():
    gain, samples = (
        np.array([[1, 0.3], [0.2, 1], [0.5, 0.5]]),
        np.random.default_rng(1).random((9, 3)),
    )
    state = blocks.ChannelState(gain, np.full(3, 0.25), np.full(3, 0.01))
    tags = [Tag(0, blocks.CHANNEL, state)]
    found = run_block(blocks.SoftDetector(SIGNALS, "zf"), samples + 0.25, tags=tags).data
    np.testing.assert_allclose(
        found, modem.soft_bits(samples, gain, SIGNALS, 0.01, "zf"), atol=1e-4
    )


def test_the_deinterleaver_undoes_the_interleaver():
    values = np.arange(600.0).reshape(200, 3)
    mixed = run_block(blocks.Interleaver(50), values, chunk=7).data
    assert np.array_equal(mixed.ravel()[modem.interleaving(150)], np.arange(150))
    assert np.array_equal(run_block(blocks.Deinterleaver(50), mixed).data, values)
