"""Why one unit's baseline is what it is."""

import json
from dataclasses import dataclass
from datetime import date
from textwrap import wrap
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from features.arrays import Floats
from features.calendar import PERIOD_MINUTES, Calendar
from features.clock import to_clock
from market.baselines.event import EventBaseline
from market.baselines.meters import overlaps, sum_by_period
from market.baselines.method import Adjustment, BaselineMethod, DayUse
from pipelines.settle.baselines.day import DayBaseline, day_baseline
from pipelines.settle.baselines.methods import find_method
from pipelines.settle.baselines.portfolio import SettlementPortfolio
from pipelines.settle.baselines.roster import NO_METER

COLUMNS = ["unit_id", "ts", "baseline_kwh", "status", "metered_kwh", "event_id"]
RANKED = [DayUse.USED, DayUse.RANKED_HIGH, DayUse.RANKED_LOW, DayUse.DISSIMILAR]
STATUSES = {
    "insufficient_data": "There are too few eligible days, so the baseline is the day's own "
    "readings and nothing counts as delivered.",
    "not_possible": "No baseline is possible: the method lacks the days or readings that it needs.",
    "unadjusted": "Readings for the adjustment are missing or still to come, so it may change.",
}


@dataclass(frozen=True)
class Explanation:
    """One unit's baseline for a day, with the days and terms that made it."""

    unit_id: str
    day: date
    method: str
    notes: list[str]
    half_hours: pd.DataFrame  # COLUMNS, then the terms
    days: pd.DataFrame  # event_id, date, is_used, reason, and kwh for each clock slot
    calendar: Calendar
    is_simulated: bool
    sources: list[str | None]  # for each half hour, the event whose choice of days it follows

    @property
    def title(self) -> str:
        return f"{self.unit_id} on {self.day:%A} {self.day}, by {self.method}"

    @property
    def terms(self) -> pd.DataFrame:
        """Return the columns, in kWh, that add up to each half hour's baseline."""
        return self.half_hours.drop(columns=COLUMNS)

    def as_json(self) -> dict[str, Any]:
        """Return the `days` as plain values, with null for what is unknown."""
        days = self.days.astype({"date": str})
        return {"days": json.loads(days.to_json(orient="records", double_precision=6))}

    def rows(self) -> pd.DataFrame:
        """Return the half hours, each with the days used and the days left out."""
        used, left_out = {}, {}
        for source in set(self.sources):
            days = self._days_of(source).astype({"date": str})
            used[source] = days["date"][days["is_used"]].tolist()
            left_out[source] = dict(days.loc[~days["is_used"], ["date", "reason"]].to_numpy())
        return self.half_hours.assign(
            days_used=pd.Series([used[source] for source in self.sources]),
            days_left_out=pd.Series([left_out[source] for source in self.sources]),
        )

    def lines(self) -> list[str]:
        """Return the title, the notes and the days as lines for a terminal."""
        lines = [self.title + (" (simulated data)" if self.is_simulated else "")]
        lines += [line for note in self.notes for line in wrap(note, 100)]
        sources = dict.fromkeys(self.sources)
        for source in sources:
            if len(days := self._days_of(source)):
                lines += ["", f"Days for event {source}:" if len(sources) > 1 else "Days:"]
            by_use = days.sort_values("is_used", ascending=False, kind="stable")
            for reason, rows in by_use.groupby("reason", sort=False):
                head = "Used" if rows["is_used"].all() else f"Left out, {reason}"
                text = f"{head} ({len(rows)}): {', '.join(map(str, rows['date']))}"
                lines += wrap(
                    text, 100, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False
                )
        return lines

    def _days_of(self, source: str | None) -> pd.DataFrame:
        ids = self.days["event_id"]
        return self.days[ids.isna() if source is None else ids == source]


