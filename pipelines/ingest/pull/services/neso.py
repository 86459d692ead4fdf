"""NESO: the Demand Flexibility Service's requirements, as events with the status `called`."""

import re
from datetime import UTC, date, datetime, time, timedelta
from functools import partial
from pathlib import Path
from time import sleep
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

import pandas as pd
from pydantic import AliasChoices, AliasPath, BaseModel, BeforeValidator, Field, FiniteFloat

from features.calendar import DAY
from pipelines.ingest.pull.faults import PullError
from pipelines.ingest.pull.feed import Feed, PullContext
from pipelines.ingest.pull.web import WebService
from storage.raw import RawLake
from storage.settings.pulls import NesoSettings

PACKAGE = "demand-flexibility"
RESOURCE = "dfs service requirement"
ROWS_PER_PAGE = 10_000
MAX_PAGES = 20
SECONDS_BETWEEN_PAGES = 30  # NESO asks for no more than two queries a minute
BRITAIN = ZoneInfo("Europe/London")
DIRECTIONS = {"Downwards": "turn_down", "Upwards": "turn_up"}


def _as_iso_date(text: Any) -> str:
    return re.sub(r"^(\d\d)/(\d\d)/(\d{4})$", r"\3-\2-\1", str(text).strip())


def _as_duration(text: Any) -> timedelta:
    if not (found := re.fullmatch(r"(\d\d?):(\d\d)(:00)?", str(text).strip())):
        raise ValueError("not a time of day")
    return timedelta(hours=int(found[1]), minutes=int(found[2]))


SinceMidnight = Annotated[timedelta, BeforeValidator(_as_duration)]


class DfsRequirement(BaseModel):
    """One half hour of a requirement.

    Until April 2026 a row had no id, direction or UTC times, and all were turn-downs.
    """

    day: Annotated[date, BeforeValidator(_as_iso_date)] = Field(alias="Delivery Date")
    opens: SinceMidnight = Field(validation_alias=AliasChoices("From_Local", "From"))
    closes: SinceMidnight = Field(validation_alias=AliasChoices("To_UTC", "To"))
    opens_utc: SinceMidnight | None = Field(None, alias="From_UTC")
    number: int | None = Field(None, alias="Event ID")
    direction: Literal["Downwards", "Upwards"] = Field("Downwards", alias="Event Type")
    kind: str | None = Field(None, alias="Service Requirement Type")
    required_mw: FiniteFloat | None = Field(alias="Service Requirement MW")
    price_per_mwh: FiniteFloat | None = Field(None, alias="Guaranteed Acceptance Price GBP per MWh")

    def span(self) -> tuple[datetime, datetime]:
        """Return its start and end in UTC."""
        local = datetime.combine(self.day, time()) + self.opens
        if self.opens_utc is None:
            start = local.replace(tzinfo=BRITAIN).astimezone(UTC)
            return start, start + (self.closes - self.opens) % DAY
        # The date is local, so 23:00 UTC can belong to the day before it.
        start = local.replace(tzinfo=UTC) - (self.opens - self.opens_utc) % DAY
        return start, start + (self.closes - self.opens_utc) % DAY


class DatastorePage(BaseModel):
    """The reply of the portal's `datastore_search`."""

    records: list[DfsRequirement] = Field(validation_alias=AliasPath("result", "records"))
    total: int = Field(validation_alias=AliasPath("result", "total"))


class Resource(BaseModel):
    """One table on the portal."""

    id: str
    name: str | None = None


class Package(BaseModel):
    """The reply of the portal's `package_show`."""

    resources: list[Resource] = Field(validation_alias=AliasPath("result", "resources"))


def feeds(settings: NesoSettings, context: PullContext) -> list[Feed]:
    """Return the one feed of the service's events."""
    fetch = partial(_events, context, context.service(settings.url), settings.resource_id)
    return [Feed("events", str(settings.resource_id), "events", fetch, days_ahead=31)]


def _events(
    context: PullContext, service: WebService, resource_id: str | None, first: date, last: date
) -> pd.DataFrame:
    rows = _every_row(service, resource_id or _find_resource(service))
    if not rows:
        return pd.DataFrame()
    listed = _as_events(rows)
    raw = RawLake(context.workspace)
    known = raw.latest("events")
    own = context.scratch.parts[-3:]  # only the end of the path, as workspaces move
    pulls = [load.id for load in raw.loads_of("events") if Path(load.source).parts[-4:-1] == own]
    # A row that the provider has loaded, to take the event up or turn it down, is theirs.
    is_ours = known["load_id"].isin(pulls)
    # Earlier events leave the table when a season is archived, and were not withdrawn.
    is_withdrawn = ~known["event_id"].isin(listed["event_id"]) & (known["end"] > context.now)
    withdrawn = known[is_ours & is_withdrawn].assign(status="cancelled")
    events = pd.concat([listed[~listed["event_id"].isin(known["event_id"][~is_ours])], withdrawn])
    days = pd.to_datetime(events["start"], utc=True).dt.tz_convert(BRITAIN).dt.date
    return events[days.between(first, last)]


def _find_resource(service: WebService) -> str:
    for resource in service.get("/package_show", {"id": PACKAGE}, Package).resources:
        if (resource.name or "").strip().lower() == RESOURCE:
            return resource.id
    raise PullError(f"the portal lists no table called {RESOURCE!r}. Set pull.neso.resource_id")


def _every_row(service: WebService, resource_id: str) -> list[DfsRequirement]:
    rows: list[DfsRequirement] = []
    totals = set()
    for _ in range(MAX_PAGES):
        params = {"resource_id": resource_id, "limit": str(ROWS_PER_PAGE), "sort": "_id asc"}
        page = service.get("/datastore_search", params | {"offset": str(len(rows))}, DatastorePage)
        rows += page.records
        totals.add(page.total)
        if totals == {len(rows)}:
            return rows
        if len(totals) > 1 or not page.records:
            break
        sleep(SECONDS_BETWEEN_PAGES)
    raise PullError("its pages do not add up to its total; the table may have been changing")


def _as_events(rows: list[DfsRequirement]) -> pd.DataFrame:
    """Return an event for each unbroken stretch of one requirement's half hours."""
    steps = pd.DataFrame(
        [
            (_name(row), DIRECTIONS[row.direction], *row.span(), row.required_mw, row.price_per_mwh)
            for row in rows
        ],
        columns=["name", "direction", "start", "end", "required_mw", "price_per_mwh"],
    ).astype({"required_mw": float, "price_per_mwh": float})
    steps = steps.sort_values(["name", "direction", "start"])
    is_new = ~(steps["start"] <= steps.groupby(["name", "direction"])["end"].shift())
    how = {"name": "first", "direction": "first", "start": "min", "end": "max"}
    how |= {"required_mw": "max", "price_per_mwh": "min"}
    events = steps.groupby(is_new.cumsum()).agg(how)
    ids = events["start"].dt.tz_convert(BRITAIN).dt.strftime("neso-%Y-%m-%d-") + events["name"]
    repeat = ids.groupby(ids).cumcount()
    return events[["start", "end", "direction"]].assign(
        event_id=ids.where(repeat == 0, ids + "-" + (repeat + 1).astype(str)),
        required_kw=events["required_mw"] * 1000,
        # Zero means that no price is guaranteed, not that none is paid.
        revenue_per_kwh=events["price_per_mwh"].where(events["price_per_mwh"] > 0) / 1000,
        status="called",
    )


def _name(row: DfsRequirement) -> str:
    if row.number is not None:
        return str(row.number)
    return "test" if (row.kind or "").lower() == "test" else "live"
