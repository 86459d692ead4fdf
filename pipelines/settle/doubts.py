"""Inputs that leave revenue in doubt: an empty place, a stray requirement, or the like."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from features.calendar import days_between
from features.membership import can_take_part, in_places, is_enrolled, is_valid
from market.settlement.contract import SettlementEvent
from pipelines.settle.baselines.roster import Roster
from pipelines.settle.notes import id_notes
from storage.raw import RawLake

NO_HOMES = "no home is enrolled in the location"
STRAY_ROWS = "`requirements` has rows outside the event and leaves part of it without one"
PER_MWH = "revenue_per_kwh is above the setting max_revenue_per_kwh"
OVERPRICED = (
    "No payment run takes these events while their price_per_kwh is above the setting "
    "max_revenue_per_kwh, since it may be per MWh"
)


@dataclass(frozen=True)
class RevenueDoubts:
    """Says why an event's bill or a monthly fee cannot be worked out."""

    roster: Roster

    def of_event(self, event: SettlementEvent) -> list[str]:
        """Return each reason why the event's bill is unknown."""
        roster, day = self.roster, event.first_date
        is_empty = not roster.is_billed[event.position].any()
        checks = {
            NO_HOMES: is_empty and not self._has_homes(event.location, day, day),
            # An event that was only cut short still has a row for each of its steps.
            STRAY_ROWS: event.event_id in self._with_stray_rows
            and not roster.contract(event).has_every_step,
            PER_MWH: event.event_id in self._overpriced,
        }
        return [doubt for doubt, applies in checks.items() if applies]

    def of_fee(self, location: str | None, windows: pd.DataFrame) -> str | None:
        """Return why the fee for some rows of `availability` is unknown, or None if it is not."""
        if windows.empty:
            return None
        edges = windows["start"].min(), windows["end"].max() - pd.Timedelta(seconds=1)
        if not self._has_homes(location, *map(self.roster.calendar.day_of, edges)):
            return NO_HOMES
        return PER_MWH if len(self._too_dear(windows)) else None

    def notes(self) -> list[str]:
        """Return a sentence for each kind of doubtful row, whether or not its time has come."""
        roster = self.roster
        windows = RawLake(roster.workspace).latest("availability").query("kw > 0")
        places = windows["location"].dropna().drop_duplicates()
        is_empty = in_places(roster.history, list(places)).sum(axis=1) == 0
        named = roster.requirements["event_id"]
        dear = [*sorted(self._overpriced), *self._too_dear(windows)["product"]]
        ids_by_heading = {
            "`availability` names locations that no unit is in": places[is_empty],
            "`requirements` names unknown events": named[
                ~named.isin(roster.all_events["event_id"])
            ],
            "`requirements` has rows outside their event. A `ts` is the start of its step, and a "
            "`kw` of 0 withdraws a row. Check": self._strays["event_id"],
            f"{PER_MWH}, so it may be per MWh, in": pd.Series(dear),
            OVERPRICED: self._too_dear(roster.events, "price_per_kwh")["event_id"],
        }
        return id_notes(ids_by_heading)

    def _has_homes(self, location: object, first: date, last: date) -> bool:
        """Return whether a unit could take part there on any of the days. Blank is everywhere."""
        rows, days = self.roster.history, days_between(first, last)
        rows = rows[in_places(rows, [location])[0]] if isinstance(location, str) else rows
        rows = rows[can_take_part(rows)]
        return bool(np.any(is_enrolled(rows, days) & is_valid(rows, days)))

    def _too_dear(self, rows: pd.DataFrame, name: str = "revenue_per_kwh") -> pd.DataFrame:
        limit = self.roster.workspace.settings.max_revenue_per_kwh
        return rows[rows[name].astype(float).abs() > limit]

    @cached_property
    def _overpriced(self) -> set[str]:
        """Return the events whose prices were loaded under a higher limit, or under none."""
        events, steps = map(self._too_dear, (self.roster.events, self.roster.requirements))
        return {*events["event_id"], *steps["event_id"]} & {*self.roster.events["event_id"]}

    @cached_property
    def _strays(self) -> pd.DataFrame:
        spans = self.roster.events[["event_id", "start", "end"]]
        rows = self.roster.requirements.query("kw != 0").merge(spans, on="event_id")
        return rows[(rows["ts"] < rows["start"]) | (rows["ts"] >= rows["end"])]

    @cached_property
    def _with_stray_rows(self) -> set[str]:
        """Return the events with a stray row for the whole portfolio, as only those are billed."""
        return set(self._strays["event_id"][self._strays["unit_id"].isna()])
