"""Makes the blocks of a scenario's ``[custom.NAME]`` tables, and refuses what cannot work."""

import math
from collections.abc import Sequence
from copy import deepcopy
from fractions import Fraction
from functools import partial
from typing import Any

from owclink import blocks, modem
from owclink.blocks.frames.finding import FrameFinder
from owclink.errors import InputError
from owclink.flowgraphs.builders import Purpose, adaptation_rule, has_soft_bits, mode_comes_by_tag
from owclink.flowgraphs.chain import ROLES, Chain, Role, Slot
from owclink.runtime import Block
from owclink.runtime.stream import exact_rate
from owclink.scenario import CustomBlock, Scenario
from owclink.scenario.custom import parameters_of
from owclink.scenario.stages import STAGES

_ROLES: dict[str, Role] = {"before": "before", "replaces": "own", "after": "after"}
_OF_THE_FIRST_MODE = (
    blocks.AdaptiveMapper | blocks.ModeSwitch | blocks.QamMapper | blocks.OfdmReceiver
)
_SYNC, _DETECTOR, _DECODER = (
    (STAGES.index(stage), ROLES.index("own")) for stage in ("sync", "detector", "decoder")
)


def custom_slots(custom: Sequence[CustomBlock], scenario: Scenario, purpose: Purpose) -> list[Slot]:
    slots = [_slot(table, scenario, purpose) for table in custom]
    for table, slot in zip(custom, slots, strict=True):
        if problem := _problem(slot, slots, scenario):
            raise InputError(f"{table.key}: {table.block} {problem}")
    # With pilots the framer sets the link's rate, and without them the mapper.
    if pacing := [s.block for s in slots if (s.stage, s.role) == (_pacing_stage(scenario), "own")]:
        pacing[-1].rate_hz = scenario.symbol_rate_hz  # type: ignore[attr-defined]
    return slots


def with_aligners(chain: Chain) -> Chain:
    """Behind pilots, puts a FrameAligner before custom blocks that decode groups of items."""
    slots: list[Slot] = []
    aligner, ratio = None, Fraction(1)
    for slot in chain.slots:
        block = slot.block
        takes_groups = block.rate_ratio != 1 or (block.group_items > 1 and slot.rank > _DETECTOR)
        if isinstance(block, blocks.Decoder):  # it takes whole frames, and gives whole frames
            aligner, ratio = None, Fraction(1)
        elif takes_groups and slot.rank > _SYNC and not slot.is_tap:
            if aligner is None:
                slots.append(slot._replace(block=(aligner := blocks.FrameAligner())))
            aligner.items = math.lcm(aligner.items, (block.group_items / ratio).numerator)
            ratio *= block.rate_ratio
        slots.append(slot)
    return Chain(tuple(slots))


def custom_block(table: CustomBlock, known: dict[str, Any]) -> Block:
    """``known`` is what the link can fill in, for a block that declares it."""
    declared, given = parameters_of(table.kind), _given(table, known)
    for name, parameter in declared.items():
        is_many = parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
        if name not in given and parameter.default is parameter.empty and not is_many:
            mends = {
                "frame": 'set receiver.csi = "pilots"',
                "signals": "OFDM has no signal set, so set modulation.scheme to another",
                "ofdm": 'set modulation.scheme = "dco"',
            }
            mend = mends.get(name, f"set {table.key}.{name}")
            raise InputError(f"{table.key}: {table.block} needs its parameter {name}; {mend}")
    try:
        return table.kind(**given).named(table.key)
    except Exception as error:
        cause = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"{table.key}: {cause}{error}") from error


def _given(table: CustomBlock, known: dict[str, Any]) -> dict[str, Any]:
    declared = parameters_of(table.kind)
    given = {n: v for n, v in known.items() if n in declared and v is not None}
    return given | deepcopy(table.parameters)


def _slot(table: CustomBlock, scenario: Scenario, purpose: Purpose) -> Slot:
    if issubclass(table.kind, blocks.CellSelector):
        raise InputError(f"{table.key}: {table.block} picks a cell, and there is only one")
    role, known = _ROLES[table.relation], _known_parameters(table, scenario, purpose)
    block, frame = custom_block(table, known), scenario.frame_layout
    has_modes = isinstance(scenario.first_mode, modem.Mode)
    if frame and has_modes and role == "own" and isinstance(block, blocks.Detector):
        given = _given(table, known)
        given.pop("signals", None)  # each mode has its own
        block = blocks.AdaptiveDetector(frame, partial(_detector, table.kind, given))
    is_tap = role != "own" and (block.is_tap or not block.outputs)
    return Slot(block.named(table.key), table.stage, role, is_tap)


def _detector(kind: Any, parameters: dict[str, Any], signals: modem.SignalSet) -> Any:
    return kind(signals=signals, **deepcopy(parameters))


