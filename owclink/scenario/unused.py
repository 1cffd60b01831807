"""Keys that the rest of a scenario leaves without effect, so that none is ignored in silence."""

from collections.abc import Iterable, Sequence

from owclink.scenario import keys
from owclink.scenario.rules import NoEffect
from owclink.scenario.scenario import Scenario


def complaint(name: str, scenarios: Sequence[Scenario], *, walking: bool) -> str | None:
    """Says why a key has an effect in none of the scenarios, if that is so."""
    rules = keys.rules_over(Scenario, name, NoEffect)
    reason = None
    for scenario in scenarios:
        if (rule := next((r for r in rules if r.test(scenario, walking)), None)) is None:
            return None
        reason = rule.reason.format(scenario=scenario)
    return f"{name} has no effect {reason}"


def complaints(scenarios: Sequence[Scenario], presets: Iterable[Scenario]) -> dict[str, str]:
    """By key, for the first scenario's values that no preset has.

    One file serves a walk and a run alike, so a key that either would use passes.
    """
    inherited = [pair for preset in presets for pair in keys.flattened(preset.to_dict())]
    return {
        name: text
        for name, value in keys.flattened(scenarios[0].to_dict())
        if value
        and (name, value) not in inherited
        and (text := complaint(name, scenarios, walking=True))
        and complaint(name, scenarios, walking=False)
    }
