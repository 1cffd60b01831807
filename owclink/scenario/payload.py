"""What a scenario's link sends: its signals, currents, modes, frames and codewords."""

from dataclasses import dataclass
from functools import cached_property

from owclink import modem
from owclink._support import checks
from owclink.errors import InputError
from owclink.modem.signals.layouts import is_power_of_two
from owclink.scenario.dimming import dimmed
from owclink.scenario.hardware import Leds
from owclink.scenario.section import Pair, blaming
from owclink.scenario.signalling import Adaptation, Code, Frame, Modulation, Ofdm

_FIRST_QAM = 4
_OFDM_CODEWORDS = 13  # a prime, so that each takes its turn on every lane and subcarrier


@dataclass(frozen=True, eq=False)
class Payload:
    """Of one transmitter with ``count`` LEDs. Each part is built when it is first asked for."""

    modulation: Modulation
    ofdm: Ofdm
    code: Code
    adaptation: Adaptation
    frame: Frame
    leds: Leds
    count: int
    has_pilots: bool
    in_network: bool

    @cached_property
    def signals(self) -> modem.SignalSet | modem.Ofdm:
        return self._built(*self.currents)

    @cached_property
    def currents(self) -> tuple[Pair, float]:
        """The limits of a lit LED, and the current of one that is off."""
        with blaming("leds", self.leds):
            checks.interval("current_a", self.leds.current_a, 0)
        off_a = self.modulation.off_a
        if self.leds.mean_power_w is None:
            return self.leds.current_a, off_a
        if self._light_follows_mode:
            raise InputError(
                "leds.mean_power_w cannot hold in every mode of this link, which adapts or leaves "
                "LEDs unused; that needs 2, 4, 8... levels, and leds.predistort with any leds.curve"
            )
        return dimmed(lambda range_a: self._built(range_a, off_a), self._order, off_a, self.leds)

    @cached_property
    def frame_layout(self) -> modem.Frame | None:
        """In a network, that of cell 0."""
        if not self.has_pilots:
            return None
        signals: modem.SignalSet | modem.Ofdm | modem.ModeSet = self.signals
        if isinstance(self.first_mode, modem.Mode):
            codes = self.codes
            with blaming("adaptation", self.adaptation):
                signals = self.mode_set(self._orders, codes)
        with blaming("frame", self.frame):
            cell = 0 if self.in_network else None
            return modem.Frame(
                signals, symbols=self.frame.symbols, pilots=self.frame.pilots, cell=cell
            )

    @cached_property
    def slot(self) -> tuple[int, int]:
        """The samples of a frame and the items of its payload. A network with ideal knowledge
        shares out frames too, which then have no overhead."""
        if frame := self.frame_layout:
            return frame.symbols, frame.payload_items
        samples, items = self.granule
        count = max(self.frame.symbols // samples, 1)
        return count * samples, count * items

    @property
    def granule(self) -> tuple[int, int]:
        """The samples of one symbol of the waveform, and the items of bits that it carries."""
        ofdm = self.signals
        return (ofdm.period, len(ofdm.subcarriers)) if isinstance(ofdm, modem.Ofdm) else (1, 1)

    @cached_property
    def bits(self) -> int:
        """The lanes of the bits that go to the mapper."""
        signals = self.frame_layout.signals if self.frame_layout else self.signals
        return signals.largest.bits if isinstance(signals, modem.ModeSet) else signals.bits

    @cached_property
    def packing(self) -> modem.Packing | None:
        if not (codes := self.codes):
            return None
        if not (self.has_pilots or self.in_network):
            if not self.modulation.is_ofdm:
                return modem.Packing(codes, self.bits)
            # No codeword may keep to a few OFDM symbols, which clipping may spoil.
            items = -(-_OFDM_CODEWORDS * codes[0].length // self.bits)
            return modem.Packing(codes, self.bits, items + (items % _OFDM_CODEWORDS == 0))
        with blaming("frame", self.frame):
            packing = modem.Packing(codes, self.bits, self.slot[1])
            if mode := self.first_mode:
                packing.codewords(self._smallest_mode if self.adaptation.enabled else mode)
        return packing

    @cached_property
    def first_mode(self) -> modem.Mode | modem.Loading | None:
        modulation = self.modulation
        if not (self.adaptation.enabled or modulation.leds):
            return None
        rates = sorted(self.rates) if self.code.kind else [None]
        rate = self.code.rate if self.code.rate in rates else rates[0]
        if isinstance(self.signals, modem.Ofdm):
            return self.signals.uniform(rate)
        with blaming("modulation", modulation):
            for led in modulation.leds or ():
                checks.whole("leds", led, 0, self.count - 1)
            leds = modulation.leds or tuple(range(self.count))
            return modem.Mode(self._first_order, leds, rate, self._scheme)

    @property
    def rates(self) -> set[str]:
        return set(self.adaptation.rates) if self.adaptation.enabled else {self.code.rate}

    @cached_property
    def codes(self) -> tuple[modem.Code, ...]:
        with blaming("code", self.code):
            return self.code.build(sorted(self.rates))

    def mode_set(self, orders: tuple[int, ...], codes: tuple[modem.Code, ...]) -> modem.ModeSet:
        current_a, off_a = self.currents
        return modem.ModeSet(
            self.count, orders, current_a=current_a, off_a=off_a, codes=codes, scheme=self._scheme
        )

    def _built(self, current_a: Pair, off_a: float) -> modem.SignalSet | modem.Ofdm:
        modulation = self.modulation.model_copy(update={"off_a": off_a, "order": self._order})
        with blaming("modulation", modulation):
            if not modulation.is_ofdm:
                return modulation.build(self.count, current_a)
            modem.Ofdm(order=modulation.order)  # so that its order is blamed on its own section
        with blaming("ofdm", self.ofdm):
            return self.ofdm.build(modulation, self.count, current_a, self.adaptation.enabled)

    @property
    def _light_follows_mode(self) -> bool:
        """SMX's unused LEDs stay at the middle current, which may not give the others' mean."""
        modulation, leds = self.modulation, self.leds
        has_idle = self.adaptation.enabled or 0 < len(modulation.leds or ()) < self.count
        if modulation.is_ofdm or not has_idle:
            return False
        is_bent = leds.curve is not None and not leds.predistort
        return is_bent or not all(map(is_power_of_two, self._orders))

    @property
    def _scheme(self) -> str:
        return "flim" if self.modulation.scheme == "flim" else "smx"

    @property
    def _orders(self) -> tuple[int, ...]:
        if not self.adaptation.enabled:
            return (self.modulation.order,)
        more = self._scheme == "smx"  # which has no off state to count as a level
        return tuple(sorted({order + more for order in self.adaptation.orders}))

    @property
    def _first_order(self) -> int:
        return self.modulation.order if self.modulation.order in self._orders else self._orders[0]

    @property
    def _order(self) -> int:
        """A link that adapts may have inherited an order that its scheme does not have."""
        order = self.modulation.order
        if not self.adaptation.enabled or self.modulation.scheme == "flim":
            return order
        if not self.modulation.is_ofdm:
            return self._first_order
        is_qam = 2 <= order <= self.ofdm.max_order and is_power_of_two(order)
        return order if is_qam else _FIRST_QAM

    @property
    def _smallest_mode(self) -> modem.Mode | modem.Loading:
        if isinstance(ofdm := self.signals, modem.Ofdm):
            return modem.Loading([[2]] * len(ofdm.subcarriers))
        return modem.Mode(self._orders[0], (0,), None, self._scheme)

    def signal_set(self) -> modem.SignalSet:
        if isinstance(signals := self.signals, modem.Ofdm):
            raise InputError(
                f"this needs a signal set, and {signals.name.upper()} has none; set "
                "modulation.scheme to another, such as flim"
            )
        return signals