def _known_parameters(table: CustomBlock, scenario: Scenario, purpose: Purpose) -> dict[str, Any]:
    """What the link fills in, for a block that declares it."""
    frame, ofdm = scenario.frame_layout, scenario.ofdm_waveform
    signals = None if ofdm else scenario.signals
    if frame and isinstance(frame.signals, modem.ModeSet):
        signals = frame.signals.signals(frame.signals.largest)
    known: dict[str, Any] = {"signals": signals, "frame": frame, "packing": scenario.packing}
    if ofdm:
        known |= {"ofdm": ofdm, "layout": frame or ofdm}
    if table.kind.inputs:  # a source's rate follows from the encoder's
        known["rate_hz"] = _rate_hz(table, scenario)
    if issubclass(table.kind, _OF_THE_FIRST_MODE):
        known["mode"] = scenario.first_mode
        known["follows_tags"] = mode_comes_by_tag(scenario)
    if issubclass(table.kind, blocks.QamDemapper):
        known["soft"] = bool(scenario.packing)
    if issubclass(table.kind, blocks.OfdmEqualiser | blocks.OfdmReceiver):
        known["detector"] = scenario.receiver.detector
    if issubclass(table.kind, FrameFinder):
        known["adaptation"] = adaptation_rule(scenario)
        known["tracking"] = scenario.receiver.tracking
        known["taps"] = scenario.receiver.taps if scenario.receiver.taps > 1 else None
    if issubclass(table.kind, blocks.Scope):
        known["quantity"], known["unit"] = _quantity(table, scenario, purpose)
    if (table.relation, table.stage) == ("replaces", "counter"):
        known["stop_after_errors"] = purpose.stop_after_errors
        known["trace_step_s"] = purpose.trace_step_s(scenario)
    return known


def _quantity(table: CustomBlock, scenario: Scenario, purpose: Purpose) -> tuple[str, str]:
    """What flows at the table's place, and its unit."""
    left = STAGES[max(table._gap - 1, 0)]
    if left == "sync" and scenario.ofdm_waveform:
        return "Value", ""
    if left in ("led", "channel"):
        return "Optical power", "W"
    if left in ("noise", "adc", "sync") and purpose.through_hardware:
        return "Sample", ""
    is_current = STAGES.index("mapper") <= STAGES.index(left) <= STAGES.index("sync")
    return ("Current", "A") if is_current else ("Value", "")


def _rate_hz(table: CustomBlock, scenario: Scenario) -> float | Fraction:
    """Of the block's output, which outside the frames carries the payload alone."""
    frame, packing, share = scenario.frame_layout, scenario.packing, Fraction(1)
    if frame and not STAGES.index("framer") < table._gap <= STAGES.index("sync"):
        share *= Fraction(frame.payload, frame.symbols)
    if not STAGES.index("mapper") < table._gap <= STAGES.index("sync"):
        share /= Fraction(*scenario._payload.granule)
    if packing and not STAGES.index("encoder") < table._gap <= STAGES.index("decoder"):
        share *= Fraction(packing.message_items, packing.symbols)
    return scenario.symbol_rate_hz if share == 1 else exact_rate(scenario.symbol_rate_hz) * share


def _pacing_stage(scenario: Scenario) -> str:
    return "framer" if scenario.frame_layout else "mapper"


def _problem(slot: Slot, slots: list[Slot], scenario: Scenario) -> str | None:
    block, place = slot.block, (slot.stage, slot.role)
    first = next(other for other in slots if (other.stage, other.role) == place)
    if place == ("source", "own") and slot is first:
        return "has an input, so it cannot replace the source" if block.inputs else None
    if not block.inputs:
        return 'has no input; a source goes with replaces = "source"'
    if place == ("counter", "own"):
        if slot is first and isinstance(block, blocks.BerCounter):
            return None
        return (
            "cannot replace the counter, since results are read from one BerCounter; derive it "
            'from that, or use before = "counter"'
        )
    if slot.is_tap:
        return None
    if not block.outputs:
        return "has no output, so it cannot replace a stage; place it before or after one"
    if isinstance(scenario.first_mode, modem.Mode) and (problem := _problem_with_modes(slot)):
        return problem
    decoding = [s.block for s in slots if s.rank > _SYNC and not s.is_tap]
    is_to_blame = block in decoding and block.rate_ratio != 1
    if scenario.first_mode and is_to_blame and math.prod(b.rate_ratio for b in decoding) != 1:
        return (
            "changes the number of items, though on a link that adapts or leaves LEDs unused each "
            "mode sends other bits; fix modulation.order, or use a built-in code"
        )
    if scenario.frame_layout and scenario.packing and is_to_blame and slot.rank < _DECODER:
        return (
            "changes the number of items inside the code, whose codewords must fill the frames; "
            'use after = "decoder"'
        )
    if scenario.first_mode and scenario.packing and place == ("encoder", "own"):
        return "would also replace the ModeSwitch that takes the feedback; fix modulation.order"
    if place == ("demapper", "own") and has_soft_bits(scenario) and not scenario.ofdm_waveform:
        return (
            "would get no level indices, since with a code the detector gives soft bits; replace "
            'the detector too, or use after = "demapper"'
        )
    return None


def _problem_with_modes(slot: Slot) -> str | None:
    place = slot.stage, slot.role
    link = "a link that adapts or leaves LEDs unused"
    if place == ("detector", "own") and "frame" not in parameters_of(type(slot.block)):
        return f"must follow the mode on {link}; derive it from blocks.Detector"
    if place in (("detector", "after"), ("demapper", "before"), ("demapper", "own")):
        return (
            f"would get no level indices, since on {link} the detector demaps as well; for "
            'bits, use after = "demapper"'
        )
    return None
