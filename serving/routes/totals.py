"""Assets and demand."""

import numpy as np
import pandas as pd
from fastapi import APIRouter, Response

from pipelines.forecast.missing import missing
from pipelines.forecast.places import COUNTS
from pipelines.forecast.shared_history import DAY_COLUMNS, shared_days, shared_events
from serving.access import Aggregates
from serving.answers import Listing, ResponseRows, documented
from serving.metered import first_released, for_key
from serving.places import By, Location, asset_totals, demand_totals, least_homes, missing_notes
from serving.publication import Publication

router = APIRouter(prefix="/v1", tags=["Totals"])
TS = "2025-01-14T17:00:00Z"


@router.get("/assets", **documented(gsp_group="_C", asset_class="household", units=412, homes=412))
def assets(
    key: Aggregates, asked: Listing, by: By = "gsp_group", location: Location = None
) -> Response:
    """What the portfolio holds, by place and asset class."""

    def make(run: Publication) -> ResponseRows:
        totals = asset_totals(run, key)
        rows, members, withheld = totals.rows(by, location)
        rows[COUNTS] = members @ totals.cells[COUNTS].to_numpy(int)
        power_kw = totals.cells["power_kw"].to_numpy(float)
        # A sum over a few rated units would be theirs alone.
        rated = members @ totals.cells["rated_units"].to_numpy(int)
        is_shown = rated >= max(least_homes(run, key), 1)
        rows["power_kw"] = np.where(is_shown, members @ np.nan_to_num(power_kw), np.nan)
        return ResponseRows(rows, withheld)

    return asked.remembered(("assets", by, location, "homes" in key.scopes), make)


@router.get("/demand", **documented(gsp_group="_C", asset_class="household", ts=TS, kwh=131.2))
def demand(
    key: Aggregates, asked: Listing, by: By = "gsp_group", location: Location = None
) -> Response:
    """The day-ahead baseline: what homes would use in each half hour with no event."""

    def make(run: Publication) -> ResponseRows:
        totals = demand_totals(run, key)
        rows, members, withheld = totals.rows(by, location)
        kwh = members @ np.reshape(totals.cells["kwh"].tolist(), (-1, len(run.starts)))
        rows = rows.merge(pd.DataFrame({"ts": run.starts}), how="cross").assign(kwh=kwh.ravel())
        columns = ["gsp_group", "asset_class", "ts", "kwh", "location"]
        rows = rows[columns].assign(model_version=run.record["demand_model"])
        return ResponseRows(rows, withheld, missing_notes(run, key, by, location))

    return asked.remembered(("demand", by, location, "homes" in key.scopes), make)


@router.get(
    "/intraday", **documented(gsp_group="_C", asset_class="ev", ts=TS, kwh=20.4, day_ahead_kwh=22)
)
def intraday(key: Aggregates, asked: Listing) -> Response:
    """The rest of today, refreshed. Listed where enough homes report live.

    The energy follows their latest readings, and so needs the `metered` scope.
    """

    def make(run: Publication) -> ResponseRows:
        rows, day_ahead = (
            run.tables["intraday"],
            asked.served("daily", run.record["date"]).publication,
        )
        shown = demand_totals(day_ahead, key).names.query("is_shown and level == 'gsp_group'")
        cells = pd.MultiIndex.from_frame(rows[["gsp_group", "asset_class"]])
        is_shown = cells.isin(pd.MultiIndex.from_frame(shown[["place", "asset_class"]]))
        rows = rows[is_shown & (rows["live_homes"] >= least_homes(run, key))]
        return for_key(
            key, "intraday", ResponseRows(rows, notes=missing(run.record["missing_homes"]))
        )

    return asked.remembered(("intraday", *key.scopes), make, "intraday")


@router.get(
    "/history", **documented(gsp_group="_C", ts=TS, baseline_kwh=131.2, metered_kwh=118, homes=412)
)
def history(key: Aggregates, asked: Listing) -> Response:
    """Each GSP Group's past baselines and readings, for an operator's own flexibility model.

    Without the `metered` scope, a past day is always given as it was first released.
    """

    def make(run: Publication) -> ResponseRows:
        groups, withheld = demand_totals(run, key).places("gsp_group", None)
        days, notes = shared_days(run.files), missing_notes(run, key, "gsp_group", None)
        days = days[days["gsp_group"].isin(groups) & (days["homes"] >= least_homes(run, key))]
        if not key.sees_metered:
            days, more = first_released(asked.request.app.state.serving, days)
            notes = [*notes, *more]
        return ResponseRows(days[DAY_COLUMNS], withheld, notes)

    return asked.remembered(("history", *key.scopes), make)


@router.get("/history/events", **documented(event_id="e-1", gsp_group="_C", start=TS, share=0.9))
def history_events(key: Aggregates, asked: Listing) -> Response:
    """The dispatched events of that history, with the share of each group that took part."""

    def make(run: Publication) -> ResponseRows:
        groups, withheld = demand_totals(run, key).places("gsp_group", None)
        return ResponseRows(shared_events(run.files, groups), withheld)

    return asked.remembered(("history events", "homes" in key.scopes), make)
