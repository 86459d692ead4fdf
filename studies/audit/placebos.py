"""Placebo events: what each method would pay for on days when nothing happened."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import date, time, timedelta
from functools import cached_property

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Ints
from features.calendar import DAY, days_between
from features.membership import members
from features.solar import LEARNING_DAYS, USUAL_DAYS, find_solar
from market.baselines.event import EventBaseline, event_baseline
from market.baselines.meters import EventWindow, Meters, overlaps
from market.baselines.method import BaselineMethod
from market.baselines.usual import EventTiming, event_timings
from market.settlement.delivery import measure
from market.settlement.money import round_to_pence
from pipelines.settle.baselines.portfolio import SettlementPortfolio, date_blocks
from pipelines.settle.baselines.sun import sun_method
from storage.errors import BadInputError

EVERYONE = "all"
# The placebos of a portfolio that has had no events.
STOCK_TIMINGS = [
    EventTiming(time(17), timedelta(hours=2), "turn_down"),
    EventTiming(time(11), timedelta(hours=3), "turn_up"),
]
RESPONSE = 0.2  # of its use: what a responding home is taken to deliver
SEASON_EVENTS = 12


class AuditPortfolio(SettlementPortfolio):
    """A portfolio in which an event's days are event days for every unit in its location.

    Otherwise control homes would have fresher baselines than the homes that they are compared with.
    """

    @cached_property
    def is_in_location(self) -> Bools:
        anyone = self.units.assign(is_control=False, enrolled_from=None, enrolled_to=None)
        return members(anyone, self.events.assign(enrolment="opt_out"), self.participation[:0])

    @cached_property
    def is_affected(self) -> Bools:
        return super().is_affected | self.is_in_location

    def read_blocks(
        self, rows: pd.DataFrame, methods: Sequence[BaselineMethod]
    ) -> Iterator[tuple[pd.DataFrame, Ints, Meters]]:
        """Yield each block of the dated rows with each shard's positions and meters."""
        for block in date_blocks(rows):
            first, last = block["first_date"].min(), block["last_date"].max()
            for shard in self.marts.shards:
                yield block, self.shards[shard], self.read_shard(shard, first, last, methods)[0]


class RunningAccounts:
    """Units' shortfalls in kWh, as if each were paid after every placebo and left after a season.

    That is the worst case for the `running` rule, which does better the more events it can net.
    """

    def __init__(self) -> None:
        self.events: Ints | int = 0
        self.carried_kwh: Floats | float = 0.0

    def pay(self, net_kwh: Floats, is_in: Bools) -> Floats:
        """Return the kWh paid for one more event. Units are the last axis."""
        balance_kwh = self.carried_kwh + np.where(is_in, net_kwh, 0)
        self.events = self.events + is_in
        self.carried_kwh = np.where(self.events % SEASON_EVENTS, balance_kwh.clip(max=0), 0)
        return np.asarray(balance_kwh.clip(0))


def placebo_audit(
    portfolio: AuditPortfolio,
    methods: Sequence[BaselineMethod],
    first: date,
    last: date,
    advance: Callable[[int], None],
) -> pd.DataFrame:
    """Return each method's scores on one placebo a day, for the units in no event that day.

    A placebo has the timing and price of a real event. `advance` counts each day and shard.
    """
    units = portfolio.units
    is_audited = ~(units["is_substation"] | units["is_behind_meter"]).to_numpy(bool)
    segments, sums = units["segment"].astype("str").fillna("unassigned"), []
    placebos = _placebos(portfolio, first, last)
    accounts: dict[tuple[str, int], RunningAccounts] = defaultdict(RunningAccounts)
    sun = sun_method(portfolio.workspace.settings.reading_lag_days, explains=False)
    for block, positions, meters in portfolio.read_blocks(placebos, [*methods, sun]):
        panel = meters.panel
        for number, first_date, last_date, window, price in block.itertuples(name=None):
            days = slice(panel.index(first_date), panel.index(last_date) + 1)
            is_quiet = is_audited[positions] & ~panel.is_event_day[:, days].any(axis=1)
            advance(1)
            if not is_quiet.any():
                continue
            as_if = _as_event_days(meters, days)
            case = is_quiet, segments.iloc[positions], price, cloud_kwh(as_if, window)
            for method in methods:
                baseline = event_baseline(method, as_if, window)
                rows = placebo_sums(baseline, accounts[method.name, meters.shard], *case)
                sums.append(rows.assign(method=method.name, placebo=number))
    if not any(rows["cases"].any() for rows in sums):
        raise BadInputError(
            f"No unit has readings on a day without an event from {first} to {last}. "
            "Choose other days with --from and --to."
        )
    return placebo_scores(pd.concat(sums).reset_index())


def _placebos(portfolio: SettlementPortfolio, first: date, last: date) -> pd.DataFrame:
    """Return a placebo for each day, taking the real events' terms in a fixed shuffle."""
    calendar, events = portfolio.calendar, portfolio.events
    shapes = list(zip(event_timings(events, calendar), events["price_per_kwh"], strict=True))
    shapes = shapes or [(timing, np.nan) for timing in STOCK_TIMINGS]
    order, rows = np.random.default_rng(0).permutation(len(shapes)), []
    for day in days_between(first, last):
        timing, price = shapes[order[day.toordinal() % len(shapes)]]
        window = timing.window_on(day, calendar)
        rows.append((day, window.days(calendar)[-1], window, price))
    return pd.DataFrame(rows, columns=["first_date", "last_date", "window", "price"])


