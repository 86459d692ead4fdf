"""What the rolling marts need besides the last batch: other partitions, and the last build."""

from collections.abc import Iterable, Iterator
from datetime import date
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds

from features.calendar import DAY, days_between
from features.membership import is_among
from pipelines.transform.plan import BuildPlan
from storage.marts import PARTITIONED, PartitionKey

DayFiles = dict[PartitionKey, list[Path]]  # the files of some partitions of `unit_days`
Source = tuple[str, pa.Table, Iterable[Path]]  # its name, some rows, and files of more rows

TOTALS = pa.schema(
    {"gsp_group": pa.string(), "local_date": pa.date32(), "period": pa.int32()}
    | {"homes": pa.int64(), "kwh": pa.float64()}
)
# What decides the total that a unit is in.
GROUPING = ["unit_id", "valid_from", "gsp_group", "homes", "asset_class", "parent_unit_id"]
WEATHER_KEY = dict.fromkeys(["location", "variable"], pa.string())
WEATHER_KEY |= {"local_date": pa.date32(), "period": pa.int32()}
BUILT = {
    "events": pa.schema({"event_id": pa.string(), "status": pa.string()})
    .append(pa.field("first_date", pa.date32()))
    .append(pa.field("last_date", pa.date32())),
    "event_units": pa.schema({"event_id": pa.string(), "unit_id": pa.string()}),
    "weather_at_origin": pa.schema(WEATHER_KEY | {"value": pa.float64()}),
    "weather_profiles": pa.schema(WEATHER_KEY | dict.fromkeys(["recent", "usual"], pa.float64())),
}


def history_sources(plan: BuildPlan, others: DayFiles) -> Iterator[Source]:
    """Yield the sources that lie outside a batch, given the partitions that are not in it."""
    no_days, built = PARTITIONED["unit_days"].empty_table(), plan.built
    for name, schema in BUILT.items():
        yield f"built_{name}", schema.empty_table(), built.paths(name) if built else []
    lags = built.paths("unit_lags") if built else []
    yield "built_unit_lags", PARTITIONED["unit_lags"].empty_table(), lags
    yield "other_unit_days", no_days, [path for paths in others.values() for path in paths]

    totals = ds.dataset(built.paths("group_totals") if built else [], TOTALS)
    since = _first_move(plan) if totals.count_rows() else date.min  # an erasure leaves none
    starts = {start for _, start in plan.stale_readings}
    starts |= {start for _, start in others if start + plan.range_days * DAY > since}
    days = [d for s in starts for d in days_between(s, s + (plan.range_days - 1) * DAY)]
    is_stale = ds.field("local_date").isin(pa.array(days, pa.date32()))
    yield "kept_group_totals", totals.to_table(filter=~is_stale), []
    to_total = [path for (_, start), paths in others.items() if start in starts for path in paths]
    yield "unit_days_to_total", no_days, to_total


def _first_move(plan: BuildPlan) -> date:
    """Return the first day on which readings that were summed may now belong to another total."""
    if plan.built is None or plan.changed("substations"):
        return date.min
    if not plan.changed("units"):
        return date.max
    then, now = plan.built.table("groupings"), plan.units.select(GROUPING).to_pandas()
    moves = pd.concat([then, now]).drop_duplicates(keep=False)
    metered = plan.built.distinct("units", "unit_id", ds.field("shard").is_valid())
    return min(moves["valid_from"][is_among(moves["unit_id"], pd.Index(metered))], default=date.max)
