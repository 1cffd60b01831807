"""Kernels that treat each LED alone: Gray mapping, slicing at midpoints, and Gray demapping."""

import numpy as np

from owclink._support.compiled import (
    Digits,
    DigitsOut,
    Samples,
    SamplesOut,
    Vector,
    kernel,
    lane,
    scratch,
)

TILE_ITEMS = 1024
_MANY_LEVELS = 12


@kernel
def map_gray(bits: Digits, current_of_label: Vector, out: SamplesOut) -> bool:
    """Each LED's own bits choose its current. Returns whether every bit was 0 or 1."""
    items, leds = out.shape
    width = bits.shape[1] // leds
    seen = np.uint8(0)
    if width <= 2:
        # Selects vectorise where a look-up does not. One bit counts as both bits of a pair.
        c00, c01 = current_of_label[0], current_of_label[1]
        c10, c11 = current_of_label[-2], current_of_label[-1]
        for led in range(leds):
            first, second = lane(bits, led * width), lane(bits, (led + 1) * width - 1)
            y = lane(out, led)
            for i in range(items):
                low = c01 if second[i] else c00
                high = c11 if second[i] else c10
                y[i] = high if first[i] else low
    else:
        labels = scratch(TILE_ITEMS, np.uint8)
        top = np.uint8(len(current_of_label) - 1)
        for led in range(leds):
            for start in range(0, items, TILE_ITEMS):
                y = lane(out, led)[start : start + TILE_ITEMS]
                for place in range(width):  # stale bits are shifted past `top`
                    x = lane(bits, led * width + place)[start : start + TILE_ITEMS]
                    for i in range(len(x)):
                        labels[i] = np.bitwise_and(np.add(np.add(labels[i], labels[i]), x[i]), top)
                for i in range(len(y)):
                    y[i] = current_of_label[labels[i]]
    for column in range(bits.shape[1]):
        x = lane(bits, column)
        for i in range(items):
            seen = np.uint8(seen | x[i])
    return bool(seen <= 1)


@kernel
def slice_levels(soft: Samples, thresholds: Vector, out: DigitsOut) -> bool:
    """Counts the thresholds below each value. Returns whether every value was finite.

    ``thresholds`` is padded with infinities to a multiple of three.
    """
    items, leds = soft.shape
    flaws = np.int64(0)
    # Many lit levels are evenly spaced, and are then found by a division.
    last = len(thresholds) - 1
    while thresholds[last] == np.inf:
        last -= 1
    step = (thresholds[last] - thresholds[min(1, last)]) / max(last - 1, 1)
    is_even = last >= _MANY_LEVELS
    for k in range(2, last + 1):
        is_even &= abs(thresholds[k] - thresholds[k - 1] - step) < 1e-12 * step
    for led in range(leds):
        for start in range(0, items, TILE_ITEMS):
            x = lane(soft, led)[start : start + TILE_ITEMS]
            y = lane(out, led)[start : start + TILE_ITEMS]
            for k in range(0, 3 if is_even else len(thresholds), 3):
                a, b, c = thresholds[k], thresholds[k + 1], thresholds[k + 2]
                if k == 0:
                    for i in range(len(x)):
                        value = x[i]
                        y[i] = (value > a) + (value > b) + (value > c)
                        flaws |= np.float64(value - value).view(np.int64)  # 0 if finite
                else:
                    for i in range(len(x)):
                        y[i] += (x[i] > a) + (x[i] > b) + (x[i] > c)
            if is_even:
                fourth, per_step, most = thresholds[3], 1 / step, last - 2.0
                for i in range(len(x)):
                    y[i] += np.int32(min(max(np.ceil((x[i] - fourth) * per_step), 0.0), most))
    return bool(flaws == 0)


@kernel
def demap_gray(indices: Digits, out: DigitsOut) -> int:
    """The Gray label of each LED's level. Returns how many rows had an index past the last one."""
    items, leds = indices.shape
    width = out.shape[1] // leds
    seen, last = np.uint8(0), np.uint8((1 << width) - 1)
    for led in range(leds):
        x = lane(indices, led)
        for place in range(width):
            mask = np.uint8(1 << (width - 1 - place))
            y = lane(out, led * width + place)
            for i in range(items):
                # NumPy's functions keep to bytes, where operators would widen to 64 bits.
                index = min(x[i], last)
                gray = np.bitwise_xor(index, np.right_shift(index, np.uint8(1)))
                y[i] = np.bitwise_and(gray, mask) > np.uint8(0)
        for i in range(items):
            seen = np.uint8(seen | x[i])
    outside = 0
    for i in range(items if seen > last else 0):
        for led in range(leds):
            if indices[i, led] > last:
                outside += 1
                break
    return outside
