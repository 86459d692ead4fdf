"""Routes for flex-offers and schedules: aggregated, or by device with the `homes` scope."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Annotated, Literal

import pandas as pd
from fastapi import Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from features.calendar import HALF_HOUR
from features.devices.cycles import HEAT_PUMP
from features.membership import is_among
from pipelines.offers.standing import schedule_record
from pipelines.publish.results import lake_rows
from serving.access import Aggregates, Homes, require_scope
from serving.dispatch.messages import Name, UtcTime
from serving.errors import ERROR_RESPONSES
from serving.pages import ResponseRows
from serving.publication import Publication
from serving.view import Daily, PageRouter, PublicationView
from storage.runs import RunFiles
from storage.serving.keys import Key
from storage.serving.schema import PUBLISHED
from studies.plug_in import PlugInPlan, plan_plug_in

router = PageRouter(prefix="/v1", tags=["Offers"])
TS = "2025-01-14T22:00:00Z"
Detail = Annotated[
    Literal["devices", "aggregates"] | None,
    Query(description="By default, devices for a key with the `homes` scope, and else aggregates."),
]
Class = Annotated[
    str | None, Query(max_length=200, description="One class's devices. It needs `homes`.")
]


class PlugIn(BaseModel):
    """A car that has plugged in, and anything that its driver has stated."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    unit_id: Name
    at: UtcTime | None = Field(None, description="When it plugged in, by default now.")
    leaves_at: UtcTime | None = Field(None, description="By default it is forecast.")
    kwh: float | None = Field(None, ge=0.01, le=1000, description="By default it is forecast.")


@router.page("/offers", offer_id="o-1", earliest_start=TS, latest_start=TS, min_kwh=70, max_kwh=100)
def offers(key: Aggregates, view: Daily, of: Detail = None, asset_class: Class = None) -> Response:
    """Return the day's flex-offers, each with the probability that it will be available."""
    if not _wants_devices(key, "devices" if asset_class else of):
        view = _as_scheduled(view)
        return view.respond_cached("offers", lambda: _aggregates(view, ["start", "slice_kwh"]))
    files, columns = view.publication.files, PUBLISHED["offers"].columns.keys()[1:]
    rows = files.load("offers") if files.has("offers") else pd.DataFrame(columns=columns)
    rows = rows[rows["asset_class"] == asset_class] if asset_class else rows
    return view.respond(ResponseRows(rows.reindex(columns=columns)))


@router.page("/schedules", offer_id="o-1", ts=TS, kwh=18.5)
def schedules(key: Aggregates, view: Daily, of: Detail = None) -> Response:
    """Return the energy that is scheduled for each slice of each offer, in kWh."""
    view = _as_scheduled(view)
    if not _wants_devices(key, of):
        return view.respond_cached("schedules", lambda: _aggregate_schedules(view))
    return view.respond(ResponseRows(lake_rows(view.publication.files, "schedules")))


@router.page("/schedules/total", ts=TS, kwh=18.5)
def scheduled_total(key: Aggregates, view: Daily, asset_class: Class = None) -> Response:
    """Return the kWh scheduled in each half hour, from the day's start until the last offer ends.

    It sums the aggregates that the key may see, or the devices of one `asset_class`.
    """
    if asset_class:
        require_scope(key, "homes")
    scheduled = _as_scheduled(view)

    def compute() -> ResponseRows:
        if asset_class:
            slices = ResponseRows(_class_schedules(view, scheduled, asset_class))
        else:
            slices = _aggregate_schedules(scheduled)
        if slices.frame.empty:
            return replace(slices, frame=slices.frame[["ts", "kwh"]])
        kwh = slices.frame.groupby(slices.frame["ts"].dt.floor(HALF_HOUR))["kwh"].sum()
        times = kwh.index.union(view.publication.workspace.calendar.period_starts(view.run.date))
        starts = pd.date_range(times[0], times[-1], freq=HALF_HOUR, name="ts")
        return replace(slices, frame=kwh.reindex(starts, fill_value=0).reset_index())

    return scheduled.respond_cached((scheduled_total, asset_class), compute)


