"""A user walks under four lights. The receiver learns the channel and tells the LEDs what to do."""

from owclink import Flowgraph, blocks, mobility, modem, optics

CORNERS = [(1, 1), (-1, 1), (-1, -1), (1, -1)]


def main() -> None:
    leds = optics.Leds([(x, y, 3) for x, y in CORNERS])
    photodiodes = optics.Photodiodes(
        [(x / 100, y / 100, 0) for x, y in CORNERS],
        tilts_deg=[(35, azimuth) for azimuth in (45, 135, 225, 315)],
        fov_deg=60,
    )
    walk = mobility.Line((0, 0, 1.44), (1.5, 1.3, 1.44))
    frame = modem.Frame(modem.ModeSet(leds=4, orders=(1, 3, 7)))
    mapper = blocks.AdaptiveMapper(frame)
    receiver = blocks.PilotReceiver(frame, modem.Adaptation(ber_threshold=1e-3))
    errors = blocks.BerCounter(trace_step_s=0.25)

    graph = Flowgraph(seed=1)
    graph.chain(
        blocks.BitSource(),
        mapper,
        blocks.Framer(frame, rate_hz=10e6),
        blocks.Led(watts_per_amp=5),
        blocks.OpticalChannel(leds, photodiodes, walk, smooth=True),
        blocks.Photodiode(responsivity_a_per_w=0.5),
        blocks.ShotNoise(),
        receiver,
        blocks.AdaptiveDetector(frame),
        errors,
    )
    graph.connect(mapper.sent, errors.reference)
    graph.connect_messages(receiver, mapper, latency_s=5e-3, loss=0.01)
    graph.run(seconds=walk.duration_s)

    trace = errors.trace
    rows = zip(trace.time_s, trace.modes, trace.bit_errors, trace.bits, strict=True)
    for time_s, mode, wrong, sent in rows:
        print(f"from {time_s:.2f} s: {mode!s:22} {wrong:7,} errors in {sent:,} bits")


if __name__ == "__main__":
    main()
