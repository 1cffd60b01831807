"""Linear equalisers: the matrices ``F`` with which ``F y`` estimates the currents.

Both come from a Jacobi singular value decomposition. The textbook formulas square the condition
number, which leaves no correct digit at 1e8.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from owclink._support import checks
from owclink._support.arrays import Floats
from owclink._support.compiled import Matrix, MatrixOut, Vector, VectorOut, kernel, subroutine
from owclink._support.covariance import compact, root_of
from owclink.errors import InputError
from owclink.modem.signals.signals import SignalSet

RANK_TOLERANCE = 1e-14
"""A singular value below this share of the matrix's norm is taken for rounding error."""
MAX_SWEEPS = 60  # ten are enough in practice


def mmse_filter(gain: ArrayLike, signals: SignalSet, noise_variance: ArrayLike) -> Floats:
    """``F = R Hᵀ (H R Hᵀ + N)⁺``, ``(leds, photodiodes)``, which minimises ``E‖F y − s‖²``.

    ``gain`` is ``H[photodiode, led]``, ``R`` the set's autocorrelation, and ``N`` the noise's
    covariance. ``noise_variance`` is that matrix, or one value, or one a photodiode. Any rank and
    zero noise are fine.

    >>> from owclink import modem
    >>> mmse_filter([[2.0]], modem.flim(leds=1), noise_variance=0).round(12)
    array([[0.5]])
    """
    matrix, variances, rotation = decorrelated_channel(gain, signals, noise_variance)
    return _filter("mmse", matrix, signals._root, variances, rotation)


def zf_filter(gain: ArrayLike, signals: SignalSet, noise_variance: ArrayLike) -> Floats:
    """Zero forcing, ``(leds, photodiodes)``: of all ``F`` with ``F H = H⁺ H``, the least noisy.

    That is ``(Hᵀ N⁻¹ H)⁺ Hᵀ N⁻¹``, and the pseudo-inverse ``H⁺`` when the noise is equal. The
    arguments are those of `mmse_filter`.
    """
    matrix, variances, rotation = decorrelated_channel(gain, signals, noise_variance)
    return _filter("zf", matrix, signals._root, variances, rotation)


def equaliser(
    kind: str, gain: Floats, signals: SignalSet, variances: Floats, rotation: Floats | None
) -> tuple[Floats, Floats]:
    """``F`` and ``c`` of the estimate ``F y + c``, as the equaliser blocks and theory use it.

    The channel has this gain and independent noises after ``rotation``. If it needs none, MMSE is
    the paper's filter, and ``c`` is 0. Otherwise it is centred: ``E[s] + F (y − E[y])``.
    """
    if kind == "zf" or rotation is None:
        return _filter(kind, gain, signals._root, variances, rotation), np.zeros(signals.leds)
    centred = _filter(kind, gain, signals._swing_root, variances, None)
    return centred @ rotation, signals.mean - centred.dot(gain.dot(signals.mean))


def _filter(
    kind: str, gain: Floats, root: Floats, variances: Floats, rotation: Floats | None
) -> Floats:
    out = np.empty(gain.shape[::-1])
    if kind == "mmse":
        solve_mmse(gain, root, variances, out)
    else:
        solve_zf(gain, variances, out)
    return out if rotation is None else out @ rotation


def checked_channel(
    gain: ArrayLike, signals: SignalSet, noise_variance: ArrayLike
) -> tuple[Floats, Floats]:
    """The gain matrix and one noise variance a lane, as kernels need them."""
    return decorrelated_channel(gain, signals, noise_variance)[:2]


