"""Recordings of coded links can be replayed only while the same bits go to the same places."""

import hashlib

import numpy as np
import pytest

from owclink import blocks, modem, run_block


@pytest.mark.parametrize(
    ("code", "digest"),
    [
        (modem.LdpcCode("3/4", 648), "57758ba6cca67430"),
        (modem.ConvolutionalCode("5/6", 120), "37e3614a586f7ece"),
    ],
)
def test_codewords_and_filling_keep_their_places(code, digest):
    packing = modem.Packing(code, bits=5, symbols=500)
    shape = packing.message_items, packing.message_lanes
    messages = (np.arange(np.prod(shape)) ** 2 % 7 % 2).astype(np.uint8).reshape(shape)
    sent = run_block(blocks.Encoder(packing), messages).data
    assert hashlib.sha256(sent.tobytes()).hexdigest()[:16] == digest
