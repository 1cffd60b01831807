"""The interleaver."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from owclink._support import checks
from owclink._support.frozen import read_only

MAX_INTERLEAVED = 1 << 24


@lru_cache(maxsize=16, typed=True)
def interleaving(size: int) -> NDArray[np.int64]:
    """The place to which each of ``size`` bits goes: ``index × stride``, modulo ``size``.

    The stride is the first from ``⌊0.382 × size⌋`` up that shares no factor with ``size``. That is
    the golden section, which spreads a run of any length about evenly over the whole.

    >>> interleaving(8).tolist()
    [0, 3, 6, 1, 4, 7, 2, 5]
    """
    size = checks.whole("the size of an interleaver", size, 1, MAX_INTERLEAVED)
    stride = size * 381_966_011 // 10**9
    while math.gcd(stride, size) > 1:
        stride += 1
    return read_only(np.arange(size, dtype=np.int64) * stride % size)
