"""What runs on the office of format 1 runs on today's, or is told how to."""

import warnings

import pytest

from owclink.errors import InputError
from tests.release.office_cases import attempt, draw

QUICK = (2, 21, 23)


def idle_keys(command, settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        attempt(command, settings)
    return {str(each.message) for each in caught if "no effect" in str(each.message)}


@pytest.mark.parametrize(
    "seed",
    [s if s in QUICK else pytest.param(s, marks=pytest.mark.slow) for s in range(1, 45)],
)
def test_what_ran_on_the_old_office_runs_on_the_new(seed, tmp_path):
    command, settings = draw(seed, tmp_path)
    try:
        before = idle_keys(command, settings | {"format_version": 1})
    except InputError:
        pytest.skip("the old office refuses this too")
    if settings.get("symbol_rate_hz") == 1e11 and command != "channel":
        # The LED's tail is then longer than any channel's taps may be.
        with pytest.raises(InputError, match="format_version = 1"):
            attempt(command, settings)
    else:
        assert idle_keys(command, settings) <= before
