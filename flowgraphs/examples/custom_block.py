"""A block of your own, and a SimPy process that changes it while the graph runs."""

from collections.abc import Generator

import numpy as np
import simpy
from numpy.typing import NDArray

from owclink import Block, Flowgraph, blocks, modem


class Flicker(Block):
    """The light of a lamp on the mains, of which the receiver is not told."""

    depth: float = 0.0
    frequency_hz: float = 100.0

    def work(self, samples: NDArray[np.float64]) -> NDArray[np.float64]:
        time_s = (self.first_item + np.arange(len(samples))) / self.output_streams[0].rate_hz
        return samples + self.depth * np.sin(2 * np.pi * self.frequency_hz * time_s)[:, None]


def main() -> None:
    signals = modem.flim(leds=2, order=3)
    bits, lamp, errors = blocks.BitSource(), Flicker(), blocks.BerCounter()

    graph = Flowgraph(seed=1)
    graph.chain(
        bits,
        blocks.Mapper(signals, rate_hz=1e6),
        blocks.MatrixChannel([[1.0, 0.3], [0.2, 0.9]]),
        lamp,
        blocks.Awgn(sigma=0.02),
        blocks.MmseEqualiser(signals),
        blocks.Slicer(signals),
        blocks.Demapper(signals),
        errors,
    )
    graph.connect(bits, errors.reference)

    def switch_the_lamp_on(env: simpy.Environment) -> Generator[simpy.Event, None, None]:
        yield env.timeout(0.5)
        print("lamp off:", errors.result)
        graph.change(lamp, depth=0.05)

    graph.process(switch_the_lamp_on)
    graph.run(seconds=1)
    print("in all:  ", errors.result)


if __name__ == "__main__":
    main()
