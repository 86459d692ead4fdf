"""What operators will pay, what customers are owed and the margin, by half hour, event or month."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any, Self

import pandas as pd

from features.calendar import DAY
from market.products.product import PLAIN
from market.settlement.totals import INCOMPLETE
from pipelines.settle.baselines.roster import Roster
from pipelines.settle.clock import data_day
from pipelines.settle.doubts import RevenueDoubts
from pipelines.settle.notes import id_notes
from pipelines.settle.results import SettlementReader
from pipelines.settle.revenue import events
from pipelines.settle.revenue.fees import FEE_COLUMNS, month_of, monthly_fee, windows_by_month
from pipelines.settle.revenue.strikes import EVERYWHERE, STRIKES, UNIT, unit_strikes
from storage.products import load_product
from storage.settlements import SettlementStore, SettlementVersion
from storage.workspace import Workspace

MONEY = ["revenue", "payment", "margin", "held_payment"]
SUMS = ["accepted_kwh", "delivered_kwh", "revenue", "payment", "held_payment"]
HALF_HOUR_COLUMNS = [
    *(*events.KEY, "accepted_kwh", "revenue_per_kwh", "baseline_kwh", "metered_kwh"),
    *("delivered_kwh", "factor", *MONEY, *STRIKES, "uncounted_units", "status"),
]
EVENT_COLUMNS = ["event_id", *UNIT, "start", *SUMS[:2], *MONEY, "strikes", "status"]
MONTH_COLUMNS = [
    *("month", *UNIT, "event_count", *SUMS[:2], "event_revenue", *FEE_COLUMNS, *MONEY),
    *("strikes", "status"),
]


@dataclass(frozen=True)
class RevenueReport:
    """The latest settlements of the events that touch the local days from `first` to `last`.

    An amount that is unknown is NaN, and so is any sum of which it is a part. A row whose
    revenue is unknown has the status `incomplete`.
    """

    workspace: Workspace
    first: date = date.min
    last: date = date.max

    @classmethod
    def of_months(cls, workspace: Workspace, first: date, last: date) -> Self:
        """Return the report on the whole months in which the days lie, as an invoice needs."""
        return cls(workspace, first.replace(day=1), _month_end(last))

    @cached_property
    def versions(self) -> list[SettlementVersion]:
        calendar = self.workspace.calendar
        return [
            version
            for version in SettlementStore(self.workspace).all_latest()
            if not version.reversal
            and version.last_day(calendar) >= self.first
            and calendar.day_of(version.start) <= self.last
        ]

    def half_hours(self) -> pd.DataFrame:
        """Return a row for each event and half hour."""
        return _with_margin(self._half_hours)[HALF_HOUR_COLUMNS]

    def events(self) -> pd.DataFrame:
        """Return a row for each event, whose money is that of its settlement."""
        by_event = self._half_hours.groupby(["event_id", *UNIT], sort=False)
        rows = [
            dict(zip(["event_id", *UNIT], key, strict=True)) | _sums(half_hours)
            for key, half_hours in by_event
        ]
        starts = pd.to_datetime([version.start for version in self.versions], utc=True)
        return _table(rows, EVENT_COLUMNS).assign(start=starts)

    def meters(self) -> Iterator[pd.DataFrame]:
        """Yield a row for each meter and half hour of each event that has a product."""
        reader, billed = SettlementReader(self.workspace), [v for v in self.versions if v.bill]
        yield from (events.meter_rows(reader, version) for version in billed)
        if not billed:
            yield pd.DataFrame(columns=events.METER_COLUMNS)

    def months(self) -> pd.DataFrame:
        """Return a row for each unit and local month, with its monthly fee. See `of_months`."""
        return self._months[0]

    def notes(self, *, with_fees: bool) -> list[str]:
        """Return what a reader should know, beyond the notes on the settlements."""
        plain = [v.event_id for v in self.versions if not v.acceptance]
        heading = "With no product, revenue is plain price times delivery, for"
        return id_notes({heading: pd.Series(plain)}) + (self._months[1] if with_fees else [])

    @cached_property
    def _months(self) -> tuple[pd.DataFrame, list[str]]:
        workspace, first, last, key = self.workspace, self.first, self.last, ["month", *UNIT]
        months = month_of(self._half_hours["ts"], workspace.calendar.timezone)
        half_hours = self._half_hours.assign(month=months)
        windows = windows_by_month(workspace)
        doubts = RevenueDoubts(roster := Roster.open(workspace))
        read_through = data_day(workspace, roster.marts)
        names = {*windows["product"], *half_hours["product"]} - {PLAIN}
        with_fee = {n: p for n in names if (p := load_product(workspace.home, n)).monthly_fee}
        has_fee = windows["product"].isin(list(with_fee))
        noted: dict[str | None, list[str]] = defaultdict(list)
        noted["`availability` earns nothing, as there is no monthly_fee in"] += [
            *windows["product"][~has_fee]
        ]
        windows = windows[has_fee]
        keys = pd.concat([half_hours[key], windows[key]]).drop_duplicates().sort_values(key)
        keys = keys[keys["month"].between(first.isoformat()[:7], last.isoformat()[:7])]
        rows = []
        for month, name, location in keys.to_numpy():
            own, own_windows = (
                each[(each[key] == [month, name, location]).all(axis=1)]
                for each in (half_hours, windows)
            )
            row = dict(zip(key, (month, name, location), strict=True)) | _sums(own)
            row |= {"event_count": own["event_id"].nunique(), "event_revenue": row["revenue"]}
            if product := with_fee.get(name):
                doubt = doubts.of_fee(None if location == EVERYWHERE else location, own_windows)
                fee, note = monthly_fee(product, own_windows, own, doubt)
                row |= fee | {"revenue": row["revenue"] + fee["fee"]}
                noted[note].append(f"{name} in {location} in {month}")
            if read_through < _month_end(date.fromisoformat(f"{month}-01")):
                row["status"] = "provisional"
            rows.append(row)
        notes = id_notes({note: pd.Series(units) for note, units in noted.items() if note})
        return _table(rows, MONTH_COLUMNS), notes

    @cached_property
    def _half_hours(self) -> pd.DataFrame:
        reader, key = SettlementReader(self.workspace), ["event_id", "ts"]
        types = dict.fromkeys([*events.KEY, "status"], "str") | {"ts": "datetime64[us, UTC]"}
        types |= dict.fromkeys(events.FIGURES, "float") | {"uncounted_units": "Int64"}
        types |= dict.fromkeys(STRIKES, "Int64") | {"is_strike": "boolean"}
        blank = pd.DataFrame(columns=list(types)).astype(types)
        rows = pd.concat([blank, *(events.half_hour_revenue(reader, v) for v in self.versions)])
        strikes = pd.concat([blank, *(each for *_, each in unit_strikes(self.workspace))])
        return rows.drop(columns=STRIKES).merge(strikes[key + STRIKES], "left", key).astype(types)


def _sums(half_hours: pd.DataFrame) -> dict[str, Any]:
    is_provisional = (half_hours["status"] == "provisional").any()
    return {
        **{name: half_hours[name].sum(skipna=False) for name in SUMS},
        "strikes": half_hours["is_strike"].sum(min_count=1),
        "status": "provisional" if is_provisional else "settled",
    }


def _table(rows: list[dict[str, Any]], columns: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=columns).astype({"strikes": "Int64"})
    return _with_margin(table.astype(dict.fromkeys(SUMS, float)))


def _with_margin(rows: pd.DataFrame) -> pd.DataFrame:
    status = rows["status"].mask(rows["revenue"].isna(), INCOMPLETE)
    rows = rows.assign(margin=rows["revenue"] - rows["payment"], status=status)
    return rows.round(dict.fromkeys([*MONEY, "event_revenue"], 2))


def _month_end(day: date) -> date:
    if day.month == 12:
        return day.replace(day=31)
    return day.replace(month=day.month + 1, day=1) - DAY
