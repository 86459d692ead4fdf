"""The input tables: their columns, types and keys."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Literal

import pyarrow as pa

from features.weather import WEATHER_VARIABLES

Kind = Literal["text", "number", "whole", "instant", "date", "boolean"]

# Files and the API share these limits. MAX_AMOUNT is large enough for a price in any currency.
MAX_AMOUNT = 1_000_000_000
MAX_EVENT_DURATION = timedelta(days=7)

# These are often small numbers, which a data frame writes as 4.0 once any row is blank.
CODES = ("location", "gsp_group", "gsp", "zone", "auction_id")
CODE_AS_FLOAT = r"^(\d+)[.,]0+$"

ARROW_TYPES = {
    "text": pa.string(),
    "number": pa.float64(),
    "whole": pa.int32(),
    "instant": pa.timestamp("us", "UTC"),
    "date": pa.date32(),
    "boolean": pa.bool_(),
}

PRICE_COLUMNS = ("revenue_per_kwh", "price_per_kwh")  # the operator's, and the customers'


@dataclass(frozen=True)
class Column:
    """An input column. A value that is not among its choices, or out of range, is quarantined."""

    name: str
    kind: Kind
    is_required: bool = False
    choices: tuple[str, ...] = ()
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True)
class Table:
    """An input table. A later load's row with the same `key` replaces an earlier one."""

    name: str
    key: tuple[str, ...]
    columns: tuple[Column, ...]

    @property
    def schema(self) -> pa.Schema:
        return pa.schema([(column.name, ARROW_TYPES[column.kind]) for column in self.columns])

    @property
    def numbers(self) -> list[str]:
        return [column.name for column in self.columns if column.kind == "number"]

    def with_numbers(self, names: Iterable[str]) -> "Table":
        """Return the table with a column of numbers for each of these names that it lacks."""
        more = sorted(set(names) - {column.name for column in self.columns})
        added = (Column(name, "number", low=-MAX_AMOUNT, high=MAX_AMOUNT) for name in more)
        return replace(self, columns=(*self.columns, *added))


UNIT_ID = Column("unit_id", "text", is_required=True)
EVENT_ID = Column("event_id", "text", is_required=True)
TS = Column("ts", "instant", is_required=True)
START = Column("start", "instant", is_required=True)
END = Column("end", "instant", is_required=True)
KWH = Column("kwh", "number", is_required=True)

