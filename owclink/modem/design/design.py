"""Choosing which vectors to send, and their labels.

The candidates are all the vectors that a set's scheme allows, or the rows of a user's table. Every
function gives the same set each time that it is called with the same arguments.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from owclink._support import checks
from owclink._support.arrays import Floats
from owclink.errors import InputError
from owclink.modem.ber.theory import union_bound
from owclink.modem.design import labels
from owclink.modem.detection.linear import check_signals, checked_channel, whitening
from owclink.modem.signals import schemes
from owclink.modem.signals.signals import MAX_TABLE_BITS, SignalSet, from_vectors

Rows = NDArray[np.intp]

MAX_CANDIDATES = 2**17
MAX_COMPARED = 2**12
"""The most vectors of which every pair is weighed."""
DIMMING_TOLERANCE = 0.01
DIMMING_ATTEMPTS = 32


def least_power(signals: SignalSet, *, bits: int | None = None) -> SignalSet:
    """The ``2**bits`` candidates with the least ``E‖s‖²``; by default as many as ``signals`` has.

    >>> from owclink import modem
    >>> round(least_power(modem.flim(leds=2, order=1), bits=1).power, 6)
    0.32
    """
    candidates = _candidates(signals, MAX_CANDIDATES)
    count = 2 ** _checked_bits(signals, bits, len(candidates))
    rows = _ascending(candidates, (candidates**2).sum(axis=1))[:count]
    return _labelled_by_nearness(candidates[rows], signals, "least-power")


def dimmed(signals: SignalSet, mean_a: float, *, bits: int | None = None) -> SignalSet:
    """A subset whose mean current, over LEDs and symbols, is within 1% of ``mean_a``.

    It has ``bits`` bits, or by default the most that reach the target. The search starts from
    vectors of like total current, which keeps flicker low.

    >>> from owclink import modem
    >>> signals = dimmed(modem.flim(leds=4, order=3), mean_a=0.3)
    >>> signals.bits, round(float(signals.mean.mean()), 3)
    (6, 0.3)
    """
    candidates = _candidates(signals, MAX_CANDIDATES)
    mean_a = checks.positive("mean_a", mean_a)
    most = _checked_bits(signals, bits, len(candidates))
    candidates = candidates[_ascending(candidates, candidates.mean(axis=1))]
    brightness = candidates.mean(axis=1)
    misses = []
    for size in range(most, 0, -1) if bits is None else [most]:
        rows = _with_mean(brightness, 2**size, mean_a)
        reached = brightness[rows].mean()
        if abs(reached - mean_a) <= DIMMING_TOLERANCE * mean_a:
            return _labelled_by_nearness(candidates[rows], signals, "dimmed")
        misses.append((abs(reached - mean_a), size, reached))
    _, size, reached = min(misses)
    raise InputError(
        f"no subset of {signals.name} was found with a mean current within 1% of {mean_a:g} A; the "
        f"nearest has {reached:.4g} A, with bits = {size}. Ask for that, or use fewer bits, more "
        "levels, or another current_a or off_a"
    )


def least_error(
    gain: ArrayLike, signals: SignalSet, noise_variance: ArrayLike, *, bits: int | None = None
) -> SignalSet:
    """A subset and labels with a low `union_bound` on this channel, at this noise.

    The search is local: it drops the most easily confused vector until ``2**bits`` are left, then
    exchanges vectors and labels while that helps. With as many bits as ``signals``, which is the
    default, the bound is never higher than that of ``signals``.
    """
    columns = _whitened_columns(gain, signals, noise_variance)
    candidates = _candidates(signals, MAX_COMPARED)
    bits = _checked_bits(signals, bits, len(candidates))
    chances = _log_confusion(candidates @ columns)
    kept = _exchange(chances, _drop_worst(chances, 2**bits))
    subsets = [candidates[kept]]
    if bits == signals.bits and not kept.all():
        subsets.append(signals.vectors())
    designs = [_labelled(vectors, vectors @ columns, signals, "least-error") for vectors in subsets]
    return min(designs, key=lambda design: union_bound(gain, design, noise_variance))


def optimise_labels(gain: ArrayLike, signals: SignalSet, noise_variance: ArrayLike) -> SignalSet:
    """The same vectors, relabelled to lower the `union_bound` on this channel, at this noise.

    The search is local, and the bound never rises.
    """
    columns = _whitened_columns(gain, signals, noise_variance)
    _check_size(signals, 2**signals.bits, MAX_COMPARED)
    vectors = signals.vectors()
    return _labelled(vectors, vectors @ columns, signals, "relabelled")


def _whitened_columns(gain: ArrayLike, signals: SignalSet, noise_variance: ArrayLike) -> Floats:
    matrix, variances = checked_channel(gain, signals, noise_variance)
    return matrix.T * whitening(matrix, signals, variances)


def _candidates(signals: SignalSet, limit: int) -> Floats:
    check_signals(signals)
    recipe = signals._recipe
    _check_size(signals, schemes.alphabet_size(recipe) if recipe else 2**signals.bits, limit)
    return schemes.alphabet(recipe) if recipe else signals.vectors()


def _check_size(signals: SignalSet, count: int, limit: int) -> None:
    if count > limit:
        raise InputError(
            f"this design would weigh {count:,} vectors of {signals.name}, and its limit is "
            f"{limit:,}; use fewer LEDs or levels"
        )


def _checked_bits(signals: SignalSet, bits: int | None, candidates: int) -> int:
    most = min(candidates.bit_length() - 1, MAX_TABLE_BITS)
    return checks.whole("bits", signals.bits if bits is None else bits, 1, most)


def _ascending(vectors: Floats, measure: Floats) -> Rows:
    """Rows by ``measure``. Among equals a vector is next to its rotations, to load LEDs evenly."""
    leds = vectors.shape[1]
    probe = np.cos(np.arange(1, leds + 1) ** 2)  # any weights with no pattern will do
    family = np.min([vectors @ np.roll(probe, shift) for shift in range(leds)], axis=0)
    return np.lexsort(((family / vectors.max()).round(10), (measure / measure.max()).round(10)))


def _with_mean(ascending: Floats, count: int, target: float) -> Rows:
    """``count`` rows with a mean near ``target``: a run of neighbours, mended by exchanges."""
    sums = np.append(0, np.cumsum(ascending))
    means = (sums[count:] - sums[:-count]) / count
    starts = np.unique(means.round(12), return_index=True)[1]
    starts = starts[np.abs(means[starts] - target).argsort(kind="stable")]
    attempts = []
    for start in starts[: DIMMING_ATTEMPTS if means[0] < target < means[-1] else 1]:
        rows = _exchange_towards(ascending, np.arange(start, start + count), target)
        attempts.append((abs(ascending[rows].mean() - target), rows))
        if attempts[-1][0] <= DIMMING_TOLERANCE * target:
            break
    return min(attempts, key=lambda attempt: attempt[0])[1]


def _exchange_towards(ascending: Floats, rows: Rows, target: float) -> Rows:
    """Exchanges one row for another while that brings their mean nearer to ``target``."""
    kept = np.zeros(len(ascending), bool)
    kept[rows] = True
    while not kept.all():
        inside, outside = np.flatnonzero(kept), np.flatnonzero(~kept)
        lacking = len(rows) * target - ascending[inside].sum()
        wanted = ascending[inside] + lacking
        above = np.searchsorted(ascending[outside], wanted)
        options = outside[np.clip([above - 1, above], 0, len(outside) - 1)]
        misses = np.abs(ascending[options] - wanted)
        side, row = np.unravel_index(misses.argmin(), misses.shape)
        if misses[side, row] >= abs(lacking) - 1e-9 * target:
            break
        kept[inside[row]], kept[options[side, row]] = False, True
    return np.flatnonzero(kept)


def _log_confusion(points: Floats) -> Floats:
    """``log Q(distance / 2)`` for each pair. As logarithms they do not vanish at high SNR."""
    from scipy.spatial.distance import pdist, squareform
    from scipy.special import log_ndtr

    chances: Floats = squareform(log_ndtr(-pdist(points) / 2))
    np.fill_diagonal(chances, -np.inf)
    return chances


def _drop_worst(chances: Floats, count: int) -> NDArray[np.bool_]:
    """Which vectors are left after dropping the most easily confused, one at a time."""
    kept = np.ones(len(chances), bool)
    load = summed = np.logaddexp.reduce(chances, axis=1)
    for _ in range(len(chances) - count):
        worst = int(np.where(kept, load, -np.inf).argmax())
        kept[worst] = False
        share = np.exp(np.minimum(chances[worst] - load, -1e-12))
        load = load + np.log1p(-share)
        # Subtraction loses digits, so a load that has fallen far is summed afresh.
        stale = np.flatnonzero(kept & ((load < summed - 10) | (share > 0.999)))
        load[stale] = summed[stale] = np.logaddexp.reduce(chances[np.ix_(stale, kept)], axis=1)
    return kept


def _exchange(chances: Floats, kept: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Exchanges a kept vector for a dropped one while that lowers the summed confusion."""
    if kept.all():
        return kept
    confusion = np.exp(np.minimum(chances - chances[np.ix_(kept, kept)].max(), 15))
    for _ in range(len(kept)):
        inside, outside = np.flatnonzero(kept), np.flatnonzero(~kept)
        load = confusion @ kept
        change = load[outside] - confusion[np.ix_(inside, outside)] - load[inside, None]
        row, column = np.unravel_index(change.argmin(), change.shape)
        if change[row, column] > -1e-6:
            break
        kept[inside[row]], kept[outside[column]] = False, True
    return kept


