"""Each operator's unit's strikes, from the latest settlements.

An operator's unit is a product in a location: all the events that share both.
"""

from collections.abc import Iterable, Iterator
from datetime import date

import pandas as pd

from features.calendar import DAY, HALF_HOUR
from market.products.product import StrikeRules
from market.products.strikes import count_strikes, deregistration_warning
from pipelines.settle.clock import data_day
from storage.marts import Marts
from storage.products import load_product
from storage.settlements import SettlementStore, SettlementVersion
from storage.workspace import Workspace

EVERYWHERE = "all"
UNIT = ["product", "location"]
STRIKES = ["is_strike", "strikes_in_a_row", "strikes_in_period"]
Unit = tuple[str, str]


def unit_of(version: SettlementVersion) -> Unit:
    """Return the product and location of the operator's unit that an event belongs to."""
    return version.product, (version.acceptance and version.acceptance.location) or EVERYWHERE


def half_hours_of(version: SettlementVersion) -> pd.DatetimeIndex:
    """Return the start of each half hour that an event touches."""
    first = pd.Timestamp(version.start).floor(HALF_HOUR)
    return pd.date_range(first, version.end, freq=HALF_HOUR, inclusive="left").tz_convert("UTC")


def unit_strikes(workspace: Workspace) -> Iterator[tuple[Unit, StrikeRules, pd.DataFrame]]:
    """Yield each unit that can have strikes, with a row for each of its accepted half hours."""
    bills: dict[Unit, list[pd.DataFrame]] = {}
    for version in SettlementStore(workspace).all_latest():
        if version.bill:
            total, bill = version.total, pd.DataFrame(version.bill)
            factor, kwh = bill[["factor", "accepted_kwh"]].to_numpy(float).T
            rows = pd.DataFrame({"ts": half_hours_of(version), "factor": factor})
            may_rise = total["status"] == "provisional" or total["held_units"] > 0
            rows = rows.assign(
                event_id=version.event_id, earned_kwh=factor * kwh, may_rise=may_rise
            )
            bills.setdefault(unit_of(version), []).append(rows)
    for unit, frames in bills.items():
        rows = (
            pd.concat(frames)
            .dropna(subset="factor")
            .sort_values(["ts", "event_id"], ignore_index=True)
        )
        if rules := load_product(workspace.home, unit[0]).strikes:
            yield (
                unit,
                rules,
                rows.join(count_strikes(rows["ts"], rows["factor"].to_numpy(), rules)),
            )


def strike_warnings(workspace: Workspace, last: date = date.max) -> dict[Unit, str]:
    """Return a warning for each unit that is at or near a limit, by `last` or the latest data."""
    warnings = {}
    for (product, location), rules, rows in unit_strikes(workspace):
        calendar, read_through = workspace.calendar, data_day(workspace, Marts.open(workspace))
        ts = rows["ts"].dt.tz_convert(calendar.timezone)
        if (rows := rows[ts.dt.date <= last]).empty:
            continue
        day = min(last, max(read_through, calendar.day_of(rows["ts"].iloc[-1])))
        if warning := deregistration_warning(rows, rules, pd.Timestamp(calendar.at(day + DAY))):
            doubts = (rows["is_strike"] & rows["may_rise"]).sum()
            caveat = f" Missing readings or held units may yet undo {doubts}." if doubts else ""
            warnings[product, location] = f"The {product} unit in {location} {warning}.{caveat}"
    return warnings


def warnings_about(versions: Iterable[SettlementVersion], warnings: dict[Unit, str]) -> list[str]:
    """Return the warnings about the units of these events."""
    units = set(map(unit_of, versions))
    return [warning for unit, warning in warnings.items() if unit in units]
