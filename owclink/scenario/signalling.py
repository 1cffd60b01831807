"""The sections that describe what is sent, how it is detected and how it is judged."""

from collections.abc import Iterable
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from owclink import modem
from owclink.errors import InputError
from owclink.modem.coding.code import RATES, checked_rate
from owclink.scenario.rules import (
    NEEDS_PILOTS,
    OF_A_WALK,
    OF_PILOTS,
    File,
    Formerly,
    Needs,
    NoEffect,
    Replaces,
    of_stage,
)
from owclink.scenario.section import Count, NonNegative, Pair, Positive, Section, Share


def _rate(value: object) -> str:
    try:
        return checked_rate(value)
    except InputError:
        raise ValueError(f"it should be one of {', '.join(RATES)}") from None


_NEEDS_FLIM = Needs(
    lambda s: s.modulation.scheme == "flim" and not s.modulation.set_file,
    '{key} is for modulation.scheme = "flim" alone; set it to "none"',
)
_ENDS_ADAPTATION = Replaces("adaptation.enabled")
_OF_A_SCHEME = NoEffect(lambda s, _: s.modulation.set_file, "beside modulation.set_file")
_OF_ADAPTATION = NoEffect(lambda s, _: not s.adaptation.enabled, "unless adaptation.enabled = true")
_OF_A_CODE = NoEffect(lambda s, _: not s.code.kind, 'unless code.kind is "ldpc" or "convolutional"')
_Rate = Annotated[str, BeforeValidator(_rate)]


class Code(Section):
    """The error-correcting code, with its interleaver. The detector then gives soft bits."""

    kind: Literal["ldpc", "convolutional"] | None = None
    """"ldpc" for the codes of IEEE 802.11n, or "convolutional"; by default there is no code."""
    rate: Annotated[_Rate, _OF_A_CODE] = "1/2"
    """One of "1/2", "2/3", "3/4" and "5/6". A link that adapts only starts at it."""
    length: Annotated[Count, _OF_A_CODE] = 1944
    """The bits of a codeword: for LDPC, 648, 1296 or 1944."""
    iterations: Annotated[
        Count,
        _OF_A_CODE,
        NoEffect(lambda s, _: s.code.kind == "convolutional", "on a convolutional code"),
    ] = 20
    """The most that the LDPC decoder spends on a codeword."""

    def build(self, rates: Iterable[str]) -> tuple[modem.Code, ...]:
        """One for each of these rates; none if there is no code."""
        if self.kind == "ldpc":
            return tuple(modem.LdpcCode(rate, self.length, self.iterations) for rate in rates)
        return tuple(modem.ConvolutionalCode(rate, self.length) for rate in rates if self.kind)


class Modulation(Section):
    """The signal set."""

    scheme: Annotated[
        Literal["ssk", "gssk", "gssk2", "sm", "gsm", "gsm2", "smx", "flim", "rc", "ook", "pam"],
        Replaces("set_file"),
        _ENDS_ADAPTATION,
        _OF_A_SCHEME,
    ] = "flim"
    """One of ssk, gssk, gssk2, sm, gsm, gsm2, smx, flim, rc, ook and pam."""
    order: Annotated[
        Count,
        Replaces("set_file"),
        _ENDS_ADAPTATION,
        _OF_A_SCHEME,
        NoEffect(
            lambda s, _: s.modulation.scheme in ("ssk", "gssk", "gssk2", "ook"),
            "on {scenario.modulation.scheme}, with its one level",
        ),
    ] = 3
    """M: the number of levels of a lit LED."""
    active: Annotated[
        Count | None,
        _OF_A_SCHEME,
        NoEffect(
            lambda s, _: s.modulation.scheme not in ("gssk", "gsm", "gsm2"),
            "on {scenario.modulation.scheme}",
        ),
    ] = None
    """The lit LEDs of gssk, gsm and gsm2; by default half."""
    off_a: Annotated[NonNegative, _OF_A_SCHEME] = 0.0
    """I_0: the current of an LED that is off, from 0 to I_L."""
    leds: Annotated[
        Annotated[tuple[int, ...], Field(min_length=1)] | None,
        _ENDS_ADAPTATION,
        NEEDS_PILOTS,
        _NEEDS_FLIM,
    ] = None
    """The LEDs in use, numbered from 0, for FLIM with pilots; by default all."""
    set_file: Annotated[str | None, File(), _ENDS_ADAPTATION] = None
    """A set saved by modem.save_set, in place of the keys above."""

    def build(self, leds: int, current_a: Pair) -> modem.SignalSet:
        if self.set_file is None:
            return modem.scheme(
                self.scheme,
                leds,
                self.order,
                active=self.active,
                current_a=current_a,
                off_a=self.off_a,
            )
        signals = modem.load_set(self.set_file)
        if signals.leds != leds:
            raise InputError(f"set_file is for {signals.leds} LEDs, but there are {leds}")
        lit_a = signals.levels_a[signals.levels_a != signals.off_a]
        slack_a = 1e-9 * current_a[1]
        if lit_a.min() < current_a[0] - slack_a or lit_a.max() > current_a[1] + slack_a:
            raise InputError(
                f"set_file has currents from {lit_a.min():g} to {lit_a.max():g} A, which the LEDs "
                f"would clip to {list(current_a)}; widen leds.current_a"
            )
        return signals


