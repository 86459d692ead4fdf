"""An operator's unit as one meter: the sum of its homes' readings and baselines, on any day."""

from dataclasses import dataclass
from datetime import date
from functools import partial

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats
from features.calendar import DAY, PERIOD_MINUTES, days_between
from features.membership import PLACES
from features.meter_faults import MeterDays
from features.threads import thread_map
from market.baselines.event import event_baseline
from market.baselines.meters import EventWindow, Meters, step_starts
from market.baselines.method import BaselineMethod
from market.products.product import Product
from market.settlement.contract import each_event
from pipelines.settle.baselines.methods import operator_method
from pipelines.settle.baselines.portfolio import SettlementPortfolio
from pipelines.settle.revenue.strikes import EVERYWHERE
from storage.errors import BadInputError

MAX_DAYS = 100  # one panel holds them all
SUMS = ["meters", "unread", "baseline_kwh", "metered_kwh", "rating_kw"]


def filed_kwh(
    method: BaselineMethod, meters: Meters, meter_days: MeterDays, window: EventWindow
) -> tuple[Floats, Floats]:
    """Return the baselines and readings that an operator's files add up, as unit x step.

    A reading is NaN if it is missing or faulty. Each day is measured whole, as if it had no event.
    """
    calendar, step, by_day = meters.calendar, window.step_minutes, []
    for day in window.days(calendar):
        whole = EventWindow(calendar.at(day), calendar.at(day + DAY), window.direction, step, False)
        measured = event_baseline(method, meters, whole)
        faults, at = meter_days.faults(day), meters.panel.index(day)
        is_faulty = faults.is_wrong_unit[:, [at]].repeat(calendar.periods(day), 1)
        is_faulty[faults.zero_units] |= faults.is_dead[:, at, : is_faulty.shape[1]]
        is_unread = np.isnan(measured.metered_kwh) | is_faulty.repeat(PERIOD_MINUTES // step, 1)
        # A baseline that only copies the readings is no stand-in for a faulty one.
        baseline_kwh = np.where(is_unread & measured.is_defaulted, np.nan, measured.kwh)
        both = np.array([baseline_kwh, np.where(is_unread, np.nan, measured.metered_kwh)])
        by_day.append(both[..., window.covers(measured.starts)])
    baseline_kwh, metered_kwh = np.concatenate(by_day, axis=2)
    return baseline_kwh, metered_kwh


@dataclass(frozen=True)
class OperatorUnit:
    """The enrolled units of a location, measured by a product's rules. Control homes are not in."""

    portfolio: SettlementPortfolio
    product: Product
    location: str = EVERYWHERE
    direction: str = "turn_down"  # a generator's baseline depends on it

    def steps(self, first: date, last: date) -> pd.DataFrame:
        """Return sums over the unit's meters, indexed by the `ts` of each of the product's steps.

        `meters` counts them, and `unread` those whose reading is missing or faulty. `baseline_kwh`
        and `rating_kw` are NaN if any meter lacks one. `metered_kwh` has each unread meter at its
        baseline, so that it delivers nothing.
        """
        portfolio, days = self.portfolio, days_between(first, last)
        if not 0 < len(days) <= MAX_DAYS:
            raise BadInputError(f"Put --from before --to, and at most {MAX_DAYS} days from it.")
        is_in = self._members(days)
        if not is_in.any():
            raise BadInputError(
                f"No meter is enrolled in {self.location!r} from {first} to {last}. "
                f"A location is a value of {', '.join(PLACES)} in `units`."
            )
        shards = [s for s in portfolio.marts.shards if is_in[:, portfolio.shards[s]].any()]
        sums = np.sum(thread_map(partial(self._shard_sums, days, is_in), shards), axis=0)
        ts = step_starts(portfolio.calendar, first, last, self.product.step_minutes).rename("ts")
        return pd.DataFrame(sums.T, ts, SUMS).astype({"meters": int, "unread": int})

    def event_days(self, first: date, last: date) -> set[date]:
        """Return the days from `first` to `last` on which any of its meters was in an event."""
        events = self.portfolio.events
        events = events[(events["last_date"] >= first) & (events["first_date"] <= last)]
        is_in = self.portfolio.is_affected[events.index] & self._members([*events["first_date"]])
        return {
            day
            for event in each_event(events.iloc[np.flatnonzero(is_in.any(axis=1))])
            for day in days_between(event.first_date, event.last_date)
        }

    def _members(self, days: list[date]) -> Bools:
        location = None if self.location == EVERYWHERE else self.location
        return self.portfolio.meters_in([location] * len(days), days)

    def _shard_sums(self, days: list[date], is_in: Bools, shard: int) -> np.ndarray:
        """Return the columns of `steps` for one shard, as column x step."""
        portfolio, step = self.portfolio, self.product.step_minutes
        method = operator_method(portfolio.workspace, self.product)
        positions = portfolio.shards[shard]
        meters, meter_days = portfolio.read_shard(shard, days[0], days[-1], [method])
        sums = []
        for day, is_member in zip(days, is_in[:, positions], strict=True):
            span = portfolio.calendar.at(day), portfolio.calendar.at(day + DAY)
            window = EventWindow(*span, self.direction, step)
            baseline_kwh, metered_kwh = filed_kwh(method, meters, meter_days, window)
            is_unread = np.isnan(metered_kwh)
            metered_kwh = np.where(is_unread, baseline_kwh, metered_kwh)
            rating_kw = portfolio.units_on(day, positions)[["power_kw"]].to_numpy(float)
            columns = np.broadcast_arrays(1, is_unread, baseline_kwh, metered_kwh, rating_kw)
            sums.append([each[is_member].sum(axis=0) for each in columns])
        return np.hstack(sums)