UNITS = Table(
    "units",
    key=("unit_id", "valid_from", "enrolled_from"),
    columns=(
        UNIT_ID,
        Column("valid_from", "date"),
        Column("customer_id", "text"),
        Column("asset_class", "text"),
        Column("homes", "whole", low=1),
        Column("gsp_group", "text"),
        Column("gsp", "text"),
        Column("zone", "text"),
        Column("substation_id", "text"),
        Column("parent_unit_id", "text"),
        Column("segment", "text"),
        Column("is_control", "boolean"),
        Column("payment_rule", "text", choices=("net", "floored", "running")),
        Column("enrolled_from", "date"),
        Column("enrolled_to", "date"),
        Column("power_kw", "number", low=0.001),
        Column("min_charge_pct", "number", low=0, high=100),
        Column("comfort_min_c", "number"),
        Column("comfort_max_c", "number"),
        Column("ready_by", "text"),
        Column("cop", "number", low=1, high=10),
        Column("capacity_kwh", "number", low=0.001, high=MAX_AMOUNT),
        Column("efficiency", "number", low=0.5, high=1),
        Column("reserve_pct", "number", low=0, high=100),
        Column("export_limit_kw", "number", low=0, high=MAX_AMOUNT),
        Column("wear_per_kwh", "number", low=0, high=MAX_AMOUNT),
    ),
)
SUBSTATIONS = Table(
    "substations",
    key=("substation_id",),
    columns=(
        Column("substation_id", "text", is_required=True),
        Column("customers", "whole", is_required=True, low=0),
        Column("generators", "whole", is_required=True, low=0),
        Column("profile_class_1", "whole", is_required=True, low=0),
        Column("profile_class_2", "whole", is_required=True, low=0),
        Column("businesses", "whole", is_required=True, low=0),
        Column("mdi_kw", "number", is_required=True, low=0),
        Column("rating_kw", "number", low=0.001),
    ),
)
READINGS = Table(
    "readings",
    key=("unit_id", "ts", "channel"),
    columns=(
        UNIT_ID,
        TS,
        KWH,
        Column("step_minutes", "whole", low=1, high=60),
        Column("is_estimated", "boolean"),
        Column("indoor_c", "number"),
        Column("heat_kwh", "number"),
        Column("channel", "text", choices=("net", "import", "export")),
    ),
)
EVENTS = Table(
    "events",
    key=("event_id",),
    columns=(
        EVENT_ID,
        START,
        END,
        Column("direction", "text", is_required=True, choices=("turn_down", "turn_up")),
        Column("price_per_kwh", "number", low=0),
        Column("revenue_per_kwh", "number"),
        Column("notice_hours", "number", low=0, high=MAX_AMOUNT),
        Column("location", "text"),
        Column("required_kw", "number", low=0, high=MAX_AMOUNT),
        Column("service", "text", choices=("response", "scheduled")),
        Column("status", "text", choices=("dispatched", "called", "cancelled")),
        Column("enrolment", "text", choices=("opt_in", "opt_out")),
        Column("product", "text"),
    ),
)
PARTICIPATION = Table(
    "participation",
    key=("event_id", "unit_id", "consented_at"),
    columns=(
        EVENT_ID,
        UNIT_ID,
        Column("is_withdrawn", "boolean"),
        Column("consented_at", "instant"),
    ),
)
WEATHER = Table(
    "weather",
    key=("location", "ts", "issued_at"),
    columns=(
        TS,
        *(Column(each.name, "number", low=each.low, high=each.high) for each in WEATHER_VARIABLES),
        Column("location", "text"),
        Column("issued_at", "instant"),
    ),
)
PRICES = Table(
    "prices",
    key=("ts",),
    columns=(
        TS,
        Column("spot_per_mwh", "number"),
        Column("retail_per_mwh", "number"),
        Column("export_per_mwh", "number"),
        Column("imbalance_mwh", "number"),
        Column("imbalance_per_mwh", "number"),
    ),
)
RUNS = Table(
    "runs",
    key=("unit_id", "start"),
    columns=(UNIT_ID, START, END, Column("kwh", "number", is_required=True, low=0)),
)
NOMINATIONS = Table("nominations", key=("unit_id", "ts"), columns=(UNIT_ID, TS, KWH))
REQUIREMENTS = Table(
    "requirements",
    key=("event_id", "unit_id", "ts"),
    columns=(
        EVENT_ID,
        TS,
        Column("kw", "number", is_required=True),
        Column("unit_id", "text"),
        Column("revenue_per_kwh", "number"),
    ),
)
AVAILABILITY = Table(
    "availability",
    key=("product", "location", "start"),
    columns=(
        Column("product", "text", is_required=True),
        START,
        END,
        Column("kw", "number", is_required=True, low=0, high=MAX_AMOUNT),
        Column("revenue_per_kwh", "number", is_required=True, low=0),
        Column("location", "text"),
    ),
)
PAID = Table(
    "paid",
    key=("event_id", "unit_id"),
    columns=(EVENT_ID, UNIT_ID, Column("amount", "number", is_required=True, low=0)),
)
AUCTIONS = Table(
    "auctions",
    key=("ts", "direction", "auction_id", "zone"),
    columns=(
        TS,
        Column("cap_kw", "number", is_required=True, low=0),
        Column("direction", "text", choices=("turn_down", "turn_up")),
        Column("auction_id", "text"),
        Column("zone", "text"),
        Column("bid_deadline", "instant"),
    ),
)
MARKET_BIDS = Table(
    "market_bids",
    key=("market_unit_id", "ts", "direction", "auction_id"),
    columns=(
        Column("market_unit_id", "text", is_required=True),
        TS,
        Column("kw", "number", is_required=True, low=0, high=MAX_AMOUNT),
        Column("price_per_mwh", "number", is_required=True),
        Column("status", "text", is_required=True, choices=("accepted", "rejected")),
        Column("direction", "text", choices=("turn_down", "turn_up")),
        Column("participant", "text"),
        Column("zone", "text"),
        Column("auction_id", "text"),
        Column("auction_type", "text", choices=("live", "test")),
    ),
)

# In loading order, since a reading is checked against its unit's or substation's row.
_METERS = (UNITS, SUBSTATIONS, READINGS, RUNS)
_EVENTS = (EVENTS, PARTICIPATION, REQUIREMENTS, NOMINATIONS, AVAILABILITY)
_MARKET = (PRICES, AUCTIONS, MARKET_BIDS)
TABLES = {table.name: table for table in (*_METERS, *_EVENTS, WEATHER, *_MARKET, PAID)}
