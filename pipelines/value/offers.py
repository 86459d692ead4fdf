"""The offers that would have been made for each day of a past period."""

from dataclasses import replace
from datetime import date

import pandas as pd

from features.calendar import DAY, days_between
from features.membership import can_take_part
from pipelines.known import Known
from training.devices.most_frequent import HISTORY_DAYS, most_frequent_offers


def past_offers(known: Known, first: date, last: date) -> pd.DataFrame:
    """A frame of offers, with the `date` that each was made for."""
    units, days = known.units[can_take_part(known.units)], []
    for day in days_between(first, last):
        runs = replace(known, day=day).runs(day - HISTORY_DAYS * DAY)
        runs = runs[runs["unit_id"].isin(units["unit_id"])]
        days.append(most_frequent_offers(runs, units, day, known.calendar)[0].assign(date=day))
    return pd.concat(days, ignore_index=True)
