"""Every event with its state, from an operator's requirement to its settlement."""

from typing import Any

import numpy as np
import pandas as pd

from features.calendar import HALF_HOUR, PERIOD_MINUTES
from market.settlement.contract import each_event, event_contract
from pipelines.settle.results import SettlementReader
from pipelines.settle.revenue.events import bill_rows
from serving.errors import ApiError
from storage.raw import RawLake
from storage.serving.keys import Key
from storage.serving.plans import Plan, read_plans
from storage.serving.publications import ServingDatabase
from storage.settlements import SettlementVersion
from storage.tables import TABLES
from storage.workspace import Workspace

TERMS = TABLES["events"].schema.names
COMMERCIAL_TERMS = ["price_per_kwh", "revenue_per_kwh", "required_kw"]
RESULTS = [
    *("homes", "forecast_kwh", "net_kwh", "floored_kwh"),
    *("payment", "held_payment", "revenue", "margin"),
]


def loaded_events(workspace: Workspace) -> pd.DataFrame:
    """Return each event's `TERMS` as last loaded, which may be later than the marts have them."""
    rows: pd.DataFrame = RawLake(workspace).latest("events")[TERMS]
    return rows.fillna({"status": "dispatched", "service": "response"})


def loaded_event(workspace: Workspace, event_id: str) -> dict[Any, Any]:
    """Return one of `loaded_events`, less its blank terms, or nothing if it is not loaded."""
    rows = loaded_events(workspace)
    return next(
        (row.dropna().to_dict() for _, row in rows[rows["event_id"] == event_id].iterrows()), {}
    )


def visible_plans(serving: ServingDatabase, key: Key) -> dict[str, Plan]:
    """Return the saved plans that the key could have made itself."""
    if not ("payments" in key.scopes and key.sees_metered):
        return {}
    plans = read_plans(serving).items()
    return {name: plan for name, plan in plans if "homes" in key.scopes or not plan.saw_homes}


def event_book(serving: ServingDatabase, key: Key, settled: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each event, the latest first, with the `RESULTS` that are in `settled`.

    `settled` has the portfolio's rows that the key may see. A saved plan stands in for an event
    that is only called, and a dispatched event takes the status of its settlement.
    """
    rows = loaded_events(serving.workspace)
    decided = {*rows["event_id"][rows["status"] != "called"]}
    plans = [
        plan.event for name, plan in visible_plans(serving, key).items() if name not in decided
    ]
    if plans:
        planned = pd.DataFrame(plans).assign(status="planned").reindex(columns=TERMS)
        rows = pd.concat([rows, planned.astype(rows.dtypes)]).drop_duplicates(
            "event_id", keep="last"
        )
    settled = settled.set_index("event_id")
    status = rows["event_id"].map(settled["status"].replace({"cancelled": None, "reversed": None}))
    rows["status"] = rows["status"].mask((rows["status"] == "dispatched") & status.notna(), status)
    rows = rows.join(settled.filter(RESULTS), on="event_id")
    rows = rows if "payments" in key.scopes else rows.drop(columns=COMMERCIAL_TERMS)
    return rows.sort_values(["start", "event_id"], ascending=False, ignore_index=True)


def book_totals(rows: pd.DataFrame) -> dict[str, Any]:
    """Return the number of events of each status, and the sums of an `event_book`'s known figures.

    `with_revenue` counts the events that the revenue and the margin are for.
    """
    sums = rows.filter(["net_kwh", "payment", "held_payment", "revenue", "margin"]).sum(min_count=1)
    is_billed = rows.filter(["revenue"]).notna().any(axis=1) & (rows["status"] != "cancelled")
    return {
        "events": rows["status"].value_counts().to_dict(),
        "with_revenue": int(is_billed.sum()),
        **{str(name): value for name, value in sums.dropna().round(6).items()},
    }


def own_steps(workspace: Workspace, event_id: str) -> pd.DataFrame:
    """Return the rows of `requirements` that are for the whole of an event, not for one unit."""
    rows = RawLake(workspace).latest("requirements")
    return rows[(rows["event_id"] == event_id) & rows["unit_id"].isna()].sort_values("ts")


def half_hours(
    workspace: Workspace, row: pd.DataFrame, version: SettlementVersion | None
) -> pd.DataFrame:
    """Return the accepted `bid_kwh` of each `ts` of one row of an `event_book`, or NaN.

    A settlement adds the `delivered_kwh` that the operator measures, and the `revenue`.
    """
    [event] = each_event(row.assign(first_date=None, last_date=None))
    rows = pd.DataFrame(
        {
            "ts": pd.date_range(
                event.start.floor(HALF_HOUR), event.end, freq=HALF_HOUR, inclusive="left"
            )
        }
    )
    rows["bid_kwh"] = np.nan
    if event.status not in ("called", "planned") and not event.timing_error:
        contract = event_contract(
            event, own_steps(workspace, event.event_id), workspace.calendar, PERIOD_MINUTES
        )
        starts = pd.date_range(event.start, event.end, contract.steps + 1, inclusive="left")
        kwh = pd.Series(contract.accepted()[0]).groupby(starts.floor(HALF_HOUR)).sum(min_count=1)
        rows["bid_kwh"] = kwh.to_numpy()
    if version:
        settled = bill_rows(SettlementReader(workspace), version)
        rows = rows.merge(settled[["ts", "delivered_kwh", "revenue"]], "left", "ts")
    return rows


def is_corrected(workspace: Workspace, row: pd.DataFrame, version: SettlementVersion) -> bool:
    """Return whether a row of an `event_book` has other times, prices or volumes than `version`."""
    [event] = each_event(row.assign(first_date=None, last_date=None))
    if (event.start, event.end, event.direction) != (version.start, version.end, version.direction):
        return True
    now, then = [row["price_per_kwh"].item()], [version.price_per_kwh]
    if (bought := version.acceptance) and not bought.has_monthly_fee and not event.timing_error:
        steps = own_steps(workspace, event.event_id)
        contract = event_contract(event, steps, workspace.calendar, bought.step_minutes)
        now += [*np.concatenate(contract.accepted())]
        then += bought.accepted_kwh + bought.rates_per_kwh
    return not pd.Series(now, dtype=float).equals(pd.Series(then, dtype=float))


def no_such_event(event_id: str) -> ApiError:
    """Return the error for an id that nothing has."""
    return ApiError(404, "not_found", f"There is no event {event_id!r}.", "event_id")
