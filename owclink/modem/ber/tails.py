"""The exact BER of a slicer that meets echoes, and noise whose variance follows the symbols.

An output is ``X = Σ c δ + n``. Each δ is an LED's current at some lag, less its mean, and ``n`` is
Gaussian with the variance ``v + Σ d δ``. There are too many patterns to sum over, but the δ are
independent, so ``M(u) = E exp(u X)`` is ``exp(u² v / 2)`` times the product of the means of
``exp((u c + u² d / 2) δ)``. The chance that ``X > θ`` is the integral of ``M(u) exp(−u θ) / u``
over ``2πi`` along any vertical line right of 0. Through the saddle point, a few steps give it.
"""

import cmath
import math

import numpy as np

from owclink._support.arrays import Floats
from owclink._support.compiled import Matrix, Vector, kernel, subroutine
from owclink.errors import InputError

MAX_TERMS = 2**24
"""The most pairs of levels, times echoes, times LEDs: some seconds."""
_MAX_STEPS = 20_000
_DEPTH = 25.0  # what the integral leaves out is exp(-25) of its largest term
_FAINT = 0.01  # as Gaussian noise, a term this far below it moves a BER of 1e-9 by under 1e-4


def slicer_errors(
    response: Floats,
    swelling: Floats,
    variances: Floats,
    means: Floats,
    main: int,
    levels: Floats,
    costs: Floats,
) -> float:
    """Bit errors a symbol, for ``c = response`` and ``d = swelling``, both ``[out, led, lag]``.

    ``variances`` and ``means`` are each output's, ``main`` is the lag of the symbol that is being
    decided, and ``costs`` are the set's ``bit_distances``.
    """
    if response.size * len(levels) ** 2 > MAX_TERMS:
        raise InputError(
            "this set and channel have too many levels and echoes for the exact method; use the "
            "method importance or montecarlo"
        )
    swings, edges = levels - levels.mean(), (levels[1:] + levels[:-1]) / 2
    span, total = levels[-1] - levels[0], 0.0
    for led, variance in enumerate(variances):
        own = led * response.shape[2] + main
        terms = np.column_stack([response[led].ravel(), swelling[led].ravel()])
        (gain, swell), terms = terms[own], np.delete(terms, own, axis=0)
        faint = (span * np.abs(terms) <= [_FAINT * variance**0.5, _FAINT**2 * variance]).all(axis=1)
        steady = variance + swings.var() * (terms[faint, 0] ** 2).sum()
        centres, spreads = means[led] + gain * swings, steady + swell * swings
        total += _errors(terms[~faint], swings, centres, spreads, edges, costs[led])
    if math.isnan(total):
        raise InputError(
            "echoes close the eye, and there is next to no noise, so the exact method does not "
            "converge; use the method montecarlo"
        )
    return total


@kernel
def _errors(
    terms: Matrix, swings: Vector, centres: Vector, variances: Vector, edges: Vector, costs: Matrix
) -> float:
    """Of one LED. Each threshold crossed adds its change in cost."""
    total = 0.0
    for sent in range(len(swings)):
        for way in (-1, 1):
            level, first = sent, 0.0
            while 0 <= level + way < len(swings):
                room = way * (edges[min(level, level + way)] - centres[sent])
                if room >= 0:
                    chance = _tail(terms, swings, way, variances[sent], room)
                else:
                    chance = 1 - _tail(terms, swings, -way, variances[sent], -room)
                total += (costs[sent, level + way] - costs[sent, level]) * chance
                level, first = level + way, max(first, chance)
                if not chance > 1e-9 * first:
                    break
    return total / len(swings)


@subroutine
def _tail(terms: Floats, swings: Floats, way: int, variance: float, room: float) -> float:
    """The chance that ``way · X > room``, or NaN if that would take too many steps."""
    reach, least, most, power = 0.0, variance, variance, variance
    for c, d in terms:
        reach += max(way * c * swings[0], way * c * swings[-1])
        least += min(d * swings[0], d * swings[-1])
        most += max(d * swings[0], d * swings[-1])
        power += (c * swings[0]) ** 2
    if room - reach > 39 * math.sqrt(most):
        return 0.0
    if least <= 0:
        return math.nan

    u, factor = (room + math.sqrt(room**2 + 4 * power)) / (2 * power), 2.0
    peak = _log_term(terms, swings, way, variance, room, complex(u)).real
    while factor > 1.02:
        for trial in (u * factor, u / factor):
            height = _log_term(terms, swings, way, variance, room, complex(trial)).real
            if height < peak:
                u, peak = trial, height
                break
        else:
            factor = math.sqrt(factor)
    chernoff = peak + math.log(u)
    if chernoff < -700:
        return 0.0

    # A step h adds the tails at room ± 2π / h, weighted by exp(± 2π u / h). Both are to vanish.
    beyond = _log_term(terms, swings, way, variance, room, complex(2 * u)).real + math.log(2 * u)
    step = 2 * math.pi * u / (max(beyond, 0.0) - min(chernoff, 0.0) + _DEPTH)
    steps = math.sqrt(2 * _DEPTH / least) / step
    total, quiet = 0.5, 0
    for k in range(1, int(min(steps, _MAX_STEPS)) + 2):
        term = cmath.exp(_log_term(terms, swings, way, variance, room, complex(u, k * step)) - peak)
        total += term.real
        quiet = quiet + 1 if abs(term) < 1e-7 else 0
    if steps > _MAX_STEPS and quiet < _MAX_STEPS // 2:
        return math.nan
    return max(total, 0.0) * step / math.pi * math.exp(peak)


@subroutine
def _log_term(
    terms: Floats, swings: Floats, way: int, variance: float, room: float, u: complex
) -> complex:
    """The logarithm of ``M(u) exp(−u room) / u``."""
    total = u * u * variance / 2 - u * room - cmath.log(u)
    for c, d in terms:
        rate = way * u * c + u * u * d / 2
        largest, mean = max(rate.real * swings[0], rate.real * swings[-1]), 0j
        for swing in swings:
            mean += cmath.exp(rate * swing - largest)
        total += largest + cmath.log(mean / len(swings) + 1e-300)
    return total