def _labelled_by_nearness(vectors: Floats, signals: SignalSet, purpose: str) -> SignalSet:
    """Labels for no channel in particular: as if each LED were seen alone, with equal noise."""
    sigma = np.diff(signals.levels_a).min() / 2
    return _labelled(vectors, vectors / sigma, signals, purpose)


def _labelled(vectors: Floats, points: Floats, signals: SignalSet, purpose: str) -> SignalSet:
    """``vectors``, labelled for a receiver that sees them as ``points`` in unit noise."""
    starts = [labels.by_halving(vectors / vectors.max())]
    if len(vectors) == 2**signals.bits:
        starts.insert(0, _inherited_labels(vectors, signals))
    chosen = starts[0]
    if len(vectors) <= MAX_COMPARED:
        chances = _log_confusion(points)
        chances -= chances.max()
        chosen = labels.improve(np.exp(chances, out=chances), starts)
    name = f"{signals.name}-{purpose}"
    return from_vectors(vectors[np.argsort(chosen)], name=name, off_a=signals.off_a)


def _inherited_labels(vectors: Floats, signals: SignalSet) -> labels.Labels:
    """A vector of ``signals`` keeps its label, and the others take those that are left."""
    known = {vector.tobytes(): label for label, vector in enumerate(signals.vectors())}
    inherited = np.array([known.get(vector.tobytes(), -1) for vector in vectors], np.int64)
    inherited[inherited < 0] = np.setdiff1d(np.arange(len(vectors)), inherited)
    return inherited
