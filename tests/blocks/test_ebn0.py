import numpy as np
import pytest
from scipy.stats import norm

from owclink import Block, Flowgraph, blocks, modem
from owclink.errors import InputError
from tests.transport.kit import by_hand

OOK = modem.flim(leds=1, order=1)
SYMBOLS = 100_000


class PerfectTiming(Block):
    group_items, rate_ratio = 4, blocks.TimingRecovery.rate_ratio

    def work(self, samples):
        return samples[::4]


def link(*chain):
    bits, errors, graph = blocks.BitSource(), blocks.BerCounter(), Flowgraph(seed=2)
    receiver = blocks.MlDetector(OOK), blocks.Demapper(OOK), errors
    graph.chain(bits, blocks.Mapper(OOK, rate_hz=1e6), *chain, *receiver)
    graph.connect(bits, errors.reference)
    return graph


@pytest.mark.parametrize("samples", [1, 2, 4, 7])
@pytest.mark.parametrize(("convention", "share"), [("textbook", 1), ("paper", 0.5)])
def test_ook_follows_the_closed_form_at_any_sample_rate(samples, convention, share):
    noise = blocks.Awgn(ebn0_db=6, convention=convention)
    chain = [noise]
    if samples > 1:
        chain = [blocks.PulseShaper(samples), noise, blocks.MatchedFilter(samples), PerfectTiming()]
    graph = link(*chain)
    graph.run(items=SYMBOLS)
    theory = norm.sf(np.sqrt(share * 10**0.6))
    ber = graph.blocks["BerCounter"].result.ber
    assert ber == pytest.approx(theory, abs=4 * np.sqrt(theory / SYMBOLS))
    for reference in ("transmit", "receive"):
        assert noise.first_state.ebn0_db(reference, convention=convention) == pytest.approx(6)


def test_a_given_sigma_is_reported_for_a_whole_symbol_also_after_a_split():
    def build():
        noise = blocks.Awgn(sigma=0.1)
        graph = link(blocks.PulseShaper(4), noise, blocks.MatchedFilter(4), PerfectTiming())
        return graph, {"far": [noise]}

    state = by_hand(build, items=100)[0]["Awgn"].first_state
    assert state.noise_variance == pytest.approx([0.01])
    assert state.ebn0_db("transmit") == pytest.approx(10 * np.log10(4 * OOK.autocorrelation / 0.01))


def test_a_frames_overhead_is_not_charged():
    noise, graph = blocks.Awgn(ebn0_db=0), Flowgraph()
    framer = blocks.Framer(modem.Frame(OOK, symbols=700), rate_hz=1e6)
    graph.chain(blocks.BitSource(), blocks.Mapper(OOK), framer, noise, blocks.Probe())
    graph.run(items=10)
    assert noise.first_state.noise_variance == pytest.approx(OOK.autocorrelation[0])


def test_an_unknown_convention_is_refused():
    with pytest.raises(InputError, match="did you mean 'textbook'"):
        blocks.Awgn(ebn0_db=0, convention="textbok")
