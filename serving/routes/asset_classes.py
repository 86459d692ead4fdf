"""Routes for demand and flexibility, split among the kinds of asset behind the meters."""

import numpy as np
import pandas as pd

from features.disclosure import releasable
from pipelines.forecast.what_if import PORTFOLIO, RefusedError
from pipelines.publish.results import lake_rows
from serving.access import Aggregates, require_scope
from serving.pages import TS, ResponseRows
from serving.places import By, Level, Location, PlaceTotals
from serving.view import Daily, PageRouter, PublicationView

router = PageRouter(prefix="/v1", tags=["Totals"])
CLASS = {"gsp_group": "_C", "asset_class": "ev", "ts": TS, "homes": 40}


@router.cached("/demand/classes", **CLASS, kwh=20.4)
def demand_by_class(
    key: Aggregates, view: Daily, by: By = "gsp_group", location: Location = None
) -> ResponseRows:
    """Return each GSP Group's baseline by asset class, with devices and solar apart from homes.

    Generation is negative. It needs the `metered` scope.
    """
    return _shown(view, "demand_by_class", by, location)


@router.cached("/flexibility/classes", scenario="evening_turn_down", **CLASS, flexibility_kwh=8.1)
def flexibility_by_class(
    key: Aggregates, view: Daily, by: By = "gsp_group", location: Location = None
) -> ResponseRows:
    """Return the median flexibility of each published scenario, by GSP Group and asset class.

    It needs the `metered` scope.
    """
    return _shown(view, "flexibility_by_class", by, location)


def shown_classes(places: PlaceTotals, inside: pd.DataFrame, min_homes: int) -> pd.DataFrame:
    """Return whether each `location` and `asset_class` `is_shown`, beside the totals by meter.

    A class is its own meters, plus what it has `inside` other homes, less what is inside its own.
    """
    meters, rows = places.cells, []
    cells = pd.concat([meters.assign(homes=meters["forecast_homes"]), inside], ignore_index=True)
    for place in [*cells["gsp_group"].unique(), PORTFOLIO]:
        is_here = (cells["gsp_group"] == place) | (place == PORTFOLIO)
        sizes = cells[is_here].groupby("asset_class")["homes"].sum()
        for name in sizes.sort_values(ascending=False, kind="stable").index:
            signs = 1.0 * (cells["asset_class"] == name) - (cells["home_class"] == name)
            rows.append((place, name, (signs * is_here).to_numpy()))
    classes = pd.DataFrame(rows, columns=["location", "asset_class", "signs"])
    known = np.pad(places.members[places.totals["is_shown"]], [(0, 0), (0, len(inside))])
    totals, homes = np.vstack([known, *classes.pop("signs")]), cells["homes"].to_numpy(float)
    return classes.assign(is_shown=releasable(totals, homes, min_homes)[len(known) :])


def _shown(view: PublicationView, table: str, by: Level, location: str | None) -> ResponseRows:
    # They follow what was learned of single meters, such as which homes have solar panels.
    if not view.key.sees_metered:
        require_scope(view.key, "metered")
    unsplit = "No GSP or zone is split by asset class."
    if not location and by != "gsp_group":
        if by != PORTFOLIO:
            raise RefusedError("by", unsplit, f"gsp_group, {PORTFOLIO}")
        location = PORTFOLIO
    (places, withheld), totals = view.places("gsp_group", location), view.demand_totals()
    if location not in (None, PORTFOLIO, *totals.cells["gsp_group"]):
        allowed = ", ".join([PORTFOLIO, *view.places("gsp_group", None)[0]])
        raise RefusedError("location", unsplit, allowed)
    run, notes = view.publication.files, view.missing_notes("gsp_group", location)
    if not (run.has(table) and run.has("inside_homes")):
        return ResponseRows(lake_rows(run, table)[:0], notes=["This run made no such split."])
    rows = run.load(table).assign(location=lambda rows: rows["gsp_group"])
    if location == PORTFOLIO:
        keys = rows.columns.intersection(["scenario", "asset_class", "ts"]).tolist()
        sums = rows.groupby(keys, as_index=False).sum(numeric_only=True)
        rows = sums.assign(gsp_group=None, location=PORTFOLIO)[rows.columns]
    classes = shown_classes(totals, run.load("inside_homes"), view.min_homes)
    classes = classes[classes["location"].isin(places)]
    hidden = (classes["location"] + "/" + classes["asset_class"])[~classes["is_shown"]]
    rows = rows.merge(classes[classes["is_shown"]].drop(columns="is_shown"))
    return ResponseRows(rows, [*withheld, *sorted(hidden)], notes)
