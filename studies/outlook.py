"""A publication's demand from the next hour to a week ahead, as rows with errors and bands."""

from dataclasses import replace
from datetime import datetime, time

import numpy as np
import pandas as pd

from features.arrays import Ints
from features.calendar import DAY, HALF_HOUR, HOUR, PERIOD_MINUTES
from features.flexiscore.parameters import ClockWindow
from pipelines.forecast.outlook import DAYS_AHEAD, load_demand_outlook
from pipelines.forecast.what_if import RefusedError
from studies.bids.days import BidDay, parse_window, window_edges
from studies.bids.live import LiveReadings
from training.demand.outlook import DemandOutlook, TotalAhead

# With fewer past forecasts of the weather than this, little is known of how demand follows one.
MIN_WEATHER_DAYS = 14


def outlook_rows(
    day: BidDay, places: list[str], window: str | None = None, live_homes: float | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """Return each place's half hours, or its total in each day's `window`, and notes.

    With `live_homes`, the published day follows the readings that were loaded since, wherever that
    many homes were read. Its half hours then start after the last of those readings.
    """
    span, calendar = None if window is None else parse_window(window), day.run.workspace.calendar
    if span and (span.start % PERIOD_MINUTES or span.end % PERIOD_MINUTES):
        raise RefusedError("window", "A window must start and end on the half hour.")
    if (outlook := load_demand_outlook(day.run)) is None:
        raise RefusedError("date", f"The run of {day.day} kept no outlook: publish that day again.")
    live = None if live_homes is None else LiveReadings.read(day, calendar.at(day.day + DAY))
    origin = calendar.at(day.day - DAY, time(day.run.workspace.settings.origin_hour))
    starts = [calendar.period_starts(day.day + lead * DAY) for lead in range(DAYS_AHEAD + 1)]
    frames, notes = [], []
    for place in places:
        rows, since = day.published.members(place), origin
        totals = [outlook.total(rows, lead) for lead in range(DAYS_AHEAD + 1)]
        notes += weather_notes(outlook, rows)
        if live and (corrected := given_readings(outlook, rows, live, live_homes or 0)):
            totals[0], since = corrected, live.until
            notes.append(f"It uses readings loaded since the publication, to {since:%F %H:%M} UTC.")
        elif live_homes is not None:
            notes.append("Where too few new readings are loaded, it is as it was published.")
        for lead in range(DAYS_AHEAD):
            total, ts, ends = totals[lead], starts[lead], starts[lead] + HALF_HOUR
            if span:
                total, ts, ends = _in_window(outlook, span, lead, totals, starts)
            frame = _frame(total, ts, ends, origin if lead else since)
            frames.append(frame[frame["ts"] >= since].assign(location=place))
    table = pd.concat(frames, ignore_index=True)
    if table["mae_kwh"].isna().any():
        notes.append("Where `mae_kwh` is blank, too few days are scored, and the band is assumed.")
    return table[["location", *table.columns[:-1]]], list(dict.fromkeys(notes))


def weather_notes(outlook: DemandOutlook, rows: Ints) -> list[str]:
    """Return notes that name the days whose forecasts take little or nothing from the weather."""
    leads, notes = range(1, DAYS_AHEAD), []
    if outlook.is_blind[rows].any():
        notes.append(f"The forecast for {outlook.day} lacks the weather, so its band is wider.")
    lacking = [n for n in leads if not outlook.has_weather(rows, n).all()]
    untried = [n for n in leads if outlook.scored_weather_days(rows, n).min() < MIN_WEATHER_DAYS]
    too_few = f"fewer than {MIN_WEATHER_DAYS} past days have a weather forecast from as far ahead"
    for text, chosen in {
        "These days are forecast without their weather": lacking,
        f"These days' weather counts for little, since {too_few}": sorted({*untried} - {*lacking}),
    }.items():
        if days := ", ".join(f"{outlook.day + n * DAY:%d %b}" for n in chosen):
            notes.append(f"{text}: {days}.")
    return notes


def given_readings(
    outlook: DemandOutlook, rows: Ints, live: LiveReadings, min_homes: float
) -> TotalAhead | None:
    """Return the published day's total after the live readings, or None if too few were read."""
    total, homes = outlook.total(rows, 0), outlook.homes[rows, -1:]
    slots = outlook.calendar.clock_slots(outlook.day)
    previous_kwh = (homes * outlook.baseline_kwh[rows, -2]).sum(axis=0)
    changes_kwh = live.changes_kwh(
        rows, homes, slots, previous_kwh, total.kwh, total.errors_kwh, min_homes
    )
    if changes_kwh is None:
        return None
    is_ahead = outlook.calendar.period_starts(outlook.day) >= pd.Timestamp(live.until)
    return replace(
        total,
        kwh=np.maximum(total.kwh + changes_kwh[-1], -np.inf if total.can_export else 0),
        errors_kwh=np.where(is_ahead, total.errors_kwh - changes_kwh[:-1], np.nan),
    )


def _in_window(
    outlook: DemandOutlook,
    span: ClockWindow,
    lead: int,
    totals: list[TotalAhead],
    starts: list[pd.DatetimeIndex],
) -> tuple[TotalAhead, pd.DatetimeIndex, pd.DatetimeIndex]:
    """Return the total of the window that opens on one day, with its start and its end."""
    opens, closes = map(
        pd.Timestamp, window_edges(outlook.calendar, outlook.day + lead * DAY, span)
    )
    is_in = {day: (starts[day] >= opens) & (starts[day] < closes) for day in (lead, lead + 1)}
    parts = [(totals[day], each) for day, each in is_in.items() if each.any() or day == lead]
    # A window in the hour that the clocks skip has no start, and so gets no row.
    edges = pd.DatetimeIndex([opens if opens < closes else pd.NaT, closes], tz="UTC")
    return TotalAhead.summed(parts), edges[:1], edges[1:]


def _frame(
    total: TotalAhead, starts: pd.DatetimeIndex, ends: pd.DatetimeIndex, origin: datetime
) -> pd.DataFrame:
    low_kwh, high_kwh = total.band_kwh()
    times = {"ts": starts, "end": ends, "horizon_hours": (starts - origin) / HOUR}
    energies = {"kwh": total.kwh, "low_kwh": low_kwh, "high_kwh": high_kwh}
    return pd.DataFrame({**times, **energies, "mae_kwh": total.mae_kwh})
