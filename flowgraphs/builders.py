"""The built-in blocks of each stage, as a scenario asks for them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

from owclink import blocks, modem, optics
from owclink.errors import InputError
from owclink.optics.multipath import TAIL_TOLERANCE
from owclink.runtime import Block
from owclink.scenario import Scenario
from owclink.scenario.section import blaming


@dataclass(frozen=True)
class Purpose:
    """What a study asks of a link, beyond its scenario."""

    walking: bool = False
    stop_after_errors: int | None = None
    through_hardware: bool = False

    def trace_step_s(self, scenario: Scenario) -> float | None:
        return scenario.report.step_s if self.walking else None


def _source(scenario: Scenario, purpose: Purpose) -> list[Block]:
    return [blocks.BitSource()]


def _encoder(scenario: Scenario, purpose: Purpose) -> list[Block]:
    if (packing := scenario.packing) is None:
        return []
    switch = [blocks.ModeSwitch(packing, mode)] if (mode := scenario.first_mode) else []
    return [*switch, blocks.Encoder(packing)]


def mode_comes_by_tag(scenario: Scenario) -> bool:
    """Whether a ModeSwitch or a CellScheduler takes the feedback in place of the mapper."""
    return bool(scenario.packing) or scenario._is_network


def _mapper(scenario: Scenario, purpose: Purpose) -> list[Block]:
    frame, mode = scenario.frame_layout, scenario.first_mode
    rate_hz = None if frame else scenario.symbol_rate_hz
    follows_tags = mode_comes_by_tag(scenario)
    if ofdm := scenario.ofdm_waveform:
        loading = cast(modem.Loading | None, mode)
        mapper = blocks.QamMapper(frame or ofdm, loading, follows_tags=follows_tags)
        return [mapper, blocks.OfdmModulator(ofdm, rate_hz)]
    if frame and isinstance(mode, modem.Mode):
        return [blocks.AdaptiveMapper(frame, mode, follows_tags=follows_tags)]
    return [blocks.Mapper(scenario.signals, rate_hz=rate_hz)]


def _framer(scenario: Scenario, purpose: Purpose) -> list[Block]:
    frame = scenario.frame_layout
    return [blocks.Framer(frame, rate_hz=scenario.symbol_rate_hz)] if frame else []


def _dac(scenario: Scenario, purpose: Purpose) -> list[Block]:
    with blaming("dac", scenario.dac):
        return [blocks.Dac(scenario.dac.range_a, scenario.dac.bits)]


def _led(scenario: Scenario, purpose: Purpose) -> list[Block]:
    leds, curve = scenario.leds, scenario.led_curve
    with blaming("leds", leds):
        led = blocks.Led(
            scenario.current_a,
            None if scenario.ofdm_waveform else scenario.signals.off_a,
            watts_per_amp=None if curve else leds.watts_per_amp,
            curve=curve,
            predistort=leds.predistort,
        )
    return [led]


def _channel(scenario: Scenario, purpose: Purpose) -> list[Block]:
    delay = [blocks.Delay(items)] if (items := scenario.channel.delay_symbols) else []
    return [*light_path(scenario, purpose.walking), *delay]


def light_path(scenario: Scenario, walking: bool, user: int = 0) -> list[Block]:
    """From the LEDs' light to the photodiodes, the bandwidth of both included."""
    measured, scene = scenario.measured, scenario.scene
    moves = isinstance(measured, optics.GainTrace)
    if moves and not walking:
        raise InputError("channel.gain_trace changes with time; use walk, or give channel.gain")
    if walking and measured is not None and not moves:
        raise InputError(
            "channel.gain and channel.impulse_response describe a user who stands still; use run, "
            "or unset them"
        )
    poles_hz = [hz for hz in (scenario.leds.bandwidth_hz, scenario.photodiodes.bandwidth_hz) if hz]
    try:
        optics.low_pass_taps(scenario.symbol_rate_hz, poles_hz, tolerance=TAIL_TOLERANCE)
    except InputError as error:
        raise InputError(
            f"{error}. Lower symbol_rate_hz, or set leds.bandwidth_hz and photodiodes.bandwidth_hz "
            'higher or to "none"; format_version = 1 gives the office with no such limit'
        ) from None
    if isinstance(measured, optics.ImpulseResponse):
        return [blocks.DispersiveChannel(measured, poles_hz)]

    # Ideal knowledge is exact only if the gain holds; pilots go stale only if it does not.
    step_s, smooth = scenario.channel.step_s, scenario.receiver.csi == "pilots"
    if (ofdm := scenario.ofdm_waveform) and not smooth:  # it must hold for whole OFDM symbols
        period_s = ofdm.period / scenario.symbol_rate_hz
        step_s = max(step_s // period_s, 1) * period_s
    flat: Block
    if measured is None:
        path = scenario.trajectory(walking=walking, user=user)
        bodies = scenario.bodies(walking=walking)
        geometry = scene.leds, scene.photodiodes, path, scene.room, bodies
        if scenario.channel.multipath:
            echo_step_s = scenario.channel.echo_step_s
            return [
                blocks.MultipathChannel(
                    *geometry,
                    poles_hz=poles_hz,
                    step_s=step_s,
                    echo_step_s=echo_step_s,
                    smooth=smooth,
                )
            ]
        flat = blocks.OpticalChannel(*geometry, step_s=step_s, smooth=smooth)
    elif isinstance(measured, optics.GainTrace):
        flat = blocks.MeasuredChannel(measured, step_s=step_s, smooth=smooth)
    else:
        flat = blocks.MatrixChannel(measured)
    return [blocks.LowPass(poles_hz), flat] if poles_hz else [flat]


def _photodiode(scenario: Scenario, purpose: Purpose) -> list[Block]:
    diodes = scenario.photodiodes
    return [blocks.Photodiode(diodes.responsivity_a_per_w, diodes.offset_a)]


def _noise(scenario: Scenario, purpose: Purpose) -> list[Block]:
    noise = scenario.noise
    if noise.sigma_a is None and not noise._follows_signal:
        return [blocks.ShotNoise(noise.build())]
    return [
        blocks.Awgn(
            sigma=noise.sigma_a,
            ebn0_db=noise.ebn0_db,
            snr_db=noise.snr_db,
            reference=noise.reference,
            convention=noise.convention,
        )
    ]


def _adc(scenario: Scenario, purpose: Purpose) -> list[Block]:
    adc, period_s = scenario.adc, scenario.adc.gain_control_s
    if period_s and scenario.first_mode:
        # Pilots light every LED. A range fitted to a payload on fewer LEDs would clip them.
        period_s = max(period_s, scenario.frame.symbols / scenario.symbol_rate_hz)
    with blaming("adc", adc):
        return [blocks.Adc(adc.range_a, adc.bits, period_s)]


def _sync(scenario: Scenario, purpose: Purpose) -> list[Block]:
    frame, rule, receiver = scenario.frame_layout, adaptation_rule(scenario), scenario.receiver
    with blaming("receiver", receiver):
        if ofdm := scenario.ofdm_waveform:
            if frame is None:
                return [blocks.OfdmEqualiser(ofdm, receiver.detector)]
            return [
                blocks.OfdmReceiver(
                    frame,
                    rule,
                    tracking=receiver.tracking,
                    detector=receiver.detector,
                    mode=cast(modem.Loading | None, scenario.first_mode),
                    packing=scenario.packing,
                )
            ]
        if frame is None:
            is_flat = receiver.taps == 1
            return [] if is_flat else [blocks.WienerEqualiser(scenario.signals, receiver.taps)]
        if receiver.taps == 1:
            return [blocks.PilotReceiver(frame, rule, tracking=receiver.tracking)]
        return [blocks.MultiTapEqualiser(frame, rule, receiver.taps, tracking=receiver.tracking)]


def adaptation_rule(scenario: Scenario) -> modem.Adaptation | None:
    if not (wish := scenario.adaptation).enabled:
        return None
    with blaming("adaptation", wish):
        return modem.Adaptation(
            scenario.report.ber_threshold,
            margin_db=wish.margin_db,
            hysteresis_db=wish.hysteresis_db,
        )


def _detector(scenario: Scenario, purpose: Purpose) -> list[Block]:
    if scenario.ofdm_waveform:  # whose equaliser is in the stage sync
        return []
    signals, frame, detector = scenario.signals, scenario.frame_layout, scenario.receiver.detector
    if frame and scenario.first_mode:
        return [blocks.AdaptiveDetector(frame, detector)]
    if scenario.packing:
        return [blocks.SoftDetector(signals, detector)]
    if detector == "ml":
        return [blocks.MlDetector(signals)]
    equaliser = blocks.MmseEqualiser if detector == "mmse" else blocks.ZfEqualiser
    return [equaliser(signals), blocks.Slicer(signals)]


def _demapper(scenario: Scenario, purpose: Purpose) -> list[Block]:
    """An AdaptiveDetector gives bits already, as it alone knows the mode; so does a soft one."""
    if ofdm := scenario.ofdm_waveform:
        return [blocks.QamDemapper(scenario.frame_layout or ofdm, soft=bool(scenario.packing))]
    is_done = scenario.first_mode or has_soft_bits(scenario)
    return [] if is_done else [blocks.Demapper(scenario.signals)]


def has_soft_bits(scenario: Scenario) -> bool:
    """A custom detector decides, unless it derives from SoftDetector."""
    custom = [
        c for c in scenario.custom_blocks if (c.relation, c.stage) == ("replaces", "detector")
    ]
    if custom and not scenario.ofdm_waveform:
        return issubclass(custom[-1].kind, blocks.SoftDetector)
    return bool(scenario.packing)


def _decoder(scenario: Scenario, purpose: Purpose) -> list[Block]:
    return [blocks.Decoder(scenario.packing)] if scenario.packing else []


def _counter(scenario: Scenario, purpose: Purpose) -> list[Block]:
    return [blocks.BerCounter(purpose.stop_after_errors, purpose.trace_step_s(scenario))]


BUILDERS: dict[str, Callable[[Scenario, Purpose], list[Block]]] = {
    "source": _source,
    "encoder": _encoder,
    "mapper": _mapper,
    "framer": _framer,
    "dac": _dac,
    "led": _led,
    "channel": _channel,
    "photodiode": _photodiode,
    "noise": _noise,
    "adc": _adc,
    "sync": _sync,
    "detector": _detector,
    "demapper": _demapper,
    "decoder": _decoder,
    "counter": _counter,
}
