import numpy as np
import pytest

from owclink import modem
from owclink.blocks.modulation.mapping import Demapper, Mapper, Slicer
from owclink.blocks.state import CHANNEL
from owclink.errors import GraphError, InputError
from owclink.runtime import run_block


@pytest.mark.parametrize("chunk", [1, 97, None])
@pytest.mark.parametrize("signals", [modem.flim(), modem.flim(1), modem.gsm2(), modem.flim(16, 2)])
def test_bits_come_back_whatever_the_chunk(signals, chunk):
    bits = np.random.default_rng(0).integers(2, size=(300, signals.bits), dtype=np.uint8)
    mapped = run_block(Mapper(signals, rate_hz=1e6), bits, chunk=chunk)
    assert (mapped.data == signals.to_currents(bits)).all()
    (tag,) = mapped.tags
    assert (tag.item, tag.key) == (0, CHANNEL)
    assert (tag.value.gain == np.eye(signals.leds)).all()
    assert tag.value.energy_per_bit("transmit") == pytest.approx(signals.power / signals.bits)

    sliced = run_block(Slicer(signals), mapped.data, tags=mapped.tags, chunk=chunk)
    assert sliced.tags == []
    assert (run_block(Demapper(signals), sliced.data, chunk=chunk).data == bits).all()


def test_the_slicer_cuts_at_the_uneven_midpoints():
    soft = [-9, 0.249, 0.251, 0.574, 0.576, 0.724, 0.726, 9]
    assert run_block(Slicer(modem.flim(1)), soft).data.ravel().tolist() == [0, 0, 1, 1, 2, 2, 3, 3]


def test_vectors_outside_the_set_are_mended_and_counted():
    signals = modem.flim(2, 2)  # all but (0.8, 0.8)
    slicer, demapper = Slicer(signals), Demapper(signals)
    indices = run_block(slicer, [[0.8, 0.7], [0.5, 0.5], [0.7, 0.9]], chunk=1).data
    assert (indices.tolist(), slicer.outside) == ([[2, 1], [1, 1], [1, 2]], 2)
    bits = run_block(demapper, np.uint8([[0, 200], [1, 1], [2, 2]]), chunk=2).data
    assert signals.to_currents(bits[:2]).tolist() == [[0, 0.8], [0.5, 0.5]]
    assert demapper.outside == 2


def test_mistakes_are_named():
    with pytest.raises(InputError, match=r"Mapper.*0 or 1, not 65"):
        run_block(Mapper(modem.flim()), np.full((5, 8), 65, np.uint8))
    with pytest.raises(GraphError, match="Mapper"):
        run_block(Mapper(modem.flim()), np.zeros((5, 4), np.uint8))
    for block in Mapper, Slicer, Demapper:
        with pytest.raises(InputError, match="SignalSet"):
            block("flim")
