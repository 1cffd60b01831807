"""A user crosses a room under four lights, with a phone in hand and a body that casts a shadow."""

from owclink import Flowgraph, blocks, mobility, modem, optics

CORNERS = [(1, 1), (-1, 1), (-1, -1), (1, -1)]


def main() -> None:
    leds = optics.Leds([(x, y, 3) for x, y in CORNERS])
    photodiodes = optics.Photodiodes(
        [(x / 100, y / 100, 0) for x, y in CORNERS],
        tilts_deg=[(35, azimuth) for azimuth in (45, 135, 225, 315)],
        fov_deg=60,
    )
    walk = mobility.Handheld(mobility.Line((0, -2, 1.44), (0, 2, 1.44)), seed=1)
    body = mobility.Body(walk, behind_m=0.3)
    signals = modem.flim(leds=4, order=1)
    bits, errors = blocks.BitSource(), blocks.BerCounter(trace_step_s=0.5)

    graph = Flowgraph(seed=1)
    graph.chain(
        bits,
        blocks.Mapper(signals, rate_hz=10e6),
        blocks.Led(watts_per_amp=5),
        blocks.OpticalChannel(leds, photodiodes, walk, bodies=[body]),
        blocks.Photodiode(responsivity_a_per_w=0.5),
        blocks.ShotNoise(),
        blocks.MmseEqualiser(signals),
        blocks.Slicer(signals),
        blocks.Demapper(signals),
        errors,
    )
    graph.connect(bits, errors.reference)
    graph.run(seconds=walk.duration_s)

    trace = errors.trace
    for time_s, wrong, sent in zip(trace.time_s, trace.bit_errors, trace.bits, strict=True):
        print(f"from {time_s:.1f} s: {wrong:9,} errors in {sent:,} bits")


if __name__ == "__main__":
    main()