def decorrelated_channel(
    gain: ArrayLike, signals: SignalSet, noise_variance: ArrayLike
) -> tuple[Floats, Floats, Floats | None]:
    """`checked_channel`, and the rotation of the lanes that a covariance has called for."""
    check_signals(signals)
    matrix = checks.finite_array("gain [photodiode, led]", gain, (None, signals.leds))
    photodiodes = checks.whole("the number of photodiodes", len(matrix), 1, checks.MAX_LEDS)
    variances = checks.finite_array("noise_variance", noise_variance)
    if variances.shape == (photodiodes, photodiodes):
        slack = 1e-9 * np.abs(variances).max()
        if (
            np.abs(variances - variances.T).max() > slack
            or np.linalg.eigvalsh(variances)[0] < -slack
        ):
            raise InputError(
                "noise_variance is a matrix but no covariance, which is symmetric and has no "
                "negative eigenvalue"
            )
        rotation, variances = decorrelation(root_of(variances))
        return rotation @ matrix, variances, rotation
    if variances.shape not in ((), (photodiodes,)):
        raise InputError(
            f"noise_variance must be one value, or one for each of the {photodiodes} photodiodes, "
            f"or their covariance matrix, not of shape {variances.shape}"
        )
    if variances.min() < 0:
        raise InputError(f"noise_variance must be at least 0, not {variances.min():g}")
    return matrix, np.full(photodiodes, variances), None


def decorrelation(root: Floats) -> tuple[Floats, Floats]:
    """The rotation that makes the lanes' noises independent, and their variances after it."""
    rotation, variances = np.empty((len(root), len(root))), np.empty(len(root))
    _decorrelate(compact(root), rotation, variances)
    return rotation, variances


def whitening(gain: Floats, signals: SignalSet, variances: Floats) -> Floats:
    """``1 / σ`` for each photodiode. One with no noise is given a trace of it, to stay finite."""
    sigmas = np.sqrt(variances)
    noisy = sigmas[sigmas > 0]
    rounding = 1e-13 * np.abs(gain).max() * signals.levels_a[-1]
    floor = max(rounding, 1e-6 * noisy.min() if len(noisy) else 0.0)
    weights: Floats = 1 / np.maximum(sigmas, floor or 1.0)
    return weights


def check_signals(signals: object) -> None:
    if not isinstance(signals, SignalSet):
        raise InputError(
            f"signals must be a SignalSet, such as modem.flim(), not {type(signals).__name__}"
        )


@kernel
def solve_mmse(gain: Matrix, root: Matrix, variances: Vector, out: MatrixOut) -> None:
    """`mmse_filter` for ``root rootᵀ = R``. Checks nothing.

    With white ``u``, ``y = [H root, √N] u`` and ``s = [root, 0] u``. So ``F`` is the second matrix
    times the pseudo-inverse of the first, and no variance is ever divided by.
    """
    photodiodes, leds = gain.shape
    rank = root.shape[1]
    width = rank + photodiodes
    work = np.zeros((photodiodes, width + photodiodes))
    largest = 0.0
    for p in range(photodiodes):
        for k in range(rank):
            for led in range(leds):
                work[p, k] += gain[p, led] * root[led, k]
            largest = max(largest, abs(work[p, k]))
    for p in range(photodiodes):
        # A very noisy photodiode is scaled down, or it would set the rank tolerance for all.
        sigma = math.sqrt(variances[p])
        scale = 1 / max(largest, sigma, 1e-300)
        for k in range(rank):
            work[p, k] *= scale
        work[p, rank + p] = sigma * scale
        work[p, width + p] = scale
    floor = _orthogonalise(work, width)

    for led in range(leds):
        for p in range(photodiodes):
            out[led, p] = 0.0
    for row in range(photodiodes):
        energy = _dot(work, row, row, width)
        if energy > floor:
            for led in range(leds):
                weight = 0.0
                for k in range(rank):
                    weight += root[led, k] * work[row, k]
                weight /= energy
                for p in range(photodiodes):
                    out[led, p] += weight * work[row, width + p]


