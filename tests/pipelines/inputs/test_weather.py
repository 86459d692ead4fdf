from datetime import date, time

import numpy as np
import pandas as pd

from features.calendar import Calendar
from pipelines.inputs.weather import weather_at_origins

DAY = date(2024, 1, 10)


def weather(*rows, **more):
    frame = pd.DataFrame(rows, columns=["location", "ts", "issued_at", "temp_c"]).assign(**more)
    for column in ("ts", "issued_at"):
        frame[column] = pd.to_datetime(frame[column], utc=True)
    calendar = Calendar()
    return weather_at_origins(frame, [DAY], [calendar.at(date(2024, 1, 9), time(12))], calendar)


def test_the_latest_forecast_before_the_origin_wins():
    found = weather(
        (None, "2024-01-10 00:00", None, 1.0),
        (None, "2024-01-10 00:00", "2024-01-08 06:00", 2.0),
        (None, "2024-01-10 00:00", "2024-01-09 06:00", 3.0),
        (None, "2024-01-10 00:00", "2024-01-09 18:00", 4.0),
    )
    assert (found.temp_c[0, 0, 0], found.is_observed.any()) == (3.0, False)


def test_an_observation_stands_in_and_is_flagged():
    found = weather((None, "2024-01-10 00:00", None, 1.0), (None, "2024-01-10 01:00", None, 3.0))
    assert list(found.temp_c[0, 0, :3]) == [1.0, 2.0, 3.0]
    assert found.is_observed.all()
    assert np.isnan(found.temp_c[0, 0, 20])


def test_a_unit_takes_its_nearest_place_or_else_the_mean_of_all():
    found = weather(("_A", "2024-01-10 00:00", None, 2.0), ("ely", "2024-01-10 00:00", None, 6.0))
    places = pd.DataFrame({"gsp": ["ely", "diss", None], "gsp_group": ["_A", "_A", "_B"]})
    assert list(found.temp_c[found.rows_for(places), 0, 0]) == [6.0, 2.0, 4.0]


def test_no_weather_is_unknown_and_not_zero():
    assert np.isnan(weather().temp_c).all()


def test_a_later_issue_that_lacks_a_variable_does_not_hide_it():
    found = weather(
        (None, "2024-01-10 00:00", "2024-01-08 06:00", 1.0),
        (None, "2024-01-10 00:00", "2024-01-09 06:00", 2.0),
        wind_m_s=[7.0, np.nan],
    )
    assert (found.temp_c[0, 0, 0], found.values["wind_m_s"][0, 0, 0]) == (2, 7)