class Receiver(Section):
    """Detection."""

    detector: Annotated[Literal["mmse", "zf", "ml"], of_stage("detector")] = "mmse"
    """One of mmse, zf and ml."""
    csi: Annotated[Literal["ideal", "pilots"], Replaces("adaptation.enabled", when="ideal")] = (
        "ideal"
    )
    """"ideal" tells the receiver the channel; with "pilots" it has to find out."""
    taps: Count = 1
    """Above 1, the length of an equaliser for a channel with memory."""
    tracking: Annotated[bool, Formerly(False), OF_PILOTS] = True
    """Whether the receiver follows the channel between pilots, by its own decisions."""


class Frame(Section):
    """The frames of a link with pilots."""

    symbols: Count = 20_000
    """The length with overhead, and so the spacing of the pilots."""
    pilots: Count | None = None
    """Pilot symbols a frame; by default 256, or more for many LEDs."""


class Adaptation(Section):
    """The receiver picks the FLIM order, the LEDs and any code's rate, and tells the transmitter.

    It needs pilots. Setting a scheme, an order, the LEDs or ideal knowledge turns off a preset's
    adaptation.
    """

    enabled: Annotated[bool, NEEDS_PILOTS, _NEEDS_FLIM] = False
    """Whether the link adapts. [modulation] is then only the mode in which it starts."""
    orders: Annotated[tuple[Count, ...], Field(min_length=1), _OF_ADAPTATION] = (1, 3, 7)
    """The orders to choose from. If modulation.order is not among them, the lowest starts."""
    rates: Annotated[tuple[_Rate, ...], Field(min_length=1), _OF_ADAPTATION, _OF_A_CODE] = RATES
    """The code's rates to choose from. If code.rate is not among them, the lowest starts."""
    latency_s: Annotated[Positive, _OF_ADAPTATION] = 2e-3
    """Of the feedback link."""
    loss: Annotated[Share, _OF_ADAPTATION] = 0.0
    """The share of feedback messages that are lost."""
    margin_db: Annotated[float, _OF_ADAPTATION] = 1.0
    """A mode is kept while it would meet its aim with this much more noise."""
    hysteresis_db: Annotated[float, _OF_ADAPTATION] = 1.0
    """A new mode needs this much margin on top."""


class Report(Section):
    """How a walk is judged."""

    ber_threshold: Annotated[
        float,
        Field(gt=0, lt=0.5),
        NoEffect(
            lambda s, walking: not (walking or s.adaptation.enabled),
            "on a link that neither walks nor adapts",
        ),
        NoEffect(lambda s, walking: s.code.kind and not walking, "on a coded link that stands"),
    ] = 1e-3
    """A stretch with a higher BER is an outage, and uncoded adaptation aims below it."""
    step_s: Annotated[Positive, OF_A_WALK] = 0.02
    """The length of a stretch: one row of the trace."""
