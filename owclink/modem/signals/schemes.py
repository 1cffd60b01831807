"""The modulation schemes.

A lit LED takes one of ``order`` levels, evenly spaced over ``current_a = (I_L, I_U)``; a single
level is ``I_U``. An LED that is off carries ``off_a``, the zero symbol ``I_0``.
"""

from functools import lru_cache
from itertools import combinations, product
from math import comb
from typing import NamedTuple

import numpy as np

from owclink._support import checks
from owclink._support.arrays import Floats
from owclink.errors import InputError
from owclink.modem.signals import layouts
from owclink.modem.signals.signals import MAX_LEVELS, Recipe, SignalSet

Range = tuple[float, float]

CURRENT_A = (0.5, 0.8)
MAX_JOINT_BITS = 62
"""The most bits a symbol where labels are not per LED: a rank must fit in one machine word."""


class _Family(NamedTuple):
    lit: str
    """How many LEDs are lit: "one", "active", "any" or "all"."""
    levels: str
    """Whether lit LEDs have a "single" level, a "shared" one, or each its "own"."""
    default_order: int = 1


_FAMILIES = {
    "ssk": _Family("one", "single"),
    "gssk": _Family("active", "single"),
    "gssk2": _Family("any", "single"),
    "sm": _Family("one", "own", 4),
    "gsm": _Family("active", "shared", 4),
    "gsm2": _Family("active", "own", 4),
    "smx": _Family("all", "own", 4),
    "flim": _Family("any", "own", 3),
    "rc": _Family("all", "shared", 4),
}

SCHEMES = tuple(_FAMILIES)
"""The distinct schemes that `scheme` knows."""

_FAMILIES |= {"ook": _FAMILIES["gssk2"], "pam": _FAMILIES["smx"]}


