"""A wash must end before its load is dried."""

import pandas as pd

from features.calendar import HALF_HOUR


def washed_before_drying(offers: pd.DataFrame) -> pd.DataFrame:
    """Return offers in which no wash can be delayed past the opening of its home's next drying.

    That is the first that opens once the wash would have ended if it were left alone.
    """
    washes, dryings = (offers[offers["asset_class"] == n] for n in ("washing_machine", "dryer"))
    pairs = washes.merge(dryings, on="home_id", suffixes=("", "_dry"))
    lasts = pairs["slice_max_kwh"].map(len).astype(int) * pd.Timedelta(HALF_HOUR)
    pairs["last"] = pairs["earliest_start_dry"] - lasts
    by_wash = pairs[pairs["last"] >= pairs["earliest_start"]].groupby("offer_id")["last"].min()
    latest = offers["latest_start"]
    last = by_wash.reindex(offers["offer_id"]).set_axis(offers.index)
    return offers.assign(latest_start=latest.mask(last < latest, last))