def _as_event_days(meters: Meters, days: slice) -> Meters:
    """Mark a placebo's days as event days, so that its first is not in its second's baseline."""
    if days.stop - days.start == 1:
        return meters
    is_event_day = meters.panel.is_event_day.copy()
    is_event_day[:, days] = True
    return replace(meters, panel=replace(meters.panel, is_event_day=is_event_day))


def cloud_kwh(meters: Meters, window: EventWindow) -> Floats:
    """Return how much less each unit's panels made in the window than on the 14 days before.

    It is negative on a bright day, and zero for a unit with no panels or no known sun.
    """
    days = window.days(meters.calendar)
    day = days[0]
    meters = meters.screen(meters, day, days[-1]) if meters.screen else meters
    meters = meters.between(day - LEARNING_DAYS * DAY, day)
    solar = find_solar(meters.panel, meters.units, meters.observed_w_m2)
    is_inside = overlaps(meters.calendar.period_starts(day), window.start, window.end)
    made_kwh, lost_kwh = solar.kwh[..., np.flatnonzero(is_inside)].sum(2), np.zeros(len(meters))
    if len(solar.rows):
        lost_kwh[solar.rows] = made_kwh[:, -USUAL_DAYS - 1 : -1].mean(axis=1) - made_kwh[:, -1]
    return np.nan_to_num(lost_kwh)


def placebo_sums(
    baseline: EventBaseline,
    accounts: RunningAccounts,
    is_quiet: Bools,
    segments: pd.Series,
    price_per_kwh: float,
    cloud_kwh: Floats,
) -> pd.DataFrame:
    """Return sums by segment, over the quiet units that were metered all through a placebo."""
    measured = measure(baseline, np.ones_like(is_quiet))
    is_case = is_quiet & ~measured.is_missing.any(axis=1)
    is_scored = is_case & measured.has_baseline & ~measured.is_defaulted
    net_kwh, floored_kwh = measured.net_kwh.sum(axis=1), measured.floored_kwh.sum(axis=1)
    use_kwh = np.abs(measured.metered_kwh).sum(axis=1)
    responded_kwh = net_kwh + RESPONSE * use_kwh
    running_kwh, running_response_kwh = accounts.pay(np.stack([net_kwh, responded_kwh]), is_scored)
    scored = {
        "scored": np.ones(len(net_kwh)),
        "use_kwh": use_kwh,
        "error_kwh": baseline.window.sign * net_kwh,
        "unit_error_kwh": np.abs(net_kwh),
        "net_paid_kwh": net_kwh.clip(0),
        "floored_paid_kwh": floored_kwh,
        "running_paid_kwh": running_kwh,
        "net_response_kwh": responded_kwh.clip(0),
        "running_response_kwh": running_response_kwh,
        "cloud_error_kwh2": -baseline.window.sign * net_kwh * cloud_kwh,
        "cloud_kwh2": cloud_kwh**2,
        "priced": np.full(len(net_kwh), np.isfinite(price_per_kwh)),
        "net_payment": np.nan_to_num(round_to_pence(net_kwh.clip(0) * price_per_kwh)) / 100,
        "floored_payment": np.nan_to_num(round_to_pence(floored_kwh * price_per_kwh)) / 100,
    }
    values = np.column_stack([is_case, *(np.where(is_scored, v, 0) for v in scored.values())])
    codes, names = pd.factorize(segments[is_quiet])
    sums = (codes == np.arange(len(names))[:, None]) @ values[is_quiet]
    return pd.DataFrame(sums, pd.Index(names, name="segment"), ["cases", *scored])


def placebo_scores(sums: pd.DataFrame) -> pd.DataFrame:
    """Return scores from sums by `method`, `placebo` and `segment`, in % of the energy used."""
    by_segment = sums.groupby(["method", "segment", "placebo"], sort=False).sum()
    overall = by_segment.groupby(["method", "placebo"], sort=False).sum().assign(segment=EVERYONE)
    parts = [_scores(overall.reset_index())]
    if sums["segment"].nunique() > 1:
        parts.append(_scores(by_segment.reset_index()).sort_values("segment", kind="stable"))
    return pd.concat(parts, ignore_index=True)


def _scores(by_placebo: pd.DataFrame) -> pd.DataFrame:
    rows = by_placebo.assign(total_error_kwh=by_placebo["error_kwh"].abs())
    sums = rows.groupby(["method", "segment"], sort=False).sum()
    divisors = sums.where(sums > 0)
    use_kwh, priced = divisors["use_kwh"], divisors["priced"]
    scores = {
        "cases": sums["cases"].astype(int),
        "coverage_pct": 100 * sums["scored"] / sums["cases"],
        "bias_pct": 100 * sums["error_kwh"] / use_kwh,
        **{
            f"{name}_pct": 100 * sums[f"{name}_kwh"] / use_kwh
            for name in ("unit_error", "total_error", "net_paid", "floored_paid", "running_paid")
        },
        **{
            f"{name}_pct": 100 * sums[f"{name}_kwh"] / (RESPONSE * use_kwh)
            for name in ("net_response", "running_response")
        },
        # The slope of a reading's excess over its baseline, on the generation lost to cloud.
        "cloud_paid_pct": 100 * sums["cloud_error_kwh2"] / divisors["cloud_kwh2"],
        **{name: sums[name] / priced for name in ("net_payment", "floored_payment")},
    }
    return pd.DataFrame(scores).reset_index()
