"""The gain matrix of a user who stands still."""

from dataclasses import dataclass
from typing import Any

from owclink import mobility, optics
from owclink._support.arrays import Floats
from owclink.errors import InputError
from owclink.scenario import Scenario
from owclink.studies import output


@dataclass(frozen=True, eq=False)
class ChannelResult:
    """Optical gains, ``H[photodiode, led]``."""

    scenario: Scenario
    gain: Floats
    gain_by_bounce: Floats | None
    """Index 0 is the line of sight. A measured channel has none."""
    delay_spread_s: Floats | None
    """Of each link, for a measured impulse response or with ``channel.multipath``."""

    @property
    def condition_db(self) -> float:
        return float(optics.condition_db(self.gain))

    def to_dict(self) -> dict[str, Any]:
        names = ("gain", "condition_db", "gain_by_bounce", "delay_spread_s")
        return output.document("channel", self.scenario, {n: getattr(self, n) for n in names})


def require_own_channel(scenario: Scenario) -> None:
    """For a study of the geometry, of which a custom channel knows nothing."""
    for block in scenario.custom_blocks:
        if (block.relation, block.stage) == ("replaces", "channel"):
            raise InputError(
                f"this study is of the scenario's own channel, which {block.key} replaces; set "
                'that to "none"'
            )


def channel(scenario: Scenario) -> ChannelResult:
    """The channel at ``user.position_m``, or at the start of a measured one."""
    require_own_channel(scenario)
    measured, scene = scenario.measured, scenario.scene
    if (gain := scenario.measured_gain) is not None:
        return ChannelResult(scenario, gain, None, getattr(measured, "delay_spread_s", None))
    poses = scenario.trajectory(walking=False).poses([0.0])
    bodies = mobility.cylinders(scenario.bodies(walking=False), [0.0])
    pose = poses.position_m[0], poses.rotation[0], bodies[0]
    spread = scene.impulse_response(*pose).delay_spread_s if scenario.channel.multipath else None
    return ChannelResult(scenario, scene.gain(*pose), scene.gain_by_bounce(*pose), spread)
