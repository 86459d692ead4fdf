"""What the portfolio holds on the day, by GSP Group and asset class."""

import pandas as pd

from features.membership import can_take_part, is_enrolled
from pipelines.known import Known
from storage.runs import Run


def count_assets(run: Run) -> pd.DataFrame:
    def is_in(name: str) -> pd.Series:
        return units["unit_id"].isin(run.load(name)["unit_id"] if run.has(name) else [])

    units = Known.of(run).units
    units = units[can_take_part(units) & is_enrolled(units, [run.day])[:, 0]]
    units = units.assign(
        is_forecast=is_in("forecast_units") | is_in("offers"), is_suspended=is_in("suspended")
    )
    is_present = units["is_declared"] | units["is_forecast"] | units["is_suspended"]
    cells = units[is_present].groupby(["gsp_group", "asset_class"])
    return (
        cells.agg(
            units=("unit_id", "size"),
            homes=("homes", "sum"),
            forecast_units=("is_forecast", "sum"),
            suspended_units=("is_suspended", "sum"),
        )
        .assign(power_kw=cells["power_kw"].sum(min_count=1))
        .reset_index()
    )
