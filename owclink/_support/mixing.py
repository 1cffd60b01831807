"""Matrices applied to every item of a chunk: the inner loops of channels and equalisers."""

from typing import Any

import numpy as np

from owclink._support.arrays import Floats
from owclink._support.compiled import (
    Cube,
    Item,
    Matrix,
    Samples,
    SamplesOut,
    Vector,
    fma,
    kernel,
    lane,
    scratch,
    subroutine,
)

TILE_ITEMS = 512  # a tile of every input lane stays in the first-level cache


@subroutine
def _inputs(samples: Floats, column: int, start: int) -> Any:
    """Four lanes, with the last one repeated past the end."""
    last = samples.shape[1] - 1
    return (
        lane(samples, column)[start:],
        lane(samples, min(column + 1, last))[start:],
        lane(samples, min(column + 2, last))[start:],
        lane(samples, min(column + 3, last))[start:],
    )


@subroutine
def _weights(matrix: Floats, row: int, column: int) -> Any:
    """Four of a row, with zeros past its end."""
    left = matrix.shape[1] - column
    return (
        matrix[row, column],
        matrix[row, column + 1] if left > 1 else 0.0,
        matrix[row, column + 2] if left > 2 else 0.0,
        matrix[row, column + 3] if left > 3 else 0.0,
    )


@subroutine
def _dot(w: Any, x: Any, start: float) -> Any:
    return fma(w[3], x[3], fma(w[2], x[2], fma(w[1], x[1], fma(w[0], x[0], start))))


@kernel
def mix(samples: Samples, matrix: Matrix, offset: Vector, out: SamplesOut) -> None:
    """``out = samples @ matrix.T + offset``, rounded alike wherever the chunk is cut.

    Each pass makes four output lanes of four input lanes; spare ones go to a scratch array.
    """
    (rows, columns), items = matrix.shape, len(samples)
    spare1, spare2 = scratch(TILE_ITEMS, np.float64), scratch(TILE_ITEMS, np.float64)
    spare3 = scratch(TILE_ITEMS, np.float64)
    for start in range(0, items, TILE_ITEMS):
        count = min(TILE_ITEMS, items - start)
        for column in range(0, columns, 4):
            x0, x1, x2, x3 = _inputs(samples, column, start)
            for row in range(0, rows, 4):
                r1, r2, r3 = min(row + 1, rows - 1), min(row + 2, rows - 1), min(row + 3, rows - 1)
                y0 = lane(out, row)[start:]
                y1 = lane(out, r1)[start:] if r1 > row else spare1
                y2 = lane(out, r2)[start:] if r2 > r1 else spare2
                y3 = lane(out, r3)[start:] if r3 > r2 else spare3
                w0, w1 = _weights(matrix, row, column), _weights(matrix, r1, column)
                w2, w3 = _weights(matrix, r2, column), _weights(matrix, r3, column)
                if column:
                    for i in range(count):
                        x = x0[i], x1[i], x2[i], x3[i]
                        y0[i], y1[i] = _dot(w0, x, y0[i]), _dot(w1, x, y1[i])
                        y2[i], y3[i] = _dot(w2, x, y2[i]), _dot(w3, x, y3[i])
                else:
                    b0, b1, b2, b3 = offset[row], offset[r1], offset[r2], offset[r3]
                    for i in range(count):
                        x = x0[i], x1[i], x2[i], x3[i]
                        y0[i], y1[i] = _dot(w0, x, b0), _dot(w1, x, b1)
                        y2[i], y3[i] = _dot(w2, x, b2), _dot(w3, x, b3)


@kernel
def convolve(samples: Samples, taps: Cube, out: SamplesOut) -> None:
    """``out[i] = Σ_k taps[:, :, k] @ samples[i + last - k]``, where ``last`` is the greatest k."""
    (rows, columns, lags), items = taps.shape, len(out)
    for start in range(0, items, TILE_ITEMS):
        count = min(TILE_ITEMS, items - start)
        for row in range(rows):
            y = lane(out, row)[start:]
            for i in range(count):
                y[i] = 0.0
            for column in range(columns):
                x = lane(samples, column)[start:]
                for lag in range(0, lags, 4):
                    w = _weights(taps[row], column, lag)
                    if w[0] or w[1] or w[2] or w[3]:
                        x0, x1 = x[lags - 1 - lag :], x[max(lags - 2 - lag, 0) :]
                        x2, x3 = x[max(lags - 3 - lag, 0) :], x[max(lags - 4 - lag, 0) :]
                        for i in range(count):
                            y[i] = _dot(w, (x0[i], x1[i], x2[i], x3[i]), y[i])


@kernel
def convolve_moving(
    samples: Samples, taps: Cube, drift: Cube, first: Item, out: SamplesOut
) -> None:
    """Like ``convolve``, with the taps ``taps + (first + i) * drift`` for ``out[i]``."""
    (rows, columns, lags), items = taps.shape, len(out)
    steps = scratch(TILE_ITEMS, np.float64)
    for start in range(0, items, TILE_ITEMS):
        count = min(TILE_ITEMS, items - start)
        for i in range(count):
            steps[i] = np.int32(i) + float(first + start)
        for lag in range(lags):
            matrix, slope = taps[:, :, lag], drift[:, :, lag]
            for column in range(0, columns, 4):
                x0, x1, x2, x3 = _inputs(samples, column, start + lags - 1 - lag)
                for row in range(rows):
                    y, adds = lane(out, row)[start:], lag + column > 0
                    w, d = _weights(matrix, row, column), _weights(slope, row, column)
                    for i in range(count):
                        x = x0[i], x1[i], x2[i], x3[i]
                        y[i] = fma(steps[i], _dot(d, x, 0.0), _dot(w, x, y[i] if adds else 0.0))
