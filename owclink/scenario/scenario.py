"""A whole set-up, and the objects that it describes."""

import difflib
import hashlib
import json
import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, Field, PrivateAttr

from owclink import mobility, modem, optics
from owclink._support import checks
from owclink._support.arrays import Floats
from owclink._support.readings import listening
from owclink.errors import InputError
from owclink.runtime.stream import MAX_RATE_HZ
from owclink.scenario import keys
from owclink.scenario.custom import Custom, CustomBlock, Library, Tables
from owclink.scenario.dimming import dimmed
from owclink.scenario.hardware import Adc, Channel, Dac, Leds, Measured, Noise, Photodiodes, Room
from owclink.scenario.people import People, User
from owclink.scenario.rules import (
    OF_CHANNEL,
    OF_GEOMETRY,
    OF_PILOTS,
    Formerly,
    Needs,
    NoEffect,
    of_stage,
)
from owclink.scenario.section import Pair, Point, Section, blaming
from owclink.scenario.signalling import Adaptation, Code, Frame, Modulation, Receiver, Report

FORMAT_VERSION = 2
_ENDLESS_WALK_S = 20.0
_IN_THE_STATE = ("led", "channel", "photodiode", "noise")


class Scenario(Section):
    """A checked, unchangeable set-up. Get one from ``load_scenario``.

    Its sections are attributes, as in ``scenario.noise.ebn0_db``.
    """

    format_version: Annotated[int, Field(ge=1, le=FORMAT_VERSION)] = FORMAT_VERSION
    """Of the scenario format. With 1, the presets are those of release 1.0.0."""
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    """Decides the bits, the noise and the random walks."""
    symbol_rate_hz: Annotated[float, Field(ge=1, le=MAX_RATE_HZ)] = 10e6
    """Channel uses a second, pilots included."""

    modulation: Modulation = Modulation()
    code: Code = Code()
    leds: Leds
    photodiodes: Photodiodes
    dac: Annotated[Dac, of_stage("dac")] = Dac()
    adc: Annotated[Adc, of_stage("adc")] = Adc()
    user: User = User()
    people: Annotated[People, OF_GEOMETRY, OF_CHANNEL] = People()
    room: Room | None = None
    channel: Annotated[Channel, OF_CHANNEL] = Channel()
    noise: Annotated[Noise, of_stage("noise")] = Noise()
    receiver: Receiver = Receiver()
    frame: Annotated[Frame, OF_PILOTS] = Frame()
    adaptation: Adaptation = Adaptation()
    report: Report = Report()
    custom: Annotated[dict[str, Custom], AfterValidator(Tables)] = Tables()

    _library: Library = PrivateAttr(Library())

    def changed(self, settings: Mapping[str, Any]) -> "Scenario":
        """A copy with other values, by dotted key: ``{"noise.ebn0_db": 210}``."""
        values = self.to_dict()
        for name, table in values["custom"].items():
            table["block"] = self._library.classes.get(self.custom[name].block, table["block"])
        scenario = built(overridden(values, settings, Path()), self._library).checked()
        if scenario.custom:
            _warn_of_replaced_keys(scenario, settings)
            if any(key.startswith("custom") for key in settings):
                warn_of_untold_stages(scenario)
        return scenario

    def to_dict(self) -> dict[str, Any]:
        """Every key, as plain data."""
        return self.model_dump(mode="json")

    def fingerprint(self) -> str:
        """A hash of every value, of the files that they name, and of custom blocks' source."""
        # Without the defaults, a new key changes nothing.
        values = self.model_dump(mode="json", exclude_defaults=True, exclude={"format_version"})
        self._count_from_format_1(values)
        if self.custom:  # as a list, since their order counts
            tables = values["custom"]
            values["custom"] = [(c.name, tables[c.name], c.source_hash) for c in self.custom_blocks]
        for section, key, path in keys.files_in(self):
            files = sorted(path.rglob("*")) if path.is_dir() else [path]
            contents = (file.read_bytes() for file in files if file.is_file())
            values[section][key] = [hashlib.sha256(content).hexdigest() for content in contents]
        return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()

    @cached_property
    def custom_blocks(self) -> tuple[CustomBlock, ...]:
        """The blocks of the ``[custom.NAME]`` tables, in the order of the file."""
        return tuple(self._library.block(name, table) for name, table in self.custom.items())

    @cached_property
    def signals(self) -> modem.SignalSet:
        """The signal set."""
        (current_a, off_a), leds = self._currents, self._led_count
        with blaming("modulation", self.modulation):
            return self.modulation.model_copy(update={"off_a": off_a}).build(leds, current_a)

    @property
    def current_a(self) -> Pair:
        """The limits of a lit LED: ``leds.current_a``, after any ``leds.mean_power_w``."""
        return self._currents[0]

    @cached_property
    def scene(self) -> optics.Scene:
        """The LEDs, the photodiodes and the room."""
        with self._reading("leds"):
            leds = self.leds.build() if self.leds.photometry else _lambertian_leds(self.leds)
        with blaming("photodiodes", self.photodiodes):
            photodiodes = self.photodiodes.build()
        if self.room is None:
            return optics.Scene(leds, photodiodes)
        with blaming("room", self.room):
            return optics.Scene(leds, photodiodes, self.room.build())

    @cached_property
    def measured(self) -> Measured | None:
        """The matrix, impulse response or gain trace that replaces the geometry, if any."""
        with self._reading("channel"):
            return self.channel.build()

    @cached_property
    def led_curve(self) -> optics.LedCurve | None:
        """The LEDs' power against their current, unless that is a straight line."""
        with self._reading("leds"):
            return self.leds.build_curve()

    @cached_property
    def frame_layout(self) -> modem.Frame | None:
        """The frames of a link with pilots."""
        if self.receiver.csi != "pilots":
            return None
        payload: modem.SignalSet | modem.ModeSet = self.signals
        if mode := self.first_mode:
            codes = self._codes
            with blaming("adaptation", self.adaptation):
                wish = self.adaptation
                orders = tuple(sorted(set(wish.orders))) if wish.enabled else (mode.order,)
                payload = self._mode_set(orders, codes)
        with blaming("frame", self.frame):
            return modem.Frame(payload, symbols=self.frame.symbols, pilots=self.frame.pilots)

    @cached_property
    def packing(self) -> modem.Packing | None:
        """How the codewords of a link with a code fill its symbols."""
        if not (codes := self._codes):
            return None
        if (frame := self.frame_layout) is None:
            return modem.Packing(codes, self.signals.bits)
        with blaming("frame", self.frame):
            packing = modem.Packing(codes, frame._sounded.bits, frame.payload)
            if mode := self.first_mode:
                smallest = modem.Mode(min(self.adaptation.orders), (0,))
                packing.codewords(smallest if self.adaptation.enabled else mode)
        return packing

    @property
    def first_mode(self) -> modem.Mode | None:
        """The mode of the first frame, on a link that adapts or leaves some LEDs unused."""
        modulation = self.modulation
        if not (self.adaptation.enabled or modulation.leds):
            return None
        order, orders = modulation.order, self.adaptation.orders
        if self.adaptation.enabled and order not in orders:
            order = min(orders)
        rates = sorted(self._rates) if self.code.kind else [None]
        rate = self.code.rate if self.code.rate in rates else rates[0]
        with blaming("modulation", modulation):
            for led in modulation.leds or ():
                checks.whole("leds", led, 0, self._led_count - 1)
            return modem.Mode(order, modulation.leds or tuple(range(self._led_count)), rate)

    @property
    def measured_gain(self) -> Floats | None:
        """The DC gain of ``measured``, at its start."""
        if isinstance(self.measured, optics.GainTrace):
            return self.measured.at(0.0)
        return (
            self.measured.gain
            if isinstance(self.measured, optics.ImpulseResponse)
            else self.measured
        )

    @property
    def walk_seconds(self) -> float:
        """How long a walk lasts, unless its caller says."""
        own_s = self._walk.duration_s
        if isinstance(self.measured, optics.GainTrace):
            own_s = float(self.measured.times_s[-1])
        return self.user.seconds or (own_s if 0 < own_s < math.inf else _ENDLESS_WALK_S)

    def trajectory(self, *, walking: bool) -> mobility.Trajectory:
        """Of the device."""
        return self._walk if walking else self._stance

    def bodies(self, *, walking: bool) -> list[mobility.Body]:
        """Everyone who casts a shadow, the user first."""
        user, people = self.user, self.people
        device = self.trajectory(walking=walking)
        own = [people.body(device, user.body_behind_m)] if user.body else []
        return own + self._standing + (self._passers_by if walking else [])

    def read_as(self, *, walking: bool) -> tuple[str, ...]:
        """What each file that has been read was taken for, in a line. A walk reads its own."""
        self.trajectory(walking=walking)
        return tuple(line for line, of in self._readings.items() if walking or of != "user")

    def checked(self) -> "Scenario":
        """Raises what would otherwise wait for a run; only the walk's file is left unread."""
        for key, need in keys.rules_of_chosen_keys(self, Needs):
            if not need.test(self):
                raise InputError(need.complaint.format(key=key))
        _ = self.custom_blocks, self.signals, self.scene, self._stance, self.frame_layout
        _ = self.packing
        with blaming("noise", self.noise):
            self.noise.build()
        width_m, depth_m = (self._room_size_m or (math.inf, math.inf))[:2]
        for x, y in self.people.standing_m:
            if abs(x) > width_m / 2 or abs(y) > depth_m / 2:
                raise InputError(
                    f"people.standing_m: [{x:g}, {y:g}] is outside the room, whose origin is the "
                    "centre of the floor"
                )
        return self

    def _count_from_format_1(self, values: dict[str, Any]) -> None:
        """Lists a key with a new default only if it makes the link differ from one of format 1."""
        for key, value in keys.flattened(self.to_dict()):
            for former in keys.rules_over(Scenario, key, Formerly):
                section, name = key.split(".")
                is_idle = any(r.test(self, True) for r in keys.rules_over(Scenario, key, NoEffect))
                values.setdefault(section, {})[name] = value
                if is_idle or value == former.value:
                    del values[section][name]
                if not values[section]:
                    del values[section]

    @cached_property
    def _currents(self) -> tuple[Pair, float]:
        with blaming("leds", self.leds):
            checks.interval("current_a", self.leds.current_a, 0)
        if self.leds.mean_power_w is None:
            return self.leds.current_a, self.modulation.off_a
        return dimmed(self.modulation, self.leds, self._led_count)

    def _mode_set(self, orders: tuple[int, ...], codes: tuple[modem.Code, ...]) -> modem.ModeSet:
        current_a, off_a = self.current_a, self.signals.off_a
        return modem.ModeSet(self._led_count, orders, current_a=current_a, off_a=off_a, codes=codes)

    @property
    def _rates(self) -> set[str]:
        return set(self.adaptation.rates) if self.adaptation.enabled else {self.code.rate}

    @cached_property
    def _codes(self) -> tuple[modem.Code, ...]:
        with blaming("code", self.code):
            return self.code.build(sorted(self._rates))

    @property
    def _room_size_m(self) -> Point | None:
        return self.room.size_m if self.room else None

    @property
    def _led_count(self) -> int:
        gain = self.measured_gain
        return len(self.leds.positions_m) if gain is None else int(gain.shape[1])

    @cached_property
    def _stance(self) -> mobility.Standing:
        stance = self.user.stance()
        if self.room:
            try:
                stance.check_inside(self.room.size_m)
            except InputError as error:
                raise InputError(f"user.position_m: {error}") from None
        return stance

    @property
    def _standing(self) -> list[mobility.Body]:
        return [self.people.body(mobility.Standing((*xy, 0))) for xy in self.people.standing_m]

    @cached_property
    def _passers_by(self) -> list[mobility.Body]:
        user, people, room_m = self.user, self.people, self._room_size_m
        paths = (user.wanderer((self.seed, 1 + n), room_m) for n in range(people.walking))
        walkers = [people.body(path) for path in paths]
        if not (walkers and people.give_way):
            return walkers
        # Someone holds the device, even if that body is to cast no shadow.
        behind_m = user.body_behind_m if user.body_behind_m > people.radius_m else 0.0
        return mobility.give_way(
            walkers,
            [people.body(self._walk, behind_m), *self._standing],
            room_size_m=room_m,
            cell_radius_m=None if room_m else user.cell_radius_m,
        )

    @cached_property
    def _walk(self) -> mobility.Trajectory:
        with self._reading("user"):
            walk = self.user.walk(self.seed, self._room_size_m)
            if self.room is None and self.measured is None:
                self.user.check_in_reach(walk, self.leds.positions_m)
        return walk

    @cached_property
    def _readings(self) -> dict[str, str]:
        """The line of each file that has been read, and the section that names the file."""
        return {}

    @contextmanager
    def _reading(self, section: str) -> Iterator[None]:
        with (
            blaming(section, getattr(self, section)),
            listening(lambda line: self._readings.setdefault(line, section)),
        ):
            yield


