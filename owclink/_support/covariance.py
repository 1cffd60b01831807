"""Covariances as square roots: ``R`` stands for ``R Rᵀ``, and has a column for each white source.

A covariance that comes through the channel squares its condition number, and a root does not.
"""

import math

import numpy as np

from owclink._support.arrays import Floats
from owclink._support.compiled import Cube, MatrixOut, kernel


def root_of(covariance: Floats, least_share: float = 0.0) -> Floats:
    """A square root, in which no eigenvalue is below ``least_share`` of the largest."""
    values, directions = np.linalg.eigh(covariance)
    root: Floats = directions * np.sqrt(values.clip(least_share * max(values[-1], 0)))
    return root


def compact(root: Floats) -> Floats:
    """A root of the same covariance, with no more columns than rows."""
    return triangular(root) if root.shape[1] > len(root) else np.ascontiguousarray(root)


def decorrelation(root: Floats) -> tuple[Floats, Floats]:
    """The rotation that makes the lanes' noises independent, and their variances after it."""
    directions, deviations, _ = np.linalg.svd(root, full_matrices=root.shape[1] < len(root))
    variances = np.zeros(len(root))
    variances[: len(deviations)] = deviations**2
    return np.ascontiguousarray(directions.T), variances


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
