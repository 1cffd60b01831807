"""When the reflected light arrives.

Radiosity gives the energy of each bounce but keeps no time. Paths traced back from a photodiode
give each bounce's spread in time, which is then scaled to that energy.
"""

from collections.abc import Iterator

import numpy as np

from owclink._support.arrays import Floats
from owclink.optics.direct import clear_of_bodies
from owclink.optics.reflections.gather import view_rays
from owclink.optics.reflections.radiosity import LitRoom

FIRST_PATHS = 1 << 15
LEAST_PATHS = 1 << 11
PATHS_KEPT = 0.75  # from one bounce to the next, which is fainter and smoother


def echoes(
    lit: LitRoom, leds: Floats, origin: Floats, axes: Floats, fov_deg: float, bodies: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """For each bounce, ``(LEDs, paths)`` lengths in metres, and shares that sum to 1 for an LED."""
    patches = lit.patches
    generator = np.random.default_rng(0)  # a fixed quadrature, the same for every pose
    directions = generator.permutation(view_rays(FIRST_PATHS, fov_deg).T) @ axes
    points = np.broadcast_to(np.clip(origin, patches.low, patches.high), directions.shape)
    travelled, weight = np.zeros(FIRST_PATHS), np.ones(FIRST_PATHS)
    first_glow = np.ascontiguousarray(lit.exitance[0].T)
    for bounce in range(len(lit.exitance)):
        length, patch = patches.first_hit(points, directions)
        legs = length[:, None] * directions
        if bounce == 0:
            weight *= clear_of_bodies(points[0], legs, bodies)
        points, travelled = points + legs, travelled + length
        to_leds = np.sqrt(sum((points[:, k] - leds[:, k, None]) ** 2 for k in range(3)))
        # The tiny term gives a shape to a bounce so faint that no path found its light.
        shares = weight * first_glow[:, patch] + 1e-100
        yield travelled + to_leds, shares / shares.sum(axis=1, keepdims=True)

        kept = max(int(len(patch) * PATHS_KEPT), LEAST_PATHS)
        points, travelled, patch = points[:kept], travelled[:kept], patch[:kept]
        weight = weight[:kept] * patches.reflectivity[patch]
        weight /= max(weight.max(), 1e-300)
        directions = patches.normals[patch] + _unit(generator.standard_normal((kept, 3)))
        directions = _unit(directions)  # a normal plus a random unit vector is cosine-weighted


def _unit(vectors: Floats) -> Floats:
    lengths: Floats = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
    return vectors / lengths[:, None]
