"""Elexon: Britain's market index price, and the system's imbalance and its price."""

from datetime import date
from functools import partial

import pandas as pd
from pydantic import AwareDatetime, BaseModel, Field, FiniteFloat

from features.calendar import DAY, HALF_HOUR
from pipelines.ingest.pull.feed import Feed, PullContext, as_parameter, instants, midnight
from pipelines.ingest.pull.web import WebService
from storage.settings.pulls import ElexonSettings

# The other provider seldom has enough trades to report a price.
PROVIDER = "APXMIDP"


class IndexPrice(BaseModel):
    ts: AwareDatetime = Field(alias="startTime")
    provider: str = Field(PROVIDER, alias="dataProvider")
    price: FiniteFloat | None
    volume: FiniteFloat | None


class MarketIndex(BaseModel):
    data: list[IndexPrice]


class SystemPrice(BaseModel):
    ts: AwareDatetime = Field(alias="startTime")
    imbalance_per_mwh: FiniteFloat | None = Field(alias="systemBuyPrice")
    imbalance_mwh: FiniteFloat | None = Field(alias="netImbalanceVolume")  # + when short, as ours


class SystemPrices(BaseModel):
    data: list[SystemPrice]


def feeds(asked: ElexonSettings, context: PullContext) -> list[Feed]:
    service = context.service(asked.url)
    spot = Feed("prices", "spot", "prices", partial(_spot, service), days_at_a_time=7)
    imbalance = Feed(
        "the imbalance", "imbalance", "prices", partial(_imbalance, service), days_at_a_time=1
    )
    return [spot] * asked.spot + [imbalance] * asked.imbalance


def _spot(service: WebService, first: date, last: date) -> pd.DataFrame:
    params = {
        "from": as_parameter(midnight(first)),
        "to": as_parameter(midnight(last + DAY) - HALF_HOUR),  # both ends are included
        "dataProviders": PROVIDER,
    }
    reply = service.get("/balancing/pricing/market-index", params, MarketIndex)
    # With too little trade, both volume and price are given as zero. That is no price at all.
    rows = [row for row in reply.data if row.provider == PROVIDER and row.volume]
    prices = {"ts": instants([row.ts for row in rows]), "spot_per_mwh": [row.price for row in rows]}
    return pd.DataFrame(prices).dropna()


def _imbalance(service: WebService, day: date, _: date) -> pd.DataFrame:
    rows = service.get(f"/balancing/settlement/system-prices/{day}", {}, SystemPrices).data
    columns = ["imbalance_mwh", "imbalance_per_mwh"]
    values = pd.DataFrame([row.model_dump() for row in rows], columns=columns, dtype=float)
    return values.assign(ts=instants([row.ts for row in rows])).dropna(subset=columns, how="all")
