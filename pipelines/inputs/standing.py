"""The events as they stand now, for answers that cannot wait until the marts are next built."""

from datetime import timedelta

import pandas as pd

from features.calendar import Calendar
from storage.raw import RawLake


def standing_events(raw: RawLake, calendar: Calendar) -> pd.DataFrame:
    """Return the events not cancelled, by start, with the mart's columns and `load_id`."""
    rows = raw.latest("events").fillna({"status": "dispatched", "service": "response"})
    rows = rows[rows["status"] != "cancelled"].sort_values("start", ignore_index=True)
    edges = {"first_date": rows["start"], "last_date": rows["end"] - timedelta(minutes=1)}
    dates = {name: at.dt.tz_convert(calendar.timezone).dt.date for name, at in edges.items()}
    return rows.rename(columns={"start": "start_ts", "end": "end_ts"}).assign(**dates)
