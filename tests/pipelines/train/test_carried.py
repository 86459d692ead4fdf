from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

from features.calendar import DAY
from pipelines.train import carried
from tests.training.demand.panels import habits, panel_of
from training.demand.designs import REGRESSION

DAYS = REGRESSION.history_days + 6


def history():
    """Six homes with gaps and events. The last two are in another place, and one has panels."""
    rng = np.random.default_rng(0)
    kwh = habits(6, DAYS)
    kwh[rng.random(kwh.shape) < 0.02], kwh[5, :, 22:28] = np.nan, kwh[5, :, 22:28] - 1
    panel = panel_of(kwh, is_event_day=rng.random((6, DAYS)) < 0.1)
    names = "temp_c", "ghi_w_m2", "rain_mm"
    weather = {name: rng.uniform(0, 25, (2, DAYS, 50)).astype("f4") for name in names}
    return replace(panel, weather=weather, weather_row=np.array([0, 0, 0, 0, 1, 1]))


@pytest.fixture
def refit(tmp_path):
    """Fit to the day at a position, check it against a fit from nothing, and count fresh units."""

    def refit(panel, position, lag_days=2):
        last = panel.days[position]
        run = SimpleNamespace(day=last + 2 * DAY, workspace=SimpleNamespace(lake=tmp_path))
        panel = panel.between(panel.first_day, last)
        with mock.patch.object(carried, "detail") as detail:
            fit = REGRESSION.fit(panel, lag_days, partial(carried.carried_moments, run, 0))
        found, expected = (
            each.predict(panel, last, last) for each in (fit, REGRESSION.fit(panel, lag_days))
        )
        np.testing.assert_allclose(found, expected, atol=3e-6)
        return detail.info.call_args.args[1]

    return refit


@pytest.mark.parametrize("first", [20, REGRESSION.window_days - 1, DAYS - 7])
def test_days_join_and_leave_with_no_history_summed_again(refit, first):
    panel = history()
    assert [refit(panel, first + day) for day in range(3)] == [6, 0, 0]


@pytest.mark.parametrize(
    ("array", "row", "position", "value", "fresh"),
    [
        pytest.param("kwh", 1, -3, 3, 1, id="correction"),
        pytest.param("kwh", 1, -REGRESSION.history_days - 1, 3, 1, id="oldest correction"),
        pytest.param("kwh", 1, -100, np.nan, 1, id="unload"),
        pytest.param("flags", 1, -2, 2, 1, id="estimate"),
        pytest.param("is_event_day", 2, -3, True, 1, id="event"),
        pytest.param("temp_c", 1, -100, 30, 2, id="weather"),
    ],
)
def test_only_the_homes_whose_past_changed_are_summed_again(
    refit, position, array, row, value, fresh
):
    refit(panel := history(), -2)
    getattr(panel, array)[row, position] = value
    assert refit(panel, -1) == fresh


def test_homes_may_come_go_and_move(refit):
    refit((panel := history()).select(np.arange(5)), -3)
    assert refit(panel := panel.select(np.arange(1, 6)), -2) == 1
    assert refit(replace(panel, weather_row=np.array([1, 0, 0, 1, 1])), -1) == 1


def test_a_missed_day_or_another_setting_starts_from_nothing(refit):
    refit(panel := history(), -4)
    assert [refit(panel, -2), refit(panel, -1, lag_days=3)] == [6, 6]


def test_sums_that_other_code_made_are_not_used(refit):
    refit(panel := history(), -2)
    assert {"terms.py", "lags.py", "designs.py"} <= {path.name for path in carried.SOURCES}
    with mock.patch.object(carried, "CODE", "edited"):
        assert refit(panel, -1) == 6


def test_a_run_that_was_killed_or_is_repeated_counts_no_day_twice(refit):
    refit(panel := history(), -3)
    with mock.patch("numpy.savez", side_effect=KeyboardInterrupt), pytest.raises(KeyboardInterrupt):
        refit(panel, -2)
    assert [refit(panel, day) for day in (-2, -2, -1)] == [0, 0, 0]


def test_a_huge_day_leaves_no_rounding_behind(refit):
    panel = history()
    panel.kwh[0, -REGRESSION.window_days - 1] *= 1000
    panel.is_event_day[0] = False
    refit(panel, -2)
    assert refit(panel, -1) == 1


def test_weather_beyond_its_last_step_is_summed_again(refit):
    (panel := history()).weather["rain_mm"][1, -20, 3] = 900
    refit(panel, -2)
    assert refit(panel, -1) == 2


def test_history_is_summed_again_while_its_oldest_days_lack_a_variable(refit):
    (panel := history()).weather["ghi_w_m2"][:, :-30] = np.nan
    refit(panel, -2)
    assert refit(panel, -1) == 6
