"""What the portfolio holds on the day, by place and asset class."""

import pandas as pd

from features.arrays import Bools
from features.membership import PLACES, UNASSIGNED, can_take_part, is_among, is_counted, is_enrolled
from pipelines.forecast.demand import CELL
from pipelines.inputs import ForecastInputs
from storage.runs import Run

COUNTS = ["units", "homes", "forecast_units", "suspended_units", "missing_homes"]


def count_places(run: Run) -> pd.DataFrame:
    """Return the rows of `places`. `kwh` is empty where no unit counts in totals."""

    def is_in(name: str) -> Bools:
        ids = run.load(name)["unit_id"] if run.has(name) else pd.Index([], dtype="str")
        return is_among(units["unit_id"], ids)

    units = ForecastInputs.for_run(run).units.fillna(dict.fromkeys(PLACES, UNASSIGNED))
    units = units[can_take_part(units) & is_enrolled(units, [run.day])[:, 0]]
    is_expected = is_counted(units) & units["shard"].notna()
    is_expected &= units["is_declared"] | is_in("suspended")
    is_missing = is_expected & ~is_in("forecast_units")
    # Two devices in one home are still one home.
    is_missing &= ~units["parent_unit_id"].fillna(units["unit_id"]).where(is_missing).duplicated()
    units = units.assign(
        units=1,
        rated_units=units["power_kw"].notna(),
        forecast_units=is_in("forecast_units") | is_in("offers"),
        suspended_units=is_in("suspended"),
        missing_homes=is_missing * units["homes"].clip(lower=1),
        forecast_homes=is_in("forecast_units") * units["homes"].clip(lower=1),
    )
    cells = units[units["is_declared"] | units["forecast_units"] | units["suspended_units"]]
    places = sum_assets(cells, CELL, "forecast_homes", "rated_units")
    if not run.has("cells"):
        return places.assign(kwh=None)
    return places.merge(run.load("cells"), how="left")


def sum_assets(rows: pd.DataFrame, by: list[str], *more: str) -> pd.DataFrame:
    """Return the sums of `COUNTS`, `power_kw` and any `more` columns, for each value of `by`."""
    cells = rows.groupby(by)
    sums = cells[[*COUNTS, *more]].sum().astype(int)
    return sums.assign(power_kw=cells["power_kw"].sum(min_count=1)).reset_index()
