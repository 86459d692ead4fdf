"""Why a unit's payment is held."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from features.arrays import Bools, Ints
from features.calendar import DAY, HALF_HOUR, MAX_PERIODS, days_between
from features.membership import can_take_part, is_among, is_enrolled
from features.meter_faults import MeterDays
from market.baselines.method import BaselineMethod
from pipelines.settle.baselines.roster import Roster
from storage.erasures import is_pseudonym
from storage.export import some

DEAD = "dead meter: it read exactly zero for hours, which it does not usually do"
WRONG_UNIT = "wrong unit: the day's readings are out by a factor of 100 or more"
SUSPENDED = "suspended meter: too few whole days, or stuck at one value"
UNDECLARED = "undeclared meter: it is not in units"
CASE_TWIN = "letter case: another id differs from this one only in case"
UNSAID = "enrolment unsaid: give the event an enrolment of opt_in or opt_out"
NOT_ENROLLED = "not enrolled: it opted in, but was not enrolled on the day"
# No method's adjustment looks further back than this.
ADJUSTMENT_REACH = timedelta(hours=4)


@dataclass(frozen=True)
class HoldChecks:
    roster: Roster
    data_day: date

    def reasons(
        self, event: Any, method: BaselineMethod, units: pd.DataFrame, days: MeterDays
    ) -> pd.Series:
        """For each of a shard's `units`, its reasons as one text, or nothing."""
        found = self._of_readings(event, method, days) | self.of_roster(event, units)
        codes = sum(is_so.astype(int) << bit for bit, is_so in enumerate(found.values()))
        texts = {
            code: "; ".join(reason for bit, reason in enumerate(found) if code >> bit & 1)
            for code in set(np.unique(codes)) - {0}
        }
        return pd.Series(codes, units.index).map(texts).astype("str")

    def of_roster(self, event: Any, units: pd.DataFrame) -> dict[str, Bools]:
        """The doubts that need no readings. `units` are indexed by their positions."""
        positions: Ints = units.index.to_numpy()
        strangers = self.roster.strangers
        misnamed = strangers["position"][strangers["event_id"] == event.event_id]
        is_unsaid = pd.isna(event.enrolment) and not self.roster.participation.empty
        return {
            UNDECLARED: self.roster.is_undeclared[positions],
            CASE_TWIN: self._is_twin[positions] | np.isin(positions, misnamed),
            UNSAID: np.full(len(positions), is_unsaid),
            NOT_ENROLLED: ~is_enrolled(units, [event.first_date])[:, 0],
        }

    def notes(self) -> list[str]:
        """What the input tables say that does not fit together."""
        roster, listed = self.roster, self.roster.participation
        ids, strangers = roster.units["unit_id"], roster.strangers["unit_id"]
        kinds = {
            "Meters that are not in `units`, whose payments are held": ids[
                roster.is_undeclared & can_take_part(roster.units)
            ],
            "Ids that differ only in letter case, whose payments are held": ids[self._is_twin],
            "`participation` names unknown units": strangers[~is_pseudonym(strangers)],
            "`participation` names unknown events": listed["event_id"][
                ~is_among(listed["event_id"], roster.all_events["event_id"])
            ],
            "Answers given after the event began do not count, from": listed["unit_id"][
                listed["is_late"]
            ],
            "Held until `events` gives an enrolment of opt_in or opt_out": roster.events[
                "event_id"
            ][roster.events["enrolment"].isna() & (not listed.empty)],
        }
        return [
            f"{kind}: {some(names.drop_duplicates())}."
            for kind, names in kinds.items()
            if len(names)
        ]

    @cached_property
    def _is_twin(self) -> Bools:
        return np.asarray(self.roster.units["unit_id"].str.lower().duplicated(keep=False))

    def _of_readings(self, event: Any, method: BaselineMethod, days: MeterDays) -> dict[str, Bools]:
        panel, settings = days.panel, self.roster.workspace.settings
        doubts, first = days.doubts(event.first_date), event.first_date
        since = event.start - ADJUSTMENT_REACH * (method.adjustment is not None)
        is_paid_on = np.zeros((len(panel.days), MAX_PERIODS), bool)
        for day in days_between(first - DAY, event.last_date):
            starts = panel.calendar.period_starts(day)
            is_inside = (starts + HALF_HOUR > since) & (starts < event.end)
            is_paid_on[panel.index(day), : len(starts)] = is_inside
        is_dead = np.zeros(len(panel.unit_ids), bool)
        is_dead[doubts.zero_units] = doubts.is_dead[:, is_paid_on].any(axis=1)

        # The quality gate's rules, on the days that it saw for the event's day and on that day.
        quality, is_suspended = settings.quality, np.zeros_like(is_dead)
        for day in (first - settings.reading_lag_days * DAY, first):
            if day <= self.data_day:
                is_suspended |= days.is_patchy(day, quality.window_days, quality.min_whole_days_pct)
                # A constant load that moves in the event has shown that its meter is not stuck.
                is_stuck = days.is_stuck(day, quality.window_days)
                is_suspended |= is_stuck & (day == first or days.has_varied(first))
        return {
            DEAD: is_dead,
            WRONG_UNIT: np.asarray(doubts.is_wrong_unit[:, is_paid_on.any(axis=1)].any(axis=1)),
            SUSPENDED: is_suspended,
        }
