"""The validated description of a set-up, from a preset or a TOML file."""

from owclink.scenario.custom import CustomBlock
from owclink.scenario.loading import PRESETS, load_scenario
from owclink.scenario.scenario import Scenario

__all__ = ["PRESETS", "CustomBlock", "Scenario", "load_scenario"]
