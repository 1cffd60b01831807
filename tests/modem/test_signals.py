import numpy as np
import pytest

from owclink import modem
from owclink.errors import InputError

EACH_KIND = pytest.mark.parametrize(
    "signals",
    [modem.flim(), modem.smx(2, 8), modem.gsm2(), modem.flim(12, 2)],
    ids=["two bits an LED", "three bits an LED", "by table", "by arithmetic"],
)


@pytest.mark.parametrize("seed", range(10))
def test_a_random_table_maps_slices_and_demaps_like_numpy(seed):
    rng = np.random.default_rng(seed)
    leds, bits = rng.integers(2, 7), rng.integers(1, 7)
    rows = np.unique(rng.choice(rng.random(12), (500, leds)), axis=0)
    table = rng.permutation(rows)[: 2**bits]
    signals = modem.from_vectors(table)
    weights = 2 ** np.arange(bits)[::-1]

    sent = rng.integers(2, size=(3000, bits))
    assert (signals.to_currents(sent) == table[sent @ weights]).all()
    soft = rng.normal(0.5, 0.5, (3000, leds))
    nearest = ((soft[:, None] - table) ** 2).sum(axis=2).argmin(axis=1)
    assert (signals.to_bits(signals.nearest(soft)[0])[0] @ weights == nearest).all()
    np.testing.assert_allclose(signals.autocorrelation, table.T @ table / len(table))


@pytest.mark.parametrize(
    "signals", [modem.flim(1, m) for m in (11, 12, 13, 14, 63)] + [modem.smx(1, 64)]
)
def test_many_levels_are_sliced_at_their_midpoints(signals):
    soft, levels = np.random.default_rng(0).uniform(-0.2, 1, (5000, 1)), signals.vectors()[:, 0]
    nearest = levels[np.abs(soft - levels).argmin(axis=1)]
    assert (signals.levels_a[signals.nearest(soft)[0][:, 0]] == nearest).all()


def test_all_256_levels_work():
    signals = modem.from_vectors(np.c_[np.arange(256), np.arange(256)[::-1]])
    indices, outside = signals.nearest([[255, 0], [0, 255], [255, 2]])
    assert (indices.tolist(), outside) == ([[255, 0], [0, 255], [254, 1]], 1)
    assert np.packbits(signals.to_bits(indices)[0]).tolist() == [255, 0, 254]


@EACH_KIND
def test_out_is_filled_and_nothing_beside_it(signals):
    bits = np.random.default_rng(0).integers(2, size=(2500, signals.bits))
    room = np.full((2502, signals.leds), -1.0, order="F")
    signals.to_currents(bits, room[1:-1])
    assert (room[1:-1] == signals.to_currents(bits)).all()
    assert (room[[0, -1]] == -1).all()
    assert signals.to_bits(signals.nearest(signals.to_currents(bits[:0]))[0])[0].size == 0
    for wrong in room, np.empty((2500, signals.leds)), room[1:-1].astype(np.float32):
        with pytest.raises(InputError, match="out must be"):
            signals.to_currents(bits, wrong)


@EACH_KIND
def test_any_indices_give_the_bits_of_the_nearest_vector(signals):
    top = len(signals.levels_a) - 1
    indices = np.random.default_rng(0).choice([*range(top + 2), 255], (200, signals.leds))
    bits, invalid = signals.to_bits(indices)
    vectors = signals.vectors()
    for row, sent in zip(indices[:5], signals.to_currents(bits), strict=False):
        wanted = signals.levels_a[np.minimum(row, top)]
        least = np.linalg.norm(vectors - wanted, axis=1).min()
        assert np.linalg.norm(sent - wanted) == pytest.approx(least)
    assert invalid == (signals.nearest(signals.to_currents(bits))[0] != indices).any(axis=1).sum()


@EACH_KIND
def test_bad_arrays_are_refused(signals):
    for value in 2, 255, 256, -1, 0.5:
        with pytest.raises(InputError, match="bits must be"):
            signals.to_currents(np.full((70, signals.bits), value))
    with pytest.raises(InputError, match="shape"):
        signals.to_currents([0, 1])
    for value in np.nan, np.inf, -np.inf:
        soft = np.zeros((70, signals.leds))
        soft[33, 1] = value
        with pytest.raises(InputError, match="finite"):
            signals.nearest(soft)


def test_a_huge_soft_value_does_not_drown_the_other_leds():
    assert modem.gssk(active=2).nearest([[1e9, 0.5, 0.6, 0]])[0].tolist() == [[1, 0, 1, 0]]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([[0], [1], [2]], "power of two"),
        ([[0, 1], [1, 0], [1, 1], [1, 0]], "rows 1 and 3"),
        ([[0], [-1]], "negative"),
        ([[0], [np.nan]], "NaN"),
        ([[0, 1], [1]], "equal length"),
        ([[1]], "at least 2"),
        (np.arange(512)[:, None], "limit is 256"),
        (np.zeros((2**17, 1)), "at most 65,536"),
    ],
)
def test_bad_tables_are_refused(table, message):
    with pytest.raises(InputError, match=message):
        modem.from_vectors(table)
