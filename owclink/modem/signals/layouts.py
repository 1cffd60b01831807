"""Which vectors a scheme sends by default, and their labels. Saved results depend on both."""

from collections.abc import Iterator
from itertools import accumulate
from math import comb
from typing import NamedTuple

from owclink.modem.signals.signals import Labelling
from owclink.modem.signals.trellis import Edge, Trellis, grow


def whole_bits(count: int) -> int:
    return count.bit_length() - 1


def is_power_of_two(count: int) -> bool:
    return count.bit_count() == 1


def independent(leds: int, levels: int) -> tuple[Trellis, Labelling]:
    """Every LED takes any level.

    Unless ``levels`` is a power of two, the LEDs form the smallest groups that lose no bit, so
    that a wrong level spoils only its group's bits. A group keeps the vectors with the least sum
    of level indices, and Gray-labels them in an order that snakes from neighbour to neighbour.
    """
    if is_power_of_two(levels):
        edges = [Edge(level, None, 0) for level in range(levels)]
        return grow(leds, levels, None, lambda *_: edges), Labelling(per_led=True)

    sizes = _group_sizes(leds, levels)
    later_in_group = [later for size in sizes for later in reversed(range(size))]
    shells = [[1]]  # shells[n][total]: how many vectors of n LEDs have that sum of indices
    for n in range(1, max(sizes) + 1):
        totals = range(n * (levels - 1) + 1)
        shells.append([sum(shells[-1][max(0, t - levels + 1) : t + 1]) for t in totals])

    def whole_group(size: int) -> _Budget:
        wanted = 2 ** whole_bits(levels**size)
        total, reached = next(p for p in enumerate(accumulate(shells[size])) if p[1] >= wanted)
        return _Budget(total, wanted - reached + shells[size][total], descending=False)

    def within_budget(led: int, budget: _Budget | None) -> list[Edge]:
        later = later_in_group[led]
        total, ties, descending = budget or whole_group(later + 1)
        shell, edges = shells[later], []
        for level in range(min(levels, total + 1)):
            left = min(total - level, len(shell))
            kept = min(ties, shell[left]) if left < len(shell) else 0
            ties -= kept
            if left or kept:
                rest = _Budget(left, kept, descending ^ (level % 2 == 1))
                edges.append(Edge(level, rest if later else None))
        return edges[::-1] if descending else edges

    mask = _gray_mask([whole_bits(levels**size) for size in sizes])
    return grow(leds, levels, None, within_budget), Labelling(gray_mask=mask, groups=tuple(sizes))


class _Budget(NamedTuple):
    """The rest of a group: every vector that sums to less than ``total``, and ``ties`` at it."""

    total: int
    ties: int
    descending: bool


def _group_sizes(leds: int, levels: int) -> list[int]:
    def merit(sizes: list[int]) -> tuple[int, int, list[int]]:
        bits = sum(whole_bits(levels**size) for size in sizes)
        return bits, -sum(size**2 for size in sizes), sizes

    best: list[list[int]] = [[]]
    for n in range(1, leds + 1):
        best.append(max(([size, *best[n - size]] for size in range(1, n + 1)), key=merit))
    return best[leds]


def patterned(leds: int, active: int, order: int, *, shared: bool) -> tuple[Trellis, Labelling]:
    """``active`` LEDs are lit, each at its own level or all at a ``shared`` one.

    The rank is the pattern's number and then the levels, in LED order. As few patterns are used as
    will do. At each LED they divide between lit and off in the same proportion as all patterns
    do, which spreads the load; a tie goes to lit if the lit LEDs' numbers have an even sum.
    """
    stride = order if shared else order**active
    bits = whole_bits(comb(leds, active) * stride)
    patterns = -(-(2**bits) // stride)
    first_lit = 1 if active < leds else 0  # level 0 is off, unless no LED ever is

    def edges(led: int, rest: _Rest) -> Iterator[Edge]:
        remaining = leds - led
        lit = (2 * rest.patterns * rest.lit + remaining - rest.parity) // (2 * remaining)
        off = rest.patterns - lit
        weight = 1 if shared else order ** max(rest.lit - 1, 0)
        for digit in range(order) if rest.digit is None else [rest.digit]:
            step = digit * weight if rest.digit is None else 0
            # Patterns with this LED off come last, so the last pattern is lit only if none is off.
            quota = weight if off else min(max(rest.quota - step, 0), weight)
            if lit > 1 or (lit and quota):
                held = digit if shared and rest.lit > 1 else None
                later = _Rest(rest.lit - 1, lit, quota, held, (rest.parity + led) % 2)
                yield Edge(first_lit + digit, later, step)
        if off > 1 or (off and rest.quota):
            yield Edge(0, rest._replace(patterns=off), lit * stride)

    root = _Rest(active, patterns, 2**bits - (patterns - 1) * stride, None, 0)
    fields = [whole_bits(order)] * (1 if shared else active) if is_power_of_two(order) else [bits]
    labelling = Labelling(gray_mask=_gray_mask(fields), stride=stride)
    return grow(leds, first_lit + order, root, edges), labelling


class _Rest(NamedTuple):
    """What is left for the later LEDs to do."""

    lit: int
    patterns: int
    quota: int
    """How many combinations of levels the last of these patterns keeps."""
    digit: int | None
    """The shared level, once it is chosen."""
    parity: int
    """Of the sum of the numbers of the LEDs lit so far."""


def _gray_mask(widths: list[int]) -> int:
    """The mask that Gray-codes the lowest bits of a rank in separate fields of these widths."""
    mask = 0
    for width in widths:
        mask = mask << width | (2**width - 1) >> 1
    return mask
