"""Open-Meteo: today's forecast, what was observed, and what was forecast in the past."""

from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta
from functools import partial

import pandas as pd
from pydantic import BaseModel, FiniteFloat

from features.calendar import DAY
from features.weather import WEATHER_VARIABLES
from pipelines.ingest.pull.faults import PullError
from pipelines.ingest.pull.feed import Feed, PullContext
from pipelines.ingest.pull.web import WebService
from storage.settings.pulls import OpenMeteoSettings, WeatherPlace

COLUMNS = {each.open_meteo: each.name for each in WEATHER_VARIABLES if each.open_meteo}
FORECAST_DAYS = 10  # from today to the end of the outlook's last day, in any time zone
PAST_FORECASTS_BEGIN = date(2024, 1, 1)
# A forecast made one day before the evening is made after a noon origin, so two are needed.
LEAD_DAYS = (1, 2)
# A lead counts from the start of a model's run, which takes hours to compute and publish.
PUBLICATION_DELAY = timedelta(hours=8)

FetchHourly = Callable[[list[str], date, date], pd.DataFrame]


class HourlyReply(BaseModel):
    """The reply: a list of values for each variable, and their times under `time`."""

    hourly: dict[str, list[FiniteFloat | None]]


def feeds(settings: OpenMeteoSettings, context: PullContext) -> list[Feed]:
    """Return each place's feeds: its forecast and, if asked for, its history and past forecasts."""
    today = context.now.date()
    kinds = [("forecast", settings.forecast_url, _forecast, today, FORECAST_DAYS - 1)]
    if settings.history:
        kinds.append(("history", settings.history_url, _history, date.min, -1))
    if settings.past_forecasts:
        url = settings.past_forecasts_url
        kinds.append(("past forecasts", url, _past_forecasts, PAST_FORECASTS_BEGIN, 1))
    found = []
    for kind, url, fetch, earliest, days_ahead in kinds:
        service = context.service(url)
        found += [
            Feed(
                label=f"the weather {kind}" + (f" for {place.location}" if place.location else ""),
                identity=f"{kind} {place}",
                table="weather",
                fetch=partial(fetch, partial(_hourly, service, settings.secret, place)),
                days_at_a_time=366,
                days_ahead=days_ahead,
                earliest=earliest,
            )
            for place in settings.places
        ]
    return found


def _forecast(hourly: FetchHourly, first: date, last: date) -> pd.DataFrame:
    rows = _history(hourly, first, last)
    # The reply does not say when its model ran. We can vouch only for when we had it.
    issued_at = datetime.now(UTC).replace(microsecond=0)
    if rows.empty:
        raise PullError("the reply holds no weather")
    return rows[rows["ts"] > issued_at].assign(issued_at=issued_at)


def _history(hourly: FetchHourly, first: date, last: date) -> pd.DataFrame:
    return hourly([""], first, last).drop(columns="suffix")


def _past_forecasts(hourly: FetchHourly, first: date, last: date) -> pd.DataFrame:
    ages = {f"_previous_day{n}": n * DAY - PUBLICATION_DELAY for n in LEAD_DAYS}
    rows = hourly(list(ages), first, last)
    rows["issued_at"] = rows["ts"] - pd.to_timedelta([ages[name] for name in rows.pop("suffix")])
    return rows[rows["issued_at"] <= datetime.now(UTC)]


def _hourly(
    service: WebService,
    secret: str | None,
    place: WeatherPlace,
    suffixes: list[str],
    first: date,
    last: date,
) -> pd.DataFrame:
    """Return a row for each hour and `suffix` of the variables' names that has any value."""
    params: dict[str, str | float] = {
        "latitude": place.latitude,
        "longitude": place.longitude,
        "hourly": ",".join(name + suffix for suffix in suffixes for name in COLUMNS),
        "start_date": str(first),
        "end_date": str(last),
        "timezone": "GMT",
        "timeformat": "unixtime",
        "wind_speed_unit": "ms",
    }
    if secret:
        params["apikey"] = service.secrets.get(secret, "pull.open_meteo.secret")
    hourly = service.get("", params, HourlyReply).hourly
    try:
        times = pd.to_datetime(pd.Index(hourly["time"]), unit="s", utc=True).as_unit("us")
        rows = pd.concat(
            pd.DataFrame(
                {column: hourly[name + suffix] for name, column in COLUMNS.items()}, dtype=float
            ).assign(ts=times, suffix=suffix)
            for suffix in suffixes
        )
    except (KeyError, ValueError, OverflowError):
        raise PullError("the reply is not as documented (hourly: no value for each time)") from None
    rows = rows.dropna(subset=list(COLUMNS.values()), how="all", ignore_index=True)
    return rows.assign(location=place.location)
