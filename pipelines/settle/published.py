"""Settlements' totals as they are served: beside the homes behind them, and what was forecast."""

import pandas as pd

from features.calendar import days_between
from pipelines.baselines.portfolio import Portfolio
from storage.runs import RunFiles
from storage.serving.publications import Serving

ALL = "all"


def to_publish(portfolio: Portfolio, totals: pd.DataFrame) -> pd.DataFrame:
    """The portfolio's row takes `ALL` as its group."""
    totals = totals.assign(gsp_group=totals["gsp_group"].mask(totals["level"] == "portfolio", ALL))
    units, published = portfolio.units, Serving(portfolio.workspace).published()
    # Two devices in one home are still one home.
    home, _ = pd.factorize(units["parent_unit_id"].fillna(units["unit_id"]))
    units = units.assign(home=home, homes=units["homes"].clip(lower=1))[
        ["home", "homes", "gsp_group"]
    ]
    found = {}
    for event in portfolio.events[
        portfolio.events["event_id"].isin(totals["event_id"])
    ].itertuples():
        members = units[portfolio.is_settled[event.Index]].drop_duplicates("home")
        rows = members.groupby("gsp_group")[["homes"]].sum()
        medians = [
            _medians(RunFiles(portfolio.workspace, published[day]), event.event_id)
            for day in days_between(event.first_date, event.last_date)
            if day in published
        ]
        is_whole = len(medians) > (event.last_date - event.first_date).days and all(
            map(len, medians)
        )
        rows["forecast_kwh"] = float("nan")
        if is_whole:
            inside = pd.concat(medians).query("@event.start <= ts < @event.end")
            rows["forecast_kwh"] = inside.groupby("gsp_group")["flexibility_kwh"].sum()
        rows.loc[ALL] = rows.sum(skipna=False)
        found[event.event_id] = rows
    if not found:
        return totals.assign(homes=0, forecast_kwh=float("nan"))
    totals = totals.join(pd.concat(found), on=["event_id", "gsp_group"])
    return totals.fillna({"homes": 0}).astype({"homes": int})


def _medians(run: RunFiles, event_id: str) -> pd.DataFrame:
    if not run.has("flexibility"):
        return pd.DataFrame()
    wanted = [("scenario", "==", event_id), ("quantile", "==", 0.5)]
    return pd.read_parquet(run.folder / "flexibility.parquet", filters=wanted)
