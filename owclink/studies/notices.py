"""The blocks' warnings as a study reports them: added up, judged, and each kind said once."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from owclink.blocks.clipping import Clipping
from owclink.runtime.report import kind_of

Heard = tuple[tuple[str, int], ...]
"""Each kind of warning, and the number of runs that gave it."""

_HARMLESS_SHARE = 0.01
_MOST_KINDS = 100
_NAMED_PLACES = 3


class Notices(NamedTuple):
    """Each is the name of its source, a colon and a sentence."""

    warnings: tuple[str, ...] = ()
    """What may have spoilt the result."""
    notes: tuple[str, ...] = ()
    """Clipping that is too rare to matter beside the errors."""


def heard(warnings: Iterable[str]) -> Heard:
    """Those of one run."""
    return tuple((warning, 1) for warning in warnings)


def added(earlier: Heard, later: Heard) -> Heard:
    """Counts of clipping add up. Any other warning keeps the figures of its first run."""
    kinds = {kind_of(warning): (warning, runs) for warning, runs in earlier}
    for kind, (warning, runs) in {kind_of(each[0]): each for each in later}.items():
        if kind not in kinds:
            kinds[kind] = warning, runs
            continue
        first, before = kinds[kind]
        (name, old), (_, new) = _clipping(first), _clipping(warning)
        if old and new:
            both = Clipping(old.clipped + new.clipped, old.values + new.values, old.limits)
            first = f"{name}: {both}"
        kinds[kind] = first, before + runs
    return tuple(kinds.values())[:_MOST_KINDS]


def judged(found: Heard, wrong_symbols: int, taps: int, runs: int = 1) -> Notices:
    """Clipping is a note if it reaches few symbols beside the wrong ones, at ``taps`` a value.

    So the same count is a warning in a run with few errors, where it may be their cause.
    """
    warnings, notes = [], []
    for warning, count in found:
        name, clipping = _clipping(warning)
        if clipping and clipping.clipped * taps <= _HARMLESS_SHARE * wrong_symbols:
            notes.append(
                f"{name}: The count of values clipped to {clipping.limits.partition(';')[0]} is "
                f"{clipping.clipped:,}, which is few beside {wrong_symbols:,} wrong symbols."
            )
        elif runs == 1 or (clipping and count == runs):
            warnings.append(warning)
        else:
            whose = "those together" if clipping else "the first"
            warnings.append(f"{warning} [In {count:,} of {runs:,} runs; figures of {whose}]")
    return Notices(tuple(warnings), tuple(notes))


def merged(places: Sequence[tuple[str, Iterable[str]]], plural: str) -> tuple[str, ...]:
    """One line for each kind that the named places have, such as the points of a sweep."""
    kinds: dict[str, tuple[str, dict[int, str]]] = {}
    for index, (place, texts) in enumerate(places):
        for text in texts:
            kinds.setdefault(kind_of(text.partition(" [In ")[0]), (text, {}))[1][index] = place
    lines = []
    for text, where in kinds.values():
        first, *rest = where.values()
        shown = rest[: _NAMED_PLACES - 1] + ["…"] * (len(rest) >= _NAMED_PLACES)
        also = f"; likewise at {len(rest):,} more of the {len(places):,} {plural}: "
        tail = f" [At {first}{(also + '; '.join(shown)) * bool(rest)}]"
        lines.append(text + tail * (len(places) > 1))
    return tuple(lines)


def _clipping(warning: str) -> tuple[str, Clipping | None]:
    name, _, sentence = warning.partition(": ")
    return name, Clipping.read(sentence)
