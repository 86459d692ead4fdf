"""The tables of NESO's data portal, in their layouts from before and since April 2026."""

import re
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from time import sleep
from typing import Annotated, Any, Generic, Literal, TypeVar
from zoneinfo import ZoneInfo

from pydantic import AliasChoices, AliasPath, BaseModel, BeforeValidator, Field, FiniteFloat

from features.calendar import DAY
from pipelines.ingest.pull.faults import PullError
from pipelines.ingest.pull.web import WebService

PACKAGE = "demand-flexibility"
ROWS_PER_PAGE = 30_000
MAX_PAGES = 20
QUERIES_PER_MINUTE = 2  # as NESO asks
BRITAIN = ZoneInfo("Europe/London")
DIRECTIONS = {"Downwards": "turn_down", "Upwards": "turn_up"}


def _as_iso(text: Any) -> str | None:
    return re.sub(r"^(\d\d)/(\d\d)/(\d{4})", r"\3-\2-\1", str(text or "").strip()) or None


def _as_duration(text: Any) -> timedelta:
    if not (found := re.fullmatch(r"(\d\d?):(\d\d)(:00)?", str(text).strip())):
        raise ValueError("not a time of day")
    return timedelta(hours=int(found[1]), minutes=int(found[2]))


def _as_caps(text: Any) -> dict[str, str]:
    parts = filter(None, re.sub(r"\s", "", str(text or "")).split(","))
    caps = [re.fullmatch(r"Z(\d+):([\d.]+)", part) for part in parts]
    if None in caps:
        raise ValueError("not a list such as Z1:0,Z2:500")
    return {cap[1]: cap[2] for cap in caps if cap}


SinceMidnight = Annotated[timedelta, BeforeValidator(_as_duration)]
LowerCase = BeforeValidator(lambda text: text and str(text).strip().lower())


class HalfHour(BaseModel):
    """One half hour of an auction.

    Until April 2026 a row had no id, direction, zone or UTC times, and all were turn-downs.
    """

    day: Annotated[date, BeforeValidator(_as_iso)] = Field(alias="Delivery Date")
    opens: SinceMidnight = Field(validation_alias=AliasChoices("From_Local", "From"))
    opens_utc: SinceMidnight | None = Field(None, alias="From_UTC")
    number: int | None = Field(None, alias="Event ID")
    way: Literal["Downwards", "Upwards"] | None = Field(None, alias="Event Type")
    kind: Annotated[str | None, LowerCase] = Field(None, alias="Service Requirement Type")

    def as_row(self) -> dict[str, Any]:
        """Return the columns that say which half hour of which auction it is."""
        local = datetime.combine(self.day, time()) + self.opens
        if self.opens_utc is None:
            start = local.replace(tzinfo=BRITAIN).astimezone(UTC)
        else:
            # The date is local, so 23:00 UTC can belong to the day before it.
            start = local.replace(tzinfo=UTC) - (self.opens - self.opens_utc) % DAY
        return {
            "ts": start,
            "direction": self.way and DIRECTIONS[self.way],
            "auction_id": None if self.number is None else str(self.number),
            "auction_type": "test" if self.kind == "test" else "live",
        }


class Requirement(HalfHour):
    """A row of the DFS Service Requirement. Its MW are the whole country's."""

    national_mw: FiniteFloat | None = Field(alias="Service Requirement MW")
    price_per_mwh: FiniteFloat | None = Field(None, alias="Guaranteed Acceptance Price GBP per MWh")
    caps_mw: Annotated[dict[int, FiniteFloat], BeforeValidator(_as_caps)] = Field(
        default_factory=dict, alias="Zonal Cap"
    )
    deadline: Annotated[datetime | None, BeforeValidator(_as_iso)] = Field(
        None, alias="DFS Submission Time_Local"
    )

    def auction_rows(self) -> list[dict[str, Any]]:
        """Return its rows of `auctions`: the country's, and one for each zone that has a cap."""
        deadline = self.deadline and self.deadline.replace(tzinfo=self.deadline.tzinfo or BRITAIN)
        shared = self.as_row() | {"bid_deadline": deadline and deadline.astimezone(UTC)}
        caps = [(None, self.national_mw), *((str(zone), mw) for zone, mw in self.caps_mw.items())]
        return [shared | {"zone": zone, "cap_kw": 1000 * mw} for zone, mw in caps if mw is not None]


class MarketBid(HalfHour):
    """A row of the DFS Utilisation Report. A rejected bid has "procured" MW too."""

    participant: str | None = Field(alias="Registered DFS Participant")
    unit_id: str = Field(alias="DFS Unit ID")
    zone: int | None = Field(None, alias="Zone")
    mw: FiniteFloat = Field(validation_alias=AliasChoices("DFS Procured MW", "DFS Volume MW"))
    price_per_mwh: FiniteFloat = Field(alias="Utilisation Price GBP per MWh")
    status: Annotated[Literal["accepted", "rejected"], LowerCase] = Field(alias="Status")

    def as_row(self) -> dict[str, Any]:
        """Return its row of `market_bids`."""
        return super().as_row() | {
            "market_unit_id": self.unit_id.strip(),
            "participant": self.participant and self.participant.strip(),
            "zone": None if self.zone is None else str(self.zone),
            "kw": round(1000 * self.mw, 6),
            "price_per_mwh": self.price_per_mwh,
            "status": self.status,
        }


Row = TypeVar("Row", bound=HalfHour)


class DatastorePage(BaseModel, Generic[Row]):
    """The reply of the portal's `datastore_search`."""

    records: list[Row] = Field(validation_alias=AliasPath("result", "records"))
    total: int = Field(validation_alias=AliasPath("result", "total"))


class Resource(BaseModel):
    """One table on the portal."""

    id: str
    name: str | None = None


class Package(BaseModel):
    """The reply of the portal's `package_show`."""

    resources: list[Resource] = Field(validation_alias=AliasPath("result", "resources"))


class Portal:
    """The portal during one pull, which keeps to NESO's limit on queries."""

    def __init__(self, service: WebService) -> None:
        self.service, self.queries = service, 0

    def find(self, name: str, setting: str) -> str:
        """Return the id of the table with this name. `setting` is where a user can give it."""
        for resource in self._package.resources:
            if (resource.name or "").strip().lower() == name.lower():
                return resource.id
        raise PullError(f"the portal lists no table called {name!r}. Set pull.neso.{setting}")

    def rows(self, resource_id: str, model: type[DatastorePage[Row]]) -> list[Row]:
        """Return every row of a table."""
        rows: list[Row] = []
        totals = set()
        params = {"resource_id": resource_id, "limit": str(ROWS_PER_PAGE), "sort": "_id asc"}
        for _ in range(MAX_PAGES):
            if self.queries and not self.queries % QUERIES_PER_MINUTE:
                sleep(60)
            self.queries += 1
            page = self.service.get("/datastore_search", params | {"offset": str(len(rows))}, model)
            rows += page.records
            totals.add(page.total)
            if totals == {len(rows)}:
                return rows
            if len(totals) > 1 or not page.records:
                break
        raise PullError("its pages do not add up to its total; the table may have been changing")

    @cached_property
    def _package(self) -> Package:
        return self.service.get("/package_show", {"id": PACKAGE}, Package)