def scheme(
    name: str,
    leds: int = 4,
    order: int | None = None,
    *,
    active: int | None = None,
    current_a: Range = CURRENT_A,
    off_a: float = 0.0,
) -> SignalSet:
    """The scheme of that name, which is one of `SCHEMES`, ``"ook"`` or ``"pam"``.

    A scheme with no use for ``order`` or ``active`` ignores it, so that one description serves a
    comparison of several. ``None`` is the scheme's own default.

    >>> [scheme(name, leds=4, order=4).bits for name in SCHEMES]
    [2, 2, 4, 4, 4, 6, 8, 9, 2]
    """
    family = _FAMILIES[checks.one_of("scheme", name, _FAMILIES)]
    leds = checks.whole("leds", leds, 1, checks.MAX_LEDS)
    if order is None or family.levels == "single":
        order = family.default_order
    if family.lit != "active":
        active = None
    elif active is None:
        active = max(1, leds // 2)
    else:
        active = checks.whole(f"active (the lit LEDs out of {leds})", active, 1, leds)
    current_a = checks.interval("current_a", current_a, 0)
    off_a = checks.number("off_a", off_a, 0)
    if off_a > current_a[0]:
        raise InputError(
            f"off_a must lie between 0 and the lowest lit current, {current_a[0]:g}, not {off_a:g}"
        )
    order = checks.whole("order", order, 1, MAX_LEVELS)
    return _build(Recipe(name, leds, order, active, current_a, off_a))


def ssk(leds: int = 4, *, current_a: Range = CURRENT_A, off_a: float = 0.0) -> SignalSet:
    """Space shift keying: one LED is lit, at one level. ``⌊log2 leds⌋`` bits."""
    return scheme("ssk", leds, current_a=current_a, off_a=off_a)


def gssk(
    leds: int = 4, *, active: int | None = None, current_a: Range = CURRENT_A, off_a: float = 0.0
) -> SignalSet:
    """Generalised SSK: ``active`` LEDs (by default half) are lit, at one level.

    ``⌊log2 K⌋`` bits, where ``K = binomial(leds, active)``.
    """
    return scheme("gssk", leds, active=active, current_a=current_a, off_a=off_a)


def gssk2(leds: int = 4, *, current_a: Range = CURRENT_A, off_a: float = 0.0) -> SignalSet:
    """GSSK-II at a duty cycle of 1: any LEDs are lit, at one level. ``leds`` bits."""
    return scheme("gssk2", leds, current_a=current_a, off_a=off_a)


def sm(
    leds: int = 4, order: int = 4, *, current_a: Range = CURRENT_A, off_a: float = 0.0
) -> SignalSet:
    """Spatial modulation: one LED is lit, at any level. ``⌊log2(leds · order)⌋`` bits."""
    return scheme("sm", leds, order, current_a=current_a, off_a=off_a)


def gsm(
    leds: int = 4,
    order: int = 4,
    *,
    active: int | None = None,
    current_a: Range = CURRENT_A,
    off_a: float = 0.0,
) -> SignalSet:
    """Generalised SM: ``active`` LEDs (by default half) are lit, all at the same level.

    ``⌊log2(K · order)⌋`` bits, where ``K = binomial(leds, active)``.
    """
    return scheme("gsm", leds, order, active=active, current_a=current_a, off_a=off_a)


def gsm2(
    leds: int = 4,
    order: int = 4,
    *,
    active: int | None = None,
    current_a: Range = CURRENT_A,
    off_a: float = 0.0,
) -> SignalSet:
    """GSM-II: ``active`` LEDs (by default half) are lit, each at its own level.

    ``⌊log2(K · order**active)⌋`` bits, where ``K = binomial(leds, active)``.
    """
    return scheme("gsm2", leds, order, active=active, current_a=current_a, off_a=off_a)


def smx(
    leds: int = 4, order: int = 4, *, current_a: Range = CURRENT_A, off_a: float = 0.0
) -> SignalSet:
    """Spatial multiplexing: all LEDs are lit, each at its own level. ``⌊leds log2 order⌋`` bits."""
    return scheme("smx", leds, order, current_a=current_a, off_a=off_a)


def flim(
    leds: int = 4, order: int = 3, *, current_a: Range = CURRENT_A, off_a: float = 0.0
) -> SignalSet:
    """Flexible LED index modulation: each LED is off or at its own level.

    ``⌊leds · log2(order + 1)⌋`` bits.

    >>> signals = flim(leds=4, order=3)
    >>> signals.bits, signals.levels_a.tolist(), round(signals.power, 4)
    (8, [0.0, 0.5, 0.65, 0.8], 1.3125)
    """
    return scheme("flim", leds, order, current_a=current_a, off_a=off_a)


def rc(
    leds: int = 4, order: int = 4, *, current_a: Range = CURRENT_A, off_a: float = 0.0
) -> SignalSet:
    """Repetition coding: all LEDs are lit, at the same level. ``⌊log2 order⌋`` bits."""
    return scheme("rc", leds, order, current_a=current_a, off_a=off_a)


def ook(leds: int = 4, *, current_a: Range = CURRENT_A, off_a: float = 0.0) -> SignalSet:
    """On-off keying, with a bit of its own on each LED. It is `gssk2` by its usual name."""
    return scheme("ook", leds, current_a=current_a, off_a=off_a)


def pam(
    leds: int = 4, order: int = 4, *, current_a: Range = CURRENT_A, off_a: float = 0.0
) -> SignalSet:
    """Pulse amplitude modulation on each LED, as in `smx`. For one level on all LEDs, see `rc`.

    >>> pam(leds=1, order=4, current_a=(0, 0.75)).levels_a.tolist()
    [0.0, 0.25, 0.5, 0.75]
    """
    return scheme("pam", leds, order, current_a=current_a, off_a=off_a)


def alphabet_size(recipe: Recipe) -> int:
    """How many vectors the scheme allows, before a power of two of them is chosen."""
    lit = _lit(recipe)
    if lit is None:
        return int((recipe.order + 1) ** recipe.leds)
    return int(comb(recipe.leds, lit) * recipe.order ** (1 if _is_shared(recipe) else lit))


def alphabet(recipe: Recipe) -> Floats:
    """Those vectors, ``(alphabet_size, leds)``."""
    lit, levels = _lit(recipe), _levels(recipe)
    if lit is None:
        return np.array(list(product(levels, repeat=recipe.leds)))
    free = 1 if _is_shared(recipe) else lit
    currents = np.array(list(product(levels[-recipe.order :], repeat=free)))
    patterns = list(combinations(range(recipe.leds), lit))
    vectors = np.full((len(patterns), len(currents), recipe.leds), recipe.off_a)
    for block, pattern in zip(vectors, patterns, strict=True):
        block[:, pattern] = currents
    return vectors.reshape(-1, recipe.leds)


@lru_cache(maxsize=64)
def _build(recipe: Recipe) -> SignalSet:
    name, leds, order = recipe.name, recipe.leds, recipe.order
    bits = layouts.whole_bits(alphabet_size(recipe))
    if bits == 0:
        raise InputError(
            f"{name} with leds = {leds} and order = {order} has one vector, so it carries no bits; "
            "use more LEDs or levels, or light fewer of the LEDs"
        )
    lit, levels = _lit(recipe), _levels(recipe)
    independent = lit is None or leds == 1 or (lit == leds and not _is_shared(recipe))
    if bits > MAX_JOINT_BITS and not (independent and layouts.is_power_of_two(len(levels))):
        raise InputError(
            f"{name} with leds = {leds} and order = {order} has {bits} bits a symbol, and the "
            f"limit is {MAX_JOINT_BITS} unless each LED carries whole bits of its own; use fewer "
            "LEDs or levels, or flim with order 1, 3, 7..., or smx with order 2, 4, 8..."
        )
    if independent or lit is None:
        trellis, labelling = layouts.independent(leds, len(levels))
    else:
        trellis, labelling = layouts.patterned(leds, lit, order, shared=_is_shared(recipe))
    return SignalSet(name, bits, levels, recipe.off_a, trellis, labelling, recipe)


def _lit(recipe: Recipe) -> int | None:
    """How many LEDs are lit, or ``None`` for any number."""
    counts = {"one": 1, "active": recipe.active, "any": None, "all": recipe.leds}
    return counts[_FAMILIES[recipe.name].lit]


def _is_shared(recipe: Recipe) -> bool:
    return _FAMILIES[recipe.name].levels == "shared"


def _levels(recipe: Recipe) -> Floats:
    lower, upper = recipe.current_a
    levels = np.linspace(lower, upper, recipe.order) if recipe.order > 1 else np.array([upper])
    if _lit(recipe) != recipe.leds:
        checks.whole("order", recipe.order, 1, MAX_LEVELS - 1)
        if recipe.off_a == levels[0]:
            raise InputError(
                f"off_a and the lowest lit current are both {lower:g} A, so no receiver could tell "
                "off from lit; lower off_a, raise current_a's lower end, or use order = 1"
            )
        levels = np.append(recipe.off_a, levels)
    if not (np.diff(levels) > 0).all():
        raise InputError(f"current_a is too narrow for {recipe.order} distinct levels; widen it")
    return levels
