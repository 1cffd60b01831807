"""A scenario on its way to a worker, which builds it once for all the tasks that need it."""

import hashlib
import json
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from owclink import optics
from owclink._version import __version__
from owclink.errors import PeerError
from owclink.scenario import Scenario, keys

_SCENES: dict[object, optics.Scene] = {}
_KEPT_SCENES = 4


@dataclass(frozen=True)
class Parcel:
    text: str
    fingerprint: str
    version: str = field(default=__version__)

    @classmethod
    def of(cls, scenario: Scenario) -> "Parcel":
        return cls(json.dumps(scenario.to_dict()), scenario.fingerprint())

    def open(self) -> Scenario:
        return _opened(self)


def reseeded(scenario: Scenario, seed: int, *, walking: bool) -> Scenario:
    """With another seed. For a user who stands still, all that has been built is kept."""
    if walking:
        return _with_shared_scene(scenario.changed({"seed": seed}))
    return scenario.model_copy(update={"seed": seed})


@lru_cache(maxsize=32)
def _opened(parcel: Parcel) -> Scenario:
    if parcel.version != __version__:
        raise PeerError(
            f"a worker has owclink {__version__}, and its client {parcel.version}; install one "
            "version on both"
        )
    scenario = keys.validated(Scenario, json.loads(parcel.text))
    try:
        same = scenario.fingerprint() == parcel.fingerprint
    except OSError:
        same = False
    if not same:
        raise PeerError(
            "a file that the scenario names has changed, or is not the same on a worker; every "
            "worker needs those files, unchanged, at the same paths"
        )
    return _with_shared_scene(scenario)


def _with_shared_scene(scenario: Scenario) -> Scenario:
    """Scenarios with the same optics get one scene, so that their room is lit once."""
    photometry = scenario.leds.photometry
    contents = photometry and hashlib.sha256(Path(photometry).read_bytes()).digest()
    key = scenario.leds, scenario.photodiodes, scenario.room, contents
    if key not in _SCENES and len(_SCENES) >= _KEPT_SCENES:
        _SCENES.clear()
    vars(scenario)["scene"] = _SCENES.get(key) or _SCENES.setdefault(key, scenario.scene)
    return scenario
