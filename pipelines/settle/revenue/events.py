"""Settled events' revenue, beside what customers are owed."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pandas as pd

from features.arrays import Floats
from features.calendar import HALF_HOUR
from market.settlement.holds import is_claimed
from market.settlement.money import apportion_pence
from pipelines.settle import results
from pipelines.settle.notes import id_notes
from pipelines.settle.results import SettlementReader
from pipelines.settle.revenue.strikes import UNIT, half_hours_of, unit_of
from storage.settlements import SettlementVersion

KEY = ["event_id", *UNIT, "ts"]
FIGURES = [
    *("hours", "accepted_hours", "accepted_kwh", "revenue_per_kwh", "baseline_kwh", "metered_kwh"),
    *("delivered_kwh", "factor", "performance", "uncounted_units"),
    *("revenue", "payment", "held_payment"),
]
METER_COLUMNS = [*KEY, "unit_id", "baseline_kwh", "metered_kwh", "delivered_kwh", "status"]


def half_hour_revenue(reader: SettlementReader, version: SettlementVersion) -> pd.DataFrame:
    """Return an event's `KEY`, `FIGURES` and `status` for each half hour.

    Customers are paid by the event, so their payments are spread by their floored delivery.
    """
    ts, total = half_hours_of(version), version.total
    rows, weights = bill_rows(reader, version), np.zeros(len(ts))
    for part in results.half_hour_rows(reader.workspace, version):
        weights += part.groupby("ts")["floored_kwh"].sum().reindex(ts, fill_value=0).to_numpy()
    for name in ("payment", "held_payment"):
        rows[name] = _spread(total[name], weights)
    return _keyed(rows.assign(status=total["status"]), version)[[*KEY, *FIGURES, "status"]]


def bill_rows(reader: SettlementReader, version: SettlementVersion) -> pd.DataFrame:
    """Return each half hour's `ts` and the operator's side of its `FIGURES`."""
    rows = pd.DataFrame(version.bill) if version.bill else _plain_bill(reader, version)
    return rows.reindex(columns=FIGURES).astype(float).assign(ts=half_hours_of(version))


def meter_rows(reader: SettlementReader, version: SettlementVersion) -> pd.DataFrame:
    """Return each meter's half hours as the operator measures them. Unclaimed delivery is null."""
    steps, units = _claimed_steps(reader, version), reader.units(version).set_index("unit_id")
    kwh, key = steps[["baseline_kwh", "metered_kwh", "delivered_kwh"]], ["unit_id", "ts"]
    rows = kwh.groupby([steps[name] for name in key]).sum(skipna=False).reset_index()
    why_not = rows["unit_id"].map(units["status"][~is_claimed(units)]).astype(object)
    rows["status"] = why_not.fillna("not_measured").where(rows["delivered_kwh"].isna(), "claimed")
    return _keyed(rows, version)[METER_COLUMNS]


def revenue_notes(versions: Iterable[SettlementVersion]) -> list[str]:
    """Return what a reader of these events' revenue should know, naming the events."""
    ids: dict[str, list[str]] = defaultdict(list)
    for version in versions:
        if not (terms := version.acceptance) or not version.bill:
            continue
        bill, name = pd.DataFrame(version.bill, dtype=float), terms.product
        unknown = "Revenue is unknown"
        first = "see the event that is served first, or " * bool(version.follows)
        kinds = {
            **{f"{unknown}, as {doubt}": True for doubt in terms.doubts},
            f"{unknown} until the whole event has an accepted volume, in required_kw or "
            "`requirements`": bill["accepted_kwh"].isna(),
            f"{unknown} until there is a price in revenue_per_kwh": bill["revenue_per_kwh"].isna()
            & (bill["accepted_kwh"] > 0),
            f"{unknown}, as every unit is held or an operator's baseline lacks an input ({first}"
            f"try `flexcast baseline --method {terms.baseline}`)": bill["delivered_kwh"].isna()
            & (not terms.doubts),
            f"Units that are held, or lack readings or a {terms.baseline} baseline, earn no "
            "revenue": (bill["uncounted_units"] > 0) & bill["delivered_kwh"].notna(),
            f"Only `flexcast revenue --by month` adds the monthly fee of {name} to the revenue "
            "of": terms.has_monthly_fee,
            **{f"Check these events, since {breach}": True for breach in terms.breaches},
        }
        for kind in (kind for kind, applies in kinds.items() if np.asarray(applies).any()):
            ids[kind].append(version.event_id)
    return id_notes({kind: pd.Series(each) for kind, each in ids.items()})


def _plain_bill(reader: SettlementReader, version: SettlementVersion) -> pd.DataFrame:
    """Return the half hours of an event with no product. They add up to its settled revenue."""
    by_ts = _claimed_steps(reader, version).groupby("ts")[["delivered_kwh", "revenue"]].sum()
    rows = by_ts.reindex(half_hours_of(version), fill_value=0).reset_index(drop=True)
    return rows.assign(revenue=_spread(version.total["revenue"], rows["revenue"].to_numpy(float)))


def _claimed_steps(reader: SettlementReader, version: SettlementVersion) -> pd.DataFrame:
    """Return the steps with their half hour's `ts`. Unbilled rows deliver and earn NaN."""
    steps = reader.steps(version)
    is_out = reader.is_unbilled(version, steps)
    step = steps["step"].to_numpy(int)
    length = pd.Timedelta(version.end - version.start) / (step.max(initial=0) + 1)
    ts = (pd.Timestamp(version.start) + pd.Index(step) * length).floor(HALF_HOUR).tz_convert("UTC")
    delivered_kwh, revenue = (steps[name].mask(is_out) for name in ("net_kwh", "revenue"))
    return steps.assign(ts=ts, delivered_kwh=delivered_kwh, revenue=revenue)


def _spread(amount: float | None, weights: Floats) -> Floats:
    """Return an amount in whole pence for each weight. Weights that sum to nothing are equal."""
    weights = weights if weights.sum() > 0 else np.ones(len(weights))
    return apportion_pence((np.nan if amount is None else amount) * weights / weights.sum()) / 100


def _keyed(rows: pd.DataFrame, version: SettlementVersion) -> pd.DataFrame:
    product, location = unit_of(version)
    return rows.assign(event_id=version.event_id, product=product, location=location)