def explain_baseline(
    portfolio: SettlementPortfolio, unit_id: str, day: date, method: str | None = None
) -> Explanation:
    """Return the explanation for any day, past or to come, by default by the unit's own method."""
    workspace, position = portfolio.workspace, portfolio.position(unit_id)
    chosen = find_method(workspace, method or _own_method(portfolio, position, day), explains=True)
    portfolio.check_inputs(chosen)
    shard = int(portfolio.units["shard"].fillna(NO_METER)[position])
    whole_day = day_baseline(portfolio, chosen, shard, day, position)
    unit = int(np.searchsorted(whole_day.positions, position))

    starts, source = portfolio.calendar.period_starts(day), whole_day.source[unit]
    event_ids = np.full(len(starts), None, object)
    terms: dict[str, Floats] = {}
    notes, days = [chosen.describe()], []
    for number in pd.unique(source):
        event_id, part = whole_day.parts[number]
        event_ids[overlaps(starts, part.window.start, part.window.end)] = event_id
        for name, kwh in _terms(chosen, part, unit, day, len(starts)).items():
            terms[name] = np.where(source == number, kwh, terms.get(name, np.nan))
        notes += _notes(chosen, event_id, part, unit, portfolio.calendar)
        days.append(_days(whole_day, part, unit, day).assign(event_id=event_id))
    notes += [text for status, text in STATUSES.items() if status in whole_day.status[unit]]
    half_hours = pd.DataFrame(
        {
            "unit_id": unit_id,
            "ts": starts,
            "baseline_kwh": whole_day.kwh[unit],
            "status": whole_day.status[unit],
            "metered_kwh": whole_day.meters.metered_kwh(day)[unit],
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
        sources=[whole_day.parts[number][0] for number in source],
    )


def _own_method(portfolio: SettlementPortfolio, position: int, day: date) -> str:
    settings = portfolio.workspace.settings.settlement
    events = portfolio.events[portfolio.is_affected[:, position]]
    services = events["service"][(events["first_date"] <= day) & (events["last_date"] >= day)]
    return settings.scheduled_method if set(services) == {"scheduled"} else settings.method


def _terms(
    method: BaselineMethod, part: EventBaseline, unit: int, day: date, periods: int
) -> dict[str, Floats]:
    baseline, step = part.by_day[day], part.window.step_minutes
    terms = baseline.terms or ({"unadjusted": baseline.kwh} if method.adjustment else {})
    by_name = {
        f"{name}_kwh": kwh[unit] if kwh.shape[1] == periods else sum_by_period(kwh[[unit]], step)[0]
        for name, kwh in terms.items()
    }
    if method.adjustment:
        is_defaulted = baseline.is_defaulted is not None and baseline.is_defaulted[unit]
        added_kwh = 0 if is_defaulted else part.adjustment_kwh[unit] * PERIOD_MINUTES / step
        by_name["adjustment_kwh"] = np.full(periods, added_kwh)
    return by_name


def _notes(
    method: BaselineMethod, event_id: str | None, part: EventBaseline, unit: int, calendar: Calendar
) -> list[str]:
    window = part.window
    start, end = (at.astimezone(ZoneInfo(calendar.timezone)) for at in (window.start, window.end))
    if event_id is None:
        notes = ["The unit is in no event that day."]
        if method.adjustment == Adjustment.ENA or method.uses_window:
            notes[0] += f" The usual window, {start:%H:%M} to {end:%H:%M}, stands in for one."
    else:
        kind = window.direction.replace("_", "-")
        span = f"{start:%H:%M} on {start:%d %b} to {end:%H:%M} on {end:%d %b}"
        notes = [f"Event {event_id} is a {kind} from {span}, local time."]
    if method.adjustment and (window.is_event or method.adjustment == Adjustment.ENA):
        added_kwh = part.adjustment_kwh[unit] * PERIOD_MINUTES / window.step_minutes
        notes.append(
            f"The adjustment is {added_kwh:+.3f} kWh a half hour: the mean of readings less "
            f"baseline in {method.adjustment.value}."
        )
    return notes


def _days(whole_day: DayBaseline, part: EventBaseline, unit: int, day: date) -> pd.DataFrame:
    """Return the days, latest first, back to the oldest that was ranked or else has readings."""
    baseline, panel = part.by_day[day], whole_day.meters.panel.select(slice(unit, unit + 1))
    uses = np.zeros(0, int) if baseline.uses is None else baseline.uses[unit]
    columns = np.array([panel.index(earlier) for earlier in baseline.days], int)
    is_ranked = np.isin(uses, RANKED)
    is_shown = (is_ranked if is_ranked.any() else panel.flags[0, columns].any(axis=1)).cumsum() > 0
    shown = np.flatnonzero(is_shown & (uses != DayUse.AFTER_ENROLMENT))[::-1]
    kwh = to_clock(panel.kwh, panel.days, panel.calendar)[0].astype(float)
    return pd.DataFrame(
        {
            "date": pd.Series([baseline.days[index] for index in shown], dtype=object),
            "is_used": uses[shown] == DayUse.USED,
            "reason": pd.Series([DayUse(use).text for use in uses[shown]], dtype="str"),
            "kwh": pd.Series(list(kwh[columns[shown]]), dtype=object),
        }
    )