@lru_cache(maxsize=4)
def _lambertian_leds(section: Leds) -> optics.Leds:
    """Scenarios with the same LEDs share one object, so that their room is lit only once."""
    return section.build()


def overridden(
    values: dict[str, Any], settings: Mapping[str, Any], folder: Path | None
) -> dict[str, Any]:
    """A scenario's values with the settings; see ``keys.overridden``."""
    changed = keys.overridden(Scenario, values, settings, folder)
    before, after = _custom_tables(values), _custom_tables(changed)
    for name in after.keys() - before.keys():
        # A curve may remove a block that only other curves have, but a slip must not keep one in.
        if after[name] is None and (close := difflib.get_close_matches(name, before, 1, 0.7)):
            raise InputError(f"there is no custom.{name} to remove; did you mean {close[0]!r}?")
    return changed


def _custom_tables(values: dict[str, Any]) -> dict[str, Any]:
    tables = values.get("custom")
    return tables if isinstance(tables, dict) else {}


def built(values: dict[str, Any], library: Library) -> Scenario:
    """The scenario of these values, whose custom blocks are classes or names in ``library``."""
    keys.refuse_unknown(Scenario, values)
    if tables := _custom_tables(values):
        plain, library = library.adopt(tables)
        values = values | {"custom": plain}
    scenario = keys.validated(Scenario, values)
    scenario._library = library
    return scenario


def _warn_of_replaced_keys(scenario: Scenario, settings: Mapping[str, Any]) -> None:
    """Else a curve that is named for a built-in detector could show a custom one in silence."""
    for key, value in keys.flattened(settings):
        for rule in keys.rules_over(Scenario, key, NoEffect):
            if rule.stage and rule.test(scenario, True) and str(value).lower() != "none":
                warnings.warn(f"{key} has no effect {rule.reason}", stacklevel=3)


def warn_of_untold_stages(scenario: Scenario) -> None:
    """A stage's gain or noise that is missing from the channel state misleads what reads it."""
    noise = scenario.noise
    is_measured = noise._follows_signal and noise.reference == "receive"
    is_read = scenario.receiver.csi == "ideal" or is_measured
    for block in scenario.custom_blocks if is_read else ():
        if block.relation == "replaces" and block.stage in _IN_THE_STATE and block._is_untold:
            warnings.warn(
                f"{block.key} replaces the {block.stage} and leaves the channel state as it was, "
                "so ideal knowledge and a receive Eb/N0 leave it out; derive it from "
                "blocks.LinkBlock and define follow, or use pilots",
                stacklevel=3,
            )
