from datetime import UTC, datetime, time

import numpy as np
import pytest

from features.calendar import Calendar
from pipelines.ingest.pull import pull
from tests.pipelines.ingest.pull.servers import (
    KEY,
    Reply,
    at,
    day,
    held,
    notes_of_pull,
    open_meteo,
)

CALENDAR = Calendar()


@pytest.fixture
def server(serve):
    return serve(open_meteo)


@pytest.fixture
def having(configured, server):
    def opened(more=""):
        return configured(f"""[pull.open_meteo]
            forecast_url = "{server.url}/forecast"
            history_url = "{server.url}/archive"
            past_forecasts_url = "{server.url}/previous"
            places = [{{latitude = 51.5, longitude = -0.1, location = "_C"}},
                      {{latitude = 54, longitude = -2}}]
            {more}""")

    return opened


def as_known(workspace, offset):
    """The day's temperatures in the latest forecasts before its origin."""
    rows = held(workspace, "weather").sort_values("issued_at")
    rows = rows[rows["issued_at"] < CALENDAR.at(day(offset - 1), time(12))]
    known = rows.groupby("ts")["temp_c"].last()
    return known.reindex(CALENDAR.period_starts(day(offset))).to_numpy()


def test_a_forecast_is_stamped_with_when_it_was_fetched(having):
    workspace = having("history = false\npast_forecasts = false")
    before = datetime.now(UTC).replace(microsecond=0)
    assert notes_of_pull(workspace, "open_meteo") == []
    rows = held(workspace, "weather")
    assert rows["issued_at"].between(before, datetime.now(UTC)).all()
    assert (rows["ts"] > rows["issued_at"]).all()
    assert rows["ts"].max() == at(9, "23:00")
    assert set(rows["location"].fillna("anywhere")) == {"_C", "anywhere"}
    assert (rows[["temp_c", "ghi_w_m2", "cloud_pct", "wind_m_s"]] == 10).all(axis=None)


def test_history_is_observed_and_stops_where_the_archive_does(having):
    workspace = having("past_forecasts = false")
    pull(workspace, "open_meteo")
    observed = held(workspace, "weather").query("issued_at.isna()")
    assert (observed["ts"].min(), observed["ts"].max()) == (at(-28), at(-4, "23:00"))
    assert set(observed["temp_c"]) == {8.0}


def test_a_past_days_evening_is_known_only_from_two_days_before(having):
    workspace = having()
    pull(workspace, "open_meteo")
    assert list(as_known(workspace, -10)[[0, 36]]) == [11, 12]
    assert held(workspace, "weather")["issued_at"].max() <= datetime.now(UTC)


def test_a_second_pull_loads_no_history_again(having):
    workspace = having("past_forecasts = false")
    pull(workspace, "open_meteo")
    assert pull(workspace, "open_meteo", first=day(-28), last=day(-1)).loads == []


def test_when_the_service_is_down_the_last_forecast_stands_and_is_flagged(having, server):
    workspace = having("history = false\npast_forecasts = false")
    pull(workspace, "open_meteo")
    server.answer = lambda request: Reply(503)
    cause, effect = notes_of_pull(workspace, "open_meteo")
    assert cause.startswith("Could not pull the weather forecast for _C")
    assert f"last pulled in full at {day(0)}" in effect
    assert np.nanmean(as_known(workspace, 3)) == 10


def test_a_key_is_sent_only_if_the_settings_name_one(having, server):
    pull(having("history = false"), "open_meteo", lambda name: KEY, day(-1), day(-1))
    pull(having('history = false\nsecret = "a"'), "open_meteo", lambda name: KEY, day(-1), day(-1))
    assert [request.query.get("apikey") for request in server.requests] == [None, None, KEY, KEY]


def test_ragged_hours_are_refused(having, server):
    server.answer = lambda request: {"hourly": {"time": [0, 3600], "temperature_2m": [1.0]}}
    assert "not as documented" in notes_of_pull(having(), "open_meteo")[0]
