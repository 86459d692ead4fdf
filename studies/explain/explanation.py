"""Why one unit's baseline is what it is."""

import json
from dataclasses import dataclass
from datetime import date
from textwrap import wrap
from typing import Any

import numpy as np
import pandas as pd

from features.calendar import DAY, Calendar
from features.clock import to_clock
from market.baselines.event import EventBaseline
from market.baselines.meters import PERIOD_MINUTES, by_half_hour
from market.baselines.method import Adjustment, BaselineMethod, DayUse
from pipelines.settle.baselines.day import DayBaseline, day_baseline
from pipelines.settle.baselines.methods import method_named
from pipelines.settle.baselines.portfolio import SettlementPortfolio
from pipelines.settle.baselines.roster import NO_METER
from storage.workspace import Workspace

REASONS = {
    DayUse.USED: "used",
    DayUse.NOT_NEEDED: "not needed",
    DayUse.OTHER_DAY_TYPE: "another type of day",
    DayUse.OTHER_WEEKDAY: "another weekday",
    DayUse.EVENT_DAY: "an event day",
    DayUse.MISSING_READINGS: "readings missing or estimated",
    DayUse.CLOCK_CHANGE: "the clocks changed",
    DayUse.RANKED_HIGH: "among the highest",
    DayUse.RANKED_LOW: "among the lowest",
    DayUse.MIN_ALIKE: "least like the day itself",
    DayUse.TOO_FEW_DAYS: "eligible, but there are too few",
    DayUse.TOO_RECENT: "not yet read when the baseline was made",
    DayUse.AFTER_ENROLMENT: "after enrolment",
}
RANKED = [DayUse.USED, DayUse.RANKED_HIGH, DayUse.RANKED_LOW, DayUse.MIN_ALIKE]
ADJUSTED_BY = {
    Adjustment.ENA: "the two hours before the start",
    Adjustment.BL01: "the three hours that end an hour before the day's first event",
}
STATUSES = {
    "insufficient_data": "There are too few eligible days, so the baseline is the day's own "
    "readings and nothing counts as delivered.",
    "not_possible": "No baseline is possible: the method lacks the days or readings that it needs.",
    "unadjusted": "Readings for the adjustment are missing or still to come, so it may change.",
}


@dataclass(frozen=True)
class Explanation:
    unit_id: str
    day: date
    method: str
    notes: list[str]
    # unit_id, ts, baseline_kwh, status, metered_kwh, event_id, then what adds up to the baseline
    half_hours: pd.DataFrame
    # event_id, date, is_used, reason, and kwh for each half hour of the wall clock
    days: pd.DataFrame
    calendar: Calendar
    is_simulated: bool
    # For each half hour, the event whose choice of days it follows.
    sources: list[str | None]

    @property
    def terms(self) -> pd.DataFrame:
        return self.half_hours.iloc[:, self.half_hours.columns.get_loc("event_id") + 1 :]

    def as_json(self) -> dict[str, Any]:
        """Plain values, with times in ISO 8601 UTC and null for what is unknown."""
        tables = {"half_hours": self.half_hours, "days": self.days.astype({"date": str})}
        return {
            "unit_id": self.unit_id,
            "date": self.day.isoformat(),
            "method": self.method,
            "notes": self.notes,
            "is_simulated": self.is_simulated,
        } | {
            name: json.loads(
                rows.to_json(orient="records", date_format="iso", date_unit="s", double_precision=6)
            )
            for name, rows in tables.items()
        }

    def rows(self) -> pd.DataFrame:
        """The half hours, each with the days used and the days left out."""
        used, left_out = {}, {}
        for source in set(self.sources):
            days = self._days_of(source).astype({"date": str})
            used[source] = days["date"][days["is_used"]].tolist()
            left_out[source] = dict(days.loc[~days["is_used"], ["date", "reason"]].to_numpy())
        return self.half_hours.assign(
            days_used=[used[source] for source in self.sources],
            days_left_out=[left_out[source] for source in self.sources],
        )

    def lines(self) -> list[str]:
        label = " (simulated data)" if self.is_simulated else ""
        lines = [f"{self.unit_id} on {self.day:%A} {self.day}, by {self.method}{label}"]
        lines += [line for note in self.notes for line in wrap(note, 100)]
        sources = dict.fromkeys(self.sources)
        for source in sources:
            if len(days := self._days_of(source)):
                lines += ["", f"Days for event {source}:" if len(sources) > 1 else "Days:"]
            by_reason = days.sort_values("is_used", ascending=False, kind="stable")
            for reason, dates in by_reason.groupby("reason", sort=False)["date"]:
                head = "Used" if reason == REASONS[DayUse.USED] else f"Left out, {reason}"
                text = f"{head} ({len(dates)}): {', '.join(map(str, dates))}"
                lines += wrap(
                    text, 100, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False
                )
        return lines

    def _days_of(self, source: str | None) -> pd.DataFrame:
        ids = self.days["event_id"]
        return self.days[ids.isna() if source is None else ids == source]


