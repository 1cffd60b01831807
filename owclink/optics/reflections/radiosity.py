"""How brightly each patch of a room glows after each bounce, for each LED."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from owclink._support.arrays import Floats
from owclink.errors import InputError
from owclink.optics.direct import Beams
from owclink.optics.hardware.devices import Leds
from owclink.optics.placements import checked_placements
from owclink.optics.reflections.patches import IN_PLANE, Patches
from owclink.optics.reflections.room import MAX_BOUNCES, Room

LAST_BOUNCE_SHARE = 3e-5  # of all the light reflected so far
STAND_OFF_M = 1e-5  # an LED set into a surface lights it from this far, so that no light is lost
_QUADRANTS = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])


@dataclass(frozen=True, eq=False)
class LitRoom:
    patches: Patches
    exitance: Floats  # (bounces, patches, LEDs): W/m² leaving, for each watt sent


@lru_cache(maxsize=2)  # a search over receivers makes many scenes of one room
def light(leds: Leds, room: Room) -> LitRoom:
    patches = Patches(room)
    reflectivity = patches.reflectivity[:, None]
    bounces = [reflectivity * direct_irradiance(leds, patches)]
    if room.bounces != 1:
        form_factors = patches.form_factors()
        reflected = patches.areas @ bounces[0]
        while len(bounces) != room.bounces:
            if len(bounces) == MAX_BOUNCES:
                raise InputError(
                    f"the light in this room has not died away after {MAX_BOUNCES} bounces; "
                    "lower the reflectivities, or give a number of bounces"
                )
            bounces.append(reflectivity * (form_factors @ bounces[-1]))
            power = patches.areas @ bounces[-1]
            reflected += power
            if room.bounces is None and (power <= LAST_BOUNCE_SHARE * reflected).all():
                break
    return LitRoom(patches, np.stack(bounces))


def direct_irradiance(leds: Leds, patches: Patches) -> Floats:
    """``(patches, LEDs)``: the mean over each patch of the light straight from each LED."""
    positions = np.clip(leds.positions_m, patches.low + STAND_OFF_M, patches.high - STAND_OFF_M)
    columns = [
        _mean_irradiance(
            Beams(replace(leds, positions_m=position, tilts_deg=tilt, spins_deg=spin)),
            patches,
            _detail_rad(leds),
        )
        for position, tilt, spin in zip(positions, leds.tilts_deg, leds.spins_deg, strict=True)
    ]
    return np.stack(columns, axis=1)


def _detail_rad(leds: Leds) -> float:
    """The angle over which the beam is smooth enough for a two-point Gauss rule."""
    table = leds.photometry
    if table is None:
        return float(np.radians(min(leds.half_power_deg / 2, 5)))
    steepest = (np.abs(np.diff(table.intensity_cd)) / np.diff(table.gamma_deg)).max()
    width_deg = table.intensity_cd.max() / max(steepest, 1e-9 * table.intensity_cd.max())
    return float(np.radians(np.clip(width_deg / 4, 0.5, 3)))


def _mean_irradiance(beam: Beams, patches: Patches, detail_rad: float) -> Floats:
    """Quarters each patch until its pieces look small from the LED, then integrates them."""
    spans = (np.eye(3) * patches.sides)[IN_PLANE]  # (axis, two edges, xyz)
    to_quadrants = (_QUADRANTS @ spans)[patches.faces // 2] / 4
    owners, centres, scale = np.arange(len(patches.faces)), patches.centres, 1.0
    mean, origin = np.zeros(len(owners)), checked_placements([0, 0, 0])
    while len(owners):
        towards = beam.positions - centres
        distance = np.linalg.norm(towards, axis=1)
        size = scale * patches.sides.max()
        # Beside an LED that is set into a surface, that surface catches next to nothing.
        grazing = (towards * patches.normals[owners]).sum(axis=1) < 1e-3 * distance
        coarse = size > np.where(grazing, 0.25, detail_rad) * distance
        done = owners[~coarse]
        points = centres[~coarse, None] + 2 / 3**0.5 * scale * to_quadrants[done]
        normals = np.repeat(patches.normals[done], 4, axis=0)
        samples = beam.irradiance(origin, points.reshape(-1, 3), normals).reshape(-1, 4)
        mean += np.bincount(done, samples.mean(axis=1) * scale**2, len(mean))
        centres = (centres[coarse, None] + scale * to_quadrants[owners[coarse]]).reshape(-1, 3)
        owners, scale = np.repeat(owners[coarse], 4), scale / 2
    return mean
