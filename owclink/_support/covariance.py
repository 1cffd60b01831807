"""Covariances as square roots: ``R`` stands for ``R Rᵀ``, and has a column for each white source.

A covariance that comes through the channel squares its condition number, and a root does not.
"""

import math

import numpy as np

from owclink._support.arrays import Floats
from owclink._support.compiled import Cube, Matrix, MatrixOut, kernel


def root_of(covariance: Floats, least_share: float = 0.0) -> Floats:
    """A square root, in which no eigenvalue is below ``least_share`` of the largest."""
    values, directions = np.linalg.eigh(covariance)
    root: Floats = directions * np.sqrt(values.clip(least_share * max(values[-1], 0)))
    return root


def compact(root: Floats) -> Floats:
    """A root of the same covariance, with no more columns than rows."""
    return triangular(root) if root.shape[1] > len(root) else np.ascontiguousarray(root)


def triangular(root: Floats) -> Floats:
    """A square, lower triangular root of the same covariance."""
    out = np.zeros((len(root), len(root)))
    _orthogonalise(np.array(root, np.float64, order="C"), out)
    return out


def floored(root: Floats, taps: Floats) -> Floats:
    """A triangular root that can be inverted: no lane counts as cleaner than rounding errors."""
    out = root.copy()
    _raise_diagonal(out, np.ascontiguousarray(taps, np.float64))
    return out


def whitened(root: Floats, columns: Floats) -> Floats:
    """``root⁻¹ @ columns`` for a `floored` root, without the cost of a call of LAPACK."""
    out = np.array(columns, np.float64, order="C")
    _substitute(root, out)
    return out


@kernel
def _substitute(root: Matrix, rows: MatrixOut) -> None:
    for a in range(len(rows)):
        for i in range(rows.shape[1]):
            total = rows[a, i]
            for b in range(a):
                total -= root[a, b] * rows[b, i]
            rows[a, i] = total / root[a, a]


@kernel
def _orthogonalise(rows: MatrixOut, out: MatrixOut) -> None:
    """Modified Gram-Schmidt, whose triangle is as accurate as Householder's."""
    for a in range(len(rows)):
        for b in range(a, len(rows)):
            overlap = 0.0
            for i in range(rows.shape[1]):
                overlap += rows[a, i] * rows[b, i]
            if not overlap:
                continue
            out[b, a] = math.sqrt(overlap) if b == a else overlap / max(out[a, a], 1e-300)
            share = out[b, a] / max(out[a, a], 1e-300)
            for i in range(rows.shape[1] if b > a else 0):
                rows[b, i] -= share * rows[a, i]


@kernel
def _raise_diagonal(root: MatrixOut, taps: Cube) -> None:
    floor = 1e-150
    for tap in taps.ravel():
        floor = max(floor, 1e-13 * abs(tap))
    for index in range(len(root)):
        root[index, index] = math.copysign(max(abs(root[index, index]), floor), root[index, index])
