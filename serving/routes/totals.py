"""Routes for assets, demand and its history."""

import numpy as np
import pandas as pd
from fastapi import Response

from pipelines.forecast.missing import missing_homes_note
from pipelines.forecast.places import COUNTS
from pipelines.forecast.shared_history import DAY_COLUMNS, shared_days, shared_events
from serving.access import Aggregates
from serving.metered import as_first_released, open_columns
from serving.pages import TS, ResponseRows
from serving.places import By, Location
from serving.view import Daily, Intraday, PageRouter, open_view

router = PageRouter(prefix="/v1", tags=["Totals"])


@router.cached("/assets", gsp_group="_C", asset_class="household", units=412, homes=412)
def assets(
    key: Aggregates, view: Daily, by: By = "gsp_group", location: Location = None
) -> ResponseRows:
    """Return the portfolio's units, homes and rated power, by place and asset class."""
    totals = view.asset_totals()
    rows, members, withheld = totals.rows(by, location)
    rows[COUNTS] = members @ totals.cells[COUNTS].to_numpy(int)
    power_kw = members @ np.nan_to_num(totals.cells["power_kw"].to_numpy(float))
    # A sum over a few rated units would be theirs alone.
    rated_units = members @ totals.cells["rated_units"].to_numpy(int)
    rows["power_kw"] = np.where(rated_units >= max(view.min_homes, 1), power_kw, np.nan)
    return ResponseRows(rows, withheld)


@router.cached("/demand", gsp_group="_C", asset_class="household", ts=TS, kwh=131.2)
def demand(
    key: Aggregates, view: Daily, by: By = "gsp_group", location: Location = None
) -> ResponseRows:
    """Return the day-ahead baseline: the kWh that homes would use each half hour with no event."""
    totals = view.demand_totals()
    starts = view.publication.workspace.calendar.period_starts(view.run.date)
    rows, members, withheld = totals.rows(by, location)
    kwh = members @ np.reshape(totals.cells["kwh"].tolist(), (-1, len(starts)))
    rows = rows.merge(pd.DataFrame({"ts": starts}), how="cross").assign(kwh=kwh.ravel())
    rows = rows[["gsp_group", "asset_class", "ts", "kwh", "location"]]
    rows["model_version"] = view.run.demand_model
    return ResponseRows(rows, withheld, view.missing_notes(by, location))


@router.cached("/demand/total", location="_C", ts=TS, kwh=131.2, day_kwh=4210, is_peak=False)
def demand_total(
    key: Aggregates, view: Daily, by: By = "gsp_group", location: Location = None
) -> ResponseRows:
    """Return each place's baseline over all its asset classes, with the day's sum and its peak."""
    totals = view.demand_totals()
    starts = view.publication.workspace.calendar.period_starts(view.run.date)
    places, withheld = totals.members_of(by, location)
    cell_kwh = np.reshape(totals.cells["kwh"].tolist(), (-1, len(starts)))
    kwh = np.reshape([cell_kwh[is_in].sum(axis=0) for is_in in places.values()], (-1, len(starts)))
    rows = pd.DataFrame({"location": list(places)}).merge(pd.DataFrame({"ts": starts}), how="cross")
    rows["kwh"], rows["day_kwh"] = kwh.ravel(), kwh.sum(axis=1).repeat(len(starts))
    rows["is_peak"] = (np.arange(len(starts)) == kwh.argmax(axis=1)[:, None]).ravel()
    return ResponseRows(rows, withheld, view.missing_notes(by, location))


@router.page("/intraday", gsp_group="_C", asset_class="ev", ts=TS, kwh=20.4, day_ahead_kwh=22)
def intraday(key: Aggregates, view: Intraday) -> Response:
    """Return the refreshed forecast for the rest of today, where enough homes report live.

    The energy follows their latest readings, and so needs the `metered` scope.
    """
    day_ahead = open_view(view.listing, "daily", view.run.date)

    def compute() -> ResponseRows:
        rows = view.publication.tables["intraday"]
        shown = day_ahead.demand_totals().totals.query("is_shown and level == 'gsp_group'")
        cells = pd.MultiIndex.from_frame(rows[["gsp_group", "asset_class"]])
        is_shown = cells.isin(pd.MultiIndex.from_frame(shown[["place", "asset_class"]]))
        rows = rows[is_shown & (rows["live_homes"] >= view.min_homes)]
        notes = missing_homes_note(view.run.missing_homes)
        return open_columns(key, "intraday", ResponseRows(rows, notes=notes))

    # The daily run says which groups may be shown, and can be replaced while this one stands.
    return view.respond_cached(("intraday", day_ahead.run.run_id), compute)


@router.cached("/history", gsp_group="_C", ts=TS, baseline_kwh=131.2, metered_kwh=118, homes=412)
def history(key: Aggregates, view: Daily) -> ResponseRows:
    """Return each GSP Group's past baselines and readings, for an operator's own model.

    Without the `metered` scope, a past day is always given as it was first released.
    """
    groups, withheld = view.places("gsp_group", None)
    days, notes = shared_days(view.publication.files), view.missing_notes("gsp_group", None)
    days = days[days["gsp_group"].isin(groups) & (days["homes"] >= view.min_homes)]
    if not key.sees_metered:
        days, release_notes = as_first_released(view.listing.serving, days)
        notes = [*notes, *release_notes]
    return ResponseRows(days[DAY_COLUMNS], withheld, notes)


@router.cached("/history/events", event_id="e-1", gsp_group="_C", start=TS, share=0.9)
def history_events(key: Aggregates, view: Daily) -> ResponseRows:
    """Return the history's dispatched events, with the share of each group that took part."""
    groups, withheld = view.places("gsp_group", None)
    return ResponseRows(shared_events(view.publication.files, groups), withheld)
