"""The modes of an adaptive FLIM link: an order, and the LEDs that use it."""

from collections.abc import Iterable, Iterator
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property, lru_cache
from itertools import combinations, product

from owclink._support import checks
from owclink._support.frozen import set_fields
from owclink._support.records import LATER, record
from owclink.errors import InputError
from owclink.modem.coding.code import Code, checked_codes, checked_rate
from owclink.modem.signals.layouts import whole_bits
from owclink.modem.signals.schemes import CURRENT_A, Range, flim
from owclink.modem.signals.signals import MAX_LEVELS, SignalSet


@record
@dataclass(frozen=True)
class Mode:
    """FLIM of one order on some LEDs, numbered from 0. The others stay off.

    >>> mode = Mode(3, (0, 2))
    >>> print(mode, "carries", mode.bits)
    M=3 on LEDs 0, 2 carries 4
    """

    order: int
    leds: tuple[int, ...]
    rate: str | None = field(default=None, metadata=LATER)
    """Of the code, on a link that has one."""

    def __post_init__(self) -> None:
        set_fields(self, order=checks.whole("order", self.order, 1, MAX_LEVELS - 1))
        set_fields(self, leds=_ascending("leds", self.leds, 0, checks.MAX_LEDS - 1))
        if self.rate is not None:
            set_fields(self, rate=checked_rate(self.rate))

    @cached_property
    def bits(self) -> int:
        """Bits a symbol, those that a code adds included."""
        return whole_bits((self.order + 1) ** len(self.leds))

    def __str__(self) -> str:
        plural = "s" if len(self.leds) > 1 else ""
        rate = f" at rate {self.rate}" if self.rate else ""
        return f"M={self.order} on LED{plural} {', '.join(map(str, self.leds))}{rate}"


shared_mode = lru_cache(maxsize=4096)(Mode)


@dataclass(frozen=True)
class ModeSet:
    """Each of ``orders`` on each subset of the LEDs, with each of any ``codes``. It is iterable.

    >>> [str(mode) for mode in ModeSet(leds=2, orders=(1,))]
    ['M=1 on LED 0', 'M=1 on LED 1', 'M=1 on LEDs 0, 1']
    """

    leds: int = 4
    orders: tuple[int, ...] = (1, 3, 7)
    _: KW_ONLY
    current_a: Range = CURRENT_A
    off_a: float = 0.0
    codes: tuple[Code, ...] = ()

    def __post_init__(self) -> None:
        set_fields(self, leds=checks.whole("leds", self.leds, 1, checks.MAX_LEDS))
        set_fields(self, orders=_ascending("orders", self.orders, 1, MAX_LEVELS - 1))
        set_fields(self, current_a=checks.interval("current_a", self.current_a, 0))
        set_fields(self, codes=checked_codes(self.codes))
        for order in self.orders:  # flim refuses what it cannot build
            self.signals(Mode(order, self.largest.leds))

    def __iter__(self) -> Iterator[Mode]:
        for order, rate in product(self.orders, self._rates or (None,)):
            for count in range(1, self.leds + 1):
                for leds in combinations(range(self.leds), count):
                    yield Mode(order, leds, rate)

    def __contains__(self, mode: object) -> bool:
        if not isinstance(mode, Mode) or mode.rate not in (None, *self._rates):
            return False
        return mode.order in self.orders and mode.leds[-1] < self.leds

    @property
    def _rates(self) -> tuple[str | None, ...]:
        return tuple(code.rate for code in self.codes)

    @cached_property
    def largest(self) -> Mode:
        """The highest order on every LED."""
        return Mode(self.orders[-1], tuple(range(self.leds)))

    def signals(self, mode: Mode) -> SignalSet:
        """The signal set of a mode, with one lane for each of its LEDs."""
        if mode not in self:
            raise InputError(
                f"{mode} is not a mode of this link; use a Mode with an order out of "
                f"{list(self.orders)}, on LEDs numbered from 0 to {self.leds - 1}"
                + (f", and a rate out of {list(self._rates)}" if mode.rate else "")
            )
        return _flim(len(mode.leds), mode.order, current_a=self.current_a, off_a=self.off_a)


_flim = lru_cache(maxsize=256)(flim)  # a receiver asks for one in every frame


def _ascending(name: str, values: object, low: int, high: int) -> tuple[int, ...]:
    if not isinstance(values, Iterable):
        raise InputError(f"{name} must be a list of whole numbers, not {values!r}")
    numbers = sorted(checks.whole(f"each of {name}", value, low, high) for value in values)
    if not numbers or len(set(numbers)) < len(numbers):
        raise InputError(f"{name} must list at least one number, and none twice, not {numbers}")
    return tuple(numbers)
