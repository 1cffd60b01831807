"""The paper's 4×4 FLIM link, for a user who stands at the centre of the cell."""

from owclink import Flowgraph, blocks, mobility, modem
from owclink.scenario import load_scenario


def main() -> None:
    scene = load_scenario("paper").scene
    signals = modem.flim(leds=4, order=3)
    bits, errors = blocks.BitSource(), blocks.BerCounter()

    graph = Flowgraph(seed=1)
    graph.chain(
        bits,
        blocks.Mapper(signals, rate_hz=10e6),
        blocks.Dac(),
        blocks.Led(current_a=(0.5, 0.8)),
        blocks.OpticalChannel(scene.leds, scene.photodiodes, mobility.Standing([0, 0, 1.44])),
        blocks.Awgn(ebn0_db=219),
        blocks.Photodiode(),
        blocks.Adc(),
        blocks.MmseEqualiser(signals),
        blocks.Slicer(signals),
        blocks.Demapper(signals),
        errors,
    )
    graph.connect(bits, errors.reference)
    report = graph.run(seconds=1)
    print(errors.result, report, sep="\n\n")


if __name__ == "__main__":
    main()
