"""Elexon: Britain's market index price, and the system's imbalance and its price."""

from datetime import date
from functools import partial
from typing import Generic, TypeVar

import pandas as pd
from pydantic import AwareDatetime, BaseModel, Field, FiniteFloat

from features.calendar import DAY, HALF_HOUR
from pipelines.ingest.pull.feed import Feed, PullContext, iso_8601, utc_index, utc_midnight
from pipelines.ingest.pull.web import WebService
from storage.settings.pulls import ElexonSettings

# The other provider seldom has enough trades to report a price.
PROVIDER = "APXMIDP"
Row = TypeVar("Row")


class IndexPrice(BaseModel):
    """One provider's market index price for a settlement period, per MWh."""

    ts: AwareDatetime = Field(alias="startTime")
    provider: str = Field(PROVIDER, alias="dataProvider")
    price: FiniteFloat | None
    volume: FiniteFloat | None


class SystemPrice(BaseModel):
    """The system's imbalance and its price, for a settlement period."""

    ts: AwareDatetime = Field(alias="startTime")
    imbalance_per_mwh: FiniteFloat | None = Field(alias="systemBuyPrice")
    imbalance_mwh: FiniteFloat | None = Field(alias="netImbalanceVolume")  # + when short, as ours


class ElexonReply(BaseModel, Generic[Row]):
    """The envelope of every reply."""

    data: list[Row]


def feeds(settings: ElexonSettings, context: PullContext) -> list[Feed]:
    """Return the feeds of spot prices and of the imbalance, as far as the settings ask for them."""
    service = context.service(settings.url)
    spot = Feed("prices", "spot", "prices", partial(_spot, service), days_at_a_time=7)
    fetch = partial(_imbalance, service)
    imbalance = Feed("the imbalance", "imbalance", "prices", fetch, days_at_a_time=1)
    return [spot] * settings.spot + [imbalance] * settings.imbalance


def _spot(service: WebService, first: date, last: date) -> pd.DataFrame:
    params = {
        "from": iso_8601(utc_midnight(first)),
        "to": iso_8601(utc_midnight(last + DAY) - HALF_HOUR),  # both ends are included
        "dataProviders": PROVIDER,
    }
    reply = service.get("/balancing/pricing/market-index", params, ElexonReply[IndexPrice])
    # With too little trade, both volume and price are given as zero. That is no price at all.
    rows = [row for row in reply.data if row.provider == PROVIDER and row.volume]
    times, prices = utc_index([row.ts for row in rows]), [row.price for row in rows]
    return pd.DataFrame({"ts": times, "spot_per_mwh": prices}).dropna()


def _imbalance(service: WebService, day: date, _: date) -> pd.DataFrame:
    path = f"/balancing/settlement/system-prices/{day}"
    rows = service.get(path, {}, ElexonReply[SystemPrice]).data
    columns = ["imbalance_mwh", "imbalance_per_mwh"]
    values = pd.DataFrame([row.model_dump() for row in rows], columns=columns, dtype=float)
    return values.assign(ts=utc_index([row.ts for row in rows])).dropna(subset=columns, how="all")
