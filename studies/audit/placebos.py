"""Settle made-up events on quiet days, by each method."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date, time, timedelta
from functools import cached_property

import numpy as np
import pandas as pd

from features.arrays import Bools
from features.calendar import days_between
from features.membership import members
from market.baselines.event import event_baseline
from market.baselines.meters import Meters
from market.baselines.method import BaselineMethod
from market.baselines.usual import Timing, timings
from market.settlement.placebo import placebo_scores, placebo_sums
from pipelines.settle.baselines.portfolio import SettlementPortfolio, blocks
from storage.errors import BadInputError

EVENING_PEAK = Timing(time(17), timedelta(hours=2), "turn_down")


class PlaceboPortfolio(SettlementPortfolio):
    """Every unit is denied the days of all events in its location, control homes too.

    Otherwise controls would have fresher baselines than the homes that they stand for.
    """

    @cached_property
    def is_in_location(self) -> Bools:
        anyone = self.units.assign(is_control=False, enrolled_from=None, enrolled_to=None)
        return members(anyone, self.events.assign(enrolment="opt_out"), self.participation[:0])

    @cached_property
    def is_touched(self) -> Bools:
        return super().is_touched | self.is_in_location


def placebo_audit(
    portfolio: PlaceboPortfolio,
    methods: Sequence[BaselineMethod],
    first: date,
    last: date,
    advance: Callable[[int], None] = lambda days: None,
) -> pd.DataFrame:
    """One placebo a day, in the shape of a real event, for each unit that had none that day."""
    units = portfolio.units
    is_audited = ~(units["is_substation"] | units["is_behind_meter"]).to_numpy(bool)
    segments, sums = units["segment"].astype("str").fillna("unassigned"), []
    for block in blocks(_placebos(portfolio, first, last)):
        for shard in portfolio.marts.shards:
            positions = portfolio.shards[shard]
            span = block["first_date"].min(), block["last_date"].max()
            meters = portfolio.meters(shard, *span, methods)
            for placebo in block.itertuples():
                panel = meters.panel
                days = slice(panel.index(placebo.first_date), panel.index(placebo.last_date) + 1)
                is_quiet = is_audited[positions] & ~panel.is_event_day[:, days].any(axis=1)
                as_if = _as_event_days(meters, days)
                for method in methods if is_quiet.any() else []:
                    baseline = event_baseline(method, as_if, placebo.window)
                    found = placebo_sums(
                        baseline, is_quiet, segments.iloc[positions], placebo.price
                    )
                    sums.append(found.assign(method=method.name, placebo=placebo.Index))
                advance(1)
    if not any(found["cases"].any() for found in sums):
        raise BadInputError(
            f"No unit has readings on a day without an event from {first} to {last}. "
            "Choose other days with --from and --to."
        )
    return placebo_scores(pd.concat(sums).reset_index())


def _placebos(portfolio: SettlementPortfolio, first: date, last: date) -> pd.DataFrame:
    """The real events' times, directions and prices, dealt out in a fixed shuffle."""
    calendar, events = portfolio.calendar, portfolio.events
    shapes = list(zip(timings(events, calendar), events["price_per_kwh"], strict=True))
    shapes = shapes or [(EVENING_PEAK, np.nan)]
    order, rows = np.random.default_rng(0).permutation(len(shapes)), []
    for day in days_between(first, last):
        timing, price = shapes[order[day.toordinal() % len(shapes)]]
        window = timing.on(day, calendar)
        rows.append((day, window.days(calendar)[-1], window, price))
    return pd.DataFrame(rows, columns=["first_date", "last_date", "window", "price"])


def _as_event_days(meters: Meters, days: slice) -> Meters:
    """A placebo that crosses midnight must not lend its first day to its second."""
    if days.stop - days.start == 1:
        return meters
    is_event_day = meters.panel.is_event_day.copy()
    is_event_day[:, days] = True
    return replace(meters, panel=replace(meters.panel, is_event_day=is_event_day))