@kernel
def solve_zf(gain: Matrix, variances: Vector, out: MatrixOut) -> None:
    """`zf_filter`. Checks nothing.

    It starts from ``H⁺``. Combinations of photodiodes that cancel the signal hold noise alone, and
    whatever they say about the noise in ``H⁺ y`` is subtracted.
    """
    photodiodes, leds = gain.shape
    largest = 1e-300
    for p in range(photodiodes):
        for led in range(leds):
            largest = max(largest, abs(gain[p, led]))
            out[led, p] = 0.0
    work = np.zeros((photodiodes, leds + photodiodes))
    for p in range(photodiodes):
        for led in range(leds):
            work[p, led] = gain[p, led] / largest
        work[p, leds + p] = 1.0
    floor = _orthogonalise(work, leds)

    blind = np.empty((photodiodes, 2 * photodiodes))  # each row: its noise, then its weights
    count = 0
    for row in range(photodiodes):
        energy = _dot(work, row, row, leds)
        if energy > floor:
            for led in range(leds):
                weight = work[row, led] / energy / largest
                for p in range(photodiodes):
                    out[led, p] += weight * work[row, leds + p]
        else:
            for p in range(photodiodes):
                blind[count, p] = work[row, leds + p] * math.sqrt(variances[p])
                blind[count, photodiodes + p] = work[row, leds + p]
            count += 1

    _orthogonalise(blind[:count], photodiodes)
    noise_floor = 0.0
    for p in range(photodiodes):
        noise_floor += (RANK_TOLERANCE * math.sqrt(variances[p])) ** 2
    for row in range(count):
        energy = _dot(blind, row, row, photodiodes)
        if energy > noise_floor:
            for led in range(leds):
                weight = 0.0
                for p in range(photodiodes):
                    weight += out[led, p] * math.sqrt(variances[p]) * blind[row, p]
                weight /= energy
                for p in range(photodiodes):
                    out[led, p] -= weight * blind[row, photodiodes + p]


@kernel
def _decorrelate(root: Matrix, rotation: MatrixOut, variances: VectorOut) -> None:
    lanes, width = root.shape
    work, largest = np.zeros((lanes, width + lanes)), 1e-300
    for value in root.ravel():
        largest = max(largest, abs(value))
    for row in range(lanes):
        for k in range(width):
            work[row, k] = root[row, k] / largest
        work[row, width + row] = 1.0
    _orthogonalise(work, width)
    for row in range(lanes):
        variances[row] = _dot(work, row, row, width) * largest**2
        for index in range(lanes):
            rotation[row, index] = work[row, width + index]


@subroutine
def _orthogonalise(work: Floats, width: int) -> float:
    """Rotates pairs of rows until their first ``width`` columns are orthogonal.

    The other columns ride along and so record the rotation. Returns the energy at or below which
    a row counts as zero.
    """
    rows = len(work)
    floor = 0.0
    for row in range(rows):
        floor += RANK_TOLERANCE**2 * _dot(work, row, row, width)
    for _ in range(MAX_SWEEPS):
        settled = True
        for a in range(rows - 1):
            for b in range(a + 1, rows):
                aa = bb = ab = 0.0
                for k in range(width):
                    aa += work[a, k] * work[a, k]
                    bb += work[b, k] * work[b, k]
                    ab += work[a, k] * work[b, k]
                if ab * ab <= 1e-30 * aa * bb or min(aa, bb) <= 1e-6 * floor:
                    continue
                settled = False
                gap = bb - aa
                radius = math.sqrt(gap * gap + 4 * ab * ab)
                adjacent = abs(gap) + radius
                scale = 1 / math.sqrt(2 * radius * adjacent)
                cos, sin = adjacent * scale, math.copysign(2.0, gap) * ab * scale
                for k in range(work.shape[1]):
                    x, y = work[a, k], work[b, k]
                    work[a, k], work[b, k] = cos * x - sin * y, sin * x + cos * y
        if settled:
            break
    return floor


@subroutine
def _dot(work: Floats, a: int, b: int, width: int) -> float:
    total = 0.0
    for k in range(width):
        total += work[a, k] * work[b, k]
    return total
