from dataclasses import replace
from datetime import date
from types import SimpleNamespace

import numpy as np
import pytest

from features.calendar import DAY, HALF_HOUR, Calendar
from storage.settings import Settings
from studies.outlook import outlook_rows, weather_notes
from tests.training.demand.test_outlook import BOTH, NOISE, history_of
from training.demand.outlook import DemandOutlook


@pytest.mark.parametrize(
    ("change", "window", "half_hours"),
    [
        (date(2025, 10, 26), "00:30-01:30", [2, 2, 2]),
        (date(2025, 10, 26), "01:30-03:00", [3, 5, 3]),
        (date(2025, 3, 30), "23:00-03:00", [6, 8, 8]),
        (date(2025, 3, 30), "01:00-02:00", [2, 2]),
    ],
)
def test_a_window_totals_all_from_its_start_to_its_end_when_the_clocks_change(
    monkeypatch, change, window, half_hours
):
    history = replace(history_of(0 * NOISE), first_day=change - 60 * DAY)
    outlook = DemandOutlook.of(history, np.full((2, 48), 100.0), 2)
    monkeypatch.setattr("studies.outlook.load_demand_outlook", lambda _: outlook)
    run = SimpleNamespace(workspace=SimpleNamespace(calendar=Calendar(), settings=Settings()))
    published = SimpleNamespace(members=lambda _: BOTH)
    day = SimpleNamespace(day=outlook.day, run=run, published=published)
    rows = outlook_rows(day, ["portfolio"], window)[0][:-5]
    assert ((rows["end"] - rows["ts"]) / HALF_HOUR).tolist() == half_hours
    np.testing.assert_allclose(rows["kwh"], 200 * np.array(half_hours))


def test_notes_name_the_days_whose_weather_is_lacking_or_has_too_short_a_past():
    weather = np.full((2, 60, 9, 2), np.nan)
    weather[:, -1, :4], weather[:, -17:, 1:3] = 10, 10  # 14 are scored one day ahead, and 13 two
    outlook = replace(DemandOutlook.of(history_of(), np.ones((2, 48)), 2), weather=weather)
    days = [f"{outlook.day + lead * DAY:%d %b}" for lead in range(8)]
    lacking, untried = (note.split(": ")[1] for note in weather_notes(outlook, BOTH))
    assert (lacking, untried) == (", ".join(days[4:]) + ".", ", ".join(days[2:4]) + ".")
