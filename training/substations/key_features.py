"""The nine key features of a substation's load, and the six predictors of them."""

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats
from training.substations.gam import Family

# The source's R1 to R9, in order.
FAMILIES = {
    "mean_kwh": Family.GAMMA,
    "sd_kwh": Family.GAMMA,
    "max_kwh": Family.GAMMA,
    "trend_mean": Family.GAUSSIAN,
    "trend_sd": Family.GAMMA,
    "peak_slot_mean": Family.LOG_GAUSSIAN,
    "peak_slot_sd": Family.GAMMA,
    "peak_mean_kwh": Family.GAMMA,
    "peak_sd_kwh": Family.GAMMA,
}
YEAR_DAYS = 364  # whole weeks, so that like days are compared
MIN_PAIRED_DAYS = 182
MAX_GAPS_IN_A_DAY = 2  # half hours; the spring clock change skips two


def whole_days(kwh: Floats) -> Bools:
    """Return which days have few enough gaps to use, from an array of ... x clock slot."""
    return np.asarray(np.isnan(kwh).sum(axis=-1) <= MAX_GAPS_IN_A_DAY)


def key_features(kwh: Floats) -> dict[str, float]:
    """Return the nine features, from day x clock slot with at least two whole days.

    Peak slots count from 1, so slot 35 ends at 17:30. The trends are the mean and standard
    deviation of each half hour's change over 52 weeks, as shares of the earlier year's mean load.
    """
    kwh = kwh.astype(np.float64)
    is_whole = whole_days(kwh)
    days = kwh[is_whole]
    peaks, peak_slots = np.nanmax(days, axis=1), np.nanargmax(days, axis=1) + 1

    trend_mean = trend_sd = np.nan
    paired = np.flatnonzero(is_whole[:-YEAR_DAYS] & is_whole[YEAR_DAYS:])
    if len(paired) >= MIN_PAIRED_DAYS and (earlier := np.nanmean(kwh[paired])) > 0:
        change = (kwh[paired + YEAR_DAYS] - kwh[paired]) / earlier
        trend_mean, trend_sd = float(np.nanmean(change)), float(np.nanstd(change, ddof=1))
    values = (
        *(np.nanmean(days), np.nanstd(days, ddof=1), np.nanmax(kwh)),
        *(trend_mean, trend_sd),
        *(peak_slots.mean(), peak_slots.std(ddof=1), peaks.mean(), peaks.std(ddof=1)),
    )
    return dict(zip(FAMILIES, np.array(values, float).tolist(), strict=True))


def predictors(substations: pd.DataFrame) -> pd.DataFrame:
    """Return the six predictors. Sizes enter as logs, since load grows in proportion to them."""
    customers = substations["customers"].astype(float)
    return pd.DataFrame(
        {
            "customers": np.log(customers),
            "mdi_kw": np.log1p(substations["mdi_kw"].astype(float)),
            "generator_share": substations["generators"] / customers,
            "business_share": substations["businesses"] / customers,
            "profile_class_2_share": substations["profile_class_2"] / customers,
            "profile_class_1_share": substations["profile_class_1"] / customers,
        }
    ).astype(float)
