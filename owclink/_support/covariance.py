"""Covariances as square roots: ``R`` stands for ``R Rᵀ``, and has a column for each white source.

A covariance that comes through the channel squares its condition number, and a root does not.
"""

import numpy as np

from owclink._support.arrays import Floats


def root_of(covariance: Floats) -> Floats:
    """A square root, in which an eigenvalue that rounding has made negative counts as 0."""
    values, directions = np.linalg.eigh(covariance)
    root: Floats = directions * np.sqrt(values.clip(0))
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
    lanes = len(root)
    out = np.zeros((lanes, lanes))
    out[:, : min(root.shape)] = np.asarray(np.linalg.qr(root.T, mode="r")).T
    return out


def floored(root: Floats, gains: Floats) -> Floats:
    """A triangular root that can be inverted: no lane counts as cleaner than rounding errors."""
    out, floor = root.copy(), max(1e-13 * float(np.abs(gains).max()), 1e-150)
    np.fill_diagonal(out, np.copysign(np.maximum(np.abs(root.diagonal()), floor), root.diagonal()))
    return out