@router.cached("/fleets", fleet="ev", devices=80, expected_kwh=420, firm_kwh=330, confidence=0.9)
def fleets(key: Aggregates, view: Daily) -> ResponseRows:
    """Return the expected and the firm energy of each kind of device, in kWh."""
    rows = view.publication.tables["fleets"]
    is_shown = rows["homes"] >= view.min_homes
    if "homes" not in key.scopes:
        # Less the aggregates that are shown, the offered total would give the small ones away.
        # Heat pumps offer just what they are expected to use.
        expected_kwh = rows["expected_kwh"].mask(rows["fleet"] == HEAT_PUMP)
        rows = rows.assign(expected_kwh=expected_kwh).drop(columns="offered_kwh")
    return ResponseRows(rows[is_shown], rows["fleet"][~is_shown].tolist())


@router.post("/plug-ins", responses=ERROR_RESPONSES)
def plug_in(key: Homes, request: Request, body: PlugIn) -> PlugInPlan:
    """Return when to pause a car that has just plugged in. Nothing is stored.

    At all other times, and if this call fails, let the car charge.
    """
    workspace, at = request.app.state.workspace, body.at or datetime.now(UTC)
    return plan_plug_in(workspace, body.unit_id, at, body.leaves_at, body.kwh)


def _as_scheduled(view: PublicationView) -> PublicationView:
    """Return the view of the run that scheduled the day's offers.

    Two runs' aggregates can differ by one home, so a key without `metered` stays on the first.
    """
    daily = view.publication
    record = schedule_record(view.listing.serving, daily.record, first=not view.key.sees_metered)
    if record["run_id"] == daily.record["run_id"]:
        return view

    def load() -> Publication:
        files, columns = (
            RunFiles(daily.workspace, record["run_id"]),
            daily.tables["aggregates"].columns,
        )
        rows = files.load("aggregates") if files.has("aggregates") else pd.DataFrame()
        return Publication(daily.workspace, record, {"aggregates": rows.reindex(columns=columns)})

    scheduled = daily.cache.get(record["run_id"], load)
    return replace(view, publication=scheduled, run=scheduled.run_info(view.run.stale_reason))


def _wants_devices(key: Key, detail: str | None) -> bool:
    if detail == "devices":
        require_scope(key, "homes")
    return detail != "aggregates" and "homes" in key.scopes


def _class_schedules(daily: PublicationView, scheduled: PublicationView, name: str) -> pd.DataFrame:
    rows = lake_rows(scheduled.publication.files, "schedules")
    if rows.empty:
        return rows
    offers = daily.publication.files.load("offers")
    return rows[is_among(rows["offer_id"], offers["offer_id"][offers["asset_class"] == name])]


def _aggregates(view: PublicationView, without: Sequence[str] = ()) -> ResponseRows:
    """Return the aggregates that have enough homes to be shown, and the places of the rest."""
    rows = view.publication.tables["aggregates"].rename(columns={"aggregate_id": "offer_id"})
    is_shown = rows["homes"] >= view.min_homes
    withheld = sorted(set(rows["location"][~is_shown]))
    return ResponseRows(rows[is_shown].drop(columns=[*without]), withheld)


def _aggregate_schedules(view: PublicationView) -> ResponseRows:
    offers = _aggregates(view)
    rows = [
        (offer["offer_id"], offer["start"] + pd.Timedelta(minutes=n * offer["step_minutes"]), kwh)
        for offer in offers.frame.to_dict("records")
        for n, kwh in enumerate(offer["slice_kwh"])
    ]
    return ResponseRows(pd.DataFrame(rows, columns=["offer_id", "ts", "kwh"]), offers.withheld)