def explain_baseline(
    workspace: Workspace, unit_id: str, day: date, method: str | None = None
) -> Explanation:
    """For any day, past or to come. With no method, the one that the unit is settled by."""
    portfolio = SettlementPortfolio.open(workspace)
    position = portfolio.position(unit_id)
    chosen = method_named(workspace, method or _own_method(portfolio, position, day), explains=True)
    portfolio.check_inputs(chosen)
    shard = int(portfolio.units["shard"].fillna(NO_METER)[position])
    found = day_baseline(portfolio, chosen, shard, day)
    unit = int(np.searchsorted(portfolio.shards[shard], position))

    starts, source = portfolio.calendar.period_starts(day), found.source[unit]
    event_ids = np.full(len(starts), None, object)
    terms: dict[str, Any] = {}
    notes, days = [chosen.summary], []
    for number in pd.unique(source):
        event_id, part = found.parts[number]
        is_inside = (starts.shift(1) > part.window.start) & (starts < part.window.end)
        event_ids[is_inside] = event_id
        for name, kwh in _terms(chosen, part, unit, day, len(starts)).items():
            terms[name] = np.where(source == number, kwh, terms.get(name, np.nan))
        notes += _notes(chosen, event_id, part, unit, portfolio.calendar)
        days.append(_days(found, part, unit, day).assign(event_id=event_id))
    notes += [text for status, text in STATUSES.items() if status in found.status[unit]]
    half_hours = pd.DataFrame(
        {
            "unit_id": unit_id,
            "ts": starts,
            "baseline_kwh": found.kwh[unit],
            "status": found.status[unit],
            "metered_kwh": found.meters.metered_kwh(day)[unit],
            "event_id": event_ids,
            **terms,
        }
    )
    return Explanation(
        unit_id=unit_id,
        day=day,
        method=chosen.name,
        notes=notes,
        half_hours=half_hours,
        days=pd.concat(days, ignore_index=True)[["event_id", "date", "is_used", "reason", "kwh"]],
        calendar=portfolio.calendar,
        is_simulated=portfolio.marts.version.is_simulated,
        sources=[found.parts[number][0] for number in source],
    )


def _own_method(portfolio: SettlementPortfolio, position: int, day: date) -> str:
    settings = portfolio.workspace.settings.settlement
    events = portfolio.events[portfolio.is_touched[:, position]]
    services = events["service"][(events["first_date"] <= day) & (events["last_date"] >= day)]
    return settings.scheduled_method if set(services) == {"scheduled"} else settings.method


def _terms(
    method: BaselineMethod, part: EventBaseline, unit: int, day: date, periods: int
) -> dict[str, Any]:
    baseline, step = part.by_day[day], part.window.step_minutes
    terms = baseline.terms or ({"unadjusted": baseline.kwh} if method.adjustment else {})
    found = {
        f"{name}_kwh": kwh[unit] if kwh.shape[1] == periods else by_half_hour(kwh[[unit]], step)[0]
        for name, kwh in terms.items()
    }
    if method.adjustment:
        is_defaulted = baseline.is_defaulted is not None and baseline.is_defaulted[unit]
        added_kwh = 0 if is_defaulted else part.adjustment_kwh[unit] * PERIOD_MINUTES / step
        found["adjustment_kwh"] = np.full(periods, added_kwh)
    return found


def _notes(
    method: BaselineMethod, event_id: str | None, part: EventBaseline, unit: int, calendar: Calendar
) -> list[str]:
    window = part.window
    start, end = (
        pd.Timestamp(at).tz_convert(calendar.timezone) for at in (window.start, window.end)
    )
    if event_id is None:
        notes = ["The unit is in no event that day."]
        if method.adjustment == Adjustment.ENA or "-of-" in method.name:
            notes[0] += f" The usual window, {start:%H:%M} to {end:%H:%M}, stands in for one."
    else:
        kind = window.direction.replace("_", "-")
        span = f"{start:%H:%M} on {start:%d %b} to {end:%H:%M} on {end:%d %b}"
        notes = [f"Event {event_id} is a {kind} from {span}, local time."]
    if method.adjustment and (window.is_event or method.adjustment == Adjustment.ENA):
        added_kwh = part.adjustment_kwh[unit] * PERIOD_MINUTES / window.step_minutes
        notes.append(
            f"The adjustment is {added_kwh:+.3f} kWh a half hour: the mean of readings less "
            f"baseline in {ADJUSTED_BY[method.adjustment]}."
        )
    return notes


def _days(found: DayBaseline, part: EventBaseline, unit: int, day: date) -> pd.DataFrame:
    """Latest first, back to the oldest day that was ranked or, if none was, that has readings."""
    baseline, panel = part.by_day[day], found.meters.panel.select(slice(unit, unit + 1))
    uses = np.zeros(0, int) if baseline.uses is None else baseline.uses[unit]
    columns = np.array([panel.index(earlier) for earlier in baseline.days], int)
    is_ranked = np.isin(uses, RANKED)
    is_shown = (is_ranked if is_ranked.any() else panel.flags[0, columns].any(axis=1)).cumsum() > 0
    shown = np.flatnonzero(is_shown & (uses != DayUse.AFTER_ENROLMENT))[::-1]
    kwh = to_clock(panel.kwh, panel.days, panel.calendar)[0].astype(float)
    return pd.DataFrame(
        {
            "date": pd.Series(
                [panel.first_day + int(c) * DAY for c in columns[shown]], dtype=object
            ),
            "is_used": uses[shown] == DayUse.USED,
            "reason": pd.Series([REASONS[DayUse(use)] for use in uses[shown]], dtype="str"),
            "kwh": pd.Series(list(kwh[columns[shown]]), dtype=object),
        }
    )
