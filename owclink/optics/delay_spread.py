"""The delay spread of all LEDs' light together, quickly enough for a map."""

import numpy as np

from owclink._support.arrays import Floats
from owclink.optics.multipath import Pose, distances_m, reflected_arrivals
from owclink.optics.reflections.delays import delays
from owclink.optics.scene import LIGHT_M_PER_S, Scene


def delay_spread_s(scene: Scene, pose: Pose, watts: Floats) -> Floats:
    """``(T, Nr)``, for LEDs of these powers that flash at once. NaN for a photodiode in the dark.

    As in ``ImpulseResponse.delay_spread_s``, each path is weighted by its optical power.
    """
    poses = scene._poses(*pose)
    distances = distances_m(scene, poses)
    late_m = distances - distances.min(axis=(1, 2), keepdims=True)
    # The sums of the light, of the light times its delay, and of the light times the square.
    sums = scene._line_of_sight(poses)[..., None] * late_m[..., None] ** np.arange(3)
    if scene._lit is not None and scene._glow is not None:
        table = delays(scene._lit, scene.leds)
        powers = (table.bin_m * np.arange(table.bins))[:, None] ** np.arange(3)
        shapes = np.array([bins @ powers for bins in reflected_arrivals(scene, table, poses)])
        scale = scene._diffuse(poses, scene._glow) / np.maximum(shapes[..., 0], 1e-300)
        sums += shapes * scale[..., None]
    light, first, second = np.einsum("trlk,l->ktr", sums, watts)
    with np.errstate(invalid="ignore", divide="ignore"):
        variance = second / light - (first / light) ** 2
    return np.asarray(np.sqrt(np.maximum(variance, 0)) / LIGHT_M_PER_S)
