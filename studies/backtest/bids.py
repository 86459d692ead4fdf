"""Replay past events: what bids made from each day's origin would have earned."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime

import numpy as np
import pandas as pd

from features.arrays import Floats, Ints
from features.calendar import DAY
from features.event_terms import SIGNS
from features.membership import is_counted, is_enrolled
from market.baselines.bl01 import unread_share
from market.baselines.method import BaselineMethod
from market.bidding.volume import (
    Paths,
    allowed_kwh,
    best_volumes,
    earned_kwh,
    strike_chances,
    strike_share,
)
from market.products.product import Product, StrikeRules
from market.products.strikes import StrikeRecord, count_strikes
from pipelines.inputs import ForecastInputs
from pipelines.settle.baselines.day import day_baseline
from pipelines.settle.baselines.methods import find_method
from pipelines.settle.baselines.portfolio import SettlementPortfolio
from storage.errors import BadInputError
from storage.runs import log_progress
from storage.workspace import Workspace
from studies.backtest import common
from studies.backtest.flexibility import find_design, fit_fold, folds, group_histories
from studies.bids.days import days_with_events
from training.flexibility.distribution import firm_volume

CONFIDENCES = {"firm at 99.7%": 0.997, "firm at 90%": 0.9, "median": 0.5}


@dataclass(frozen=True)
class PastWindow:
    """One event's half hours on one day, as they were forecast and as they turned out."""

    starts: pd.DatetimeIndex
    read_until: datetime  # the end of the readings that were known when it was bid
    paths: Paths
    delivered_kwh: Floats  # half hour


def backtest_bids(
    workspace: Workspace,
    products: list[Product],
    direction: str,
    first: date,
    last: date,
    risk: float,
    refit_days: int,
) -> pd.DataFrame:
    """Return the `scores` of each product and way of bidding, and log their caveats."""
    inputs = common.inputs_with_actuals(workspace, first, last)
    portfolio = SettlementPortfolio(workspace, inputs.marts)
    methods = {each.baseline: find_method(workspace, each.baseline) for each in products}
    for method in methods.values():
        portfolio.check_inputs(method)
    windows: dict[str, list[PastWindow]] = {name: [] for name in methods}
    for name, window in _windows(inputs, portfolio, methods, direction, first, refit_days):
        windows[name].append(window)
    for name in (name for name, found in windows.items() if not found):
        raise BadInputError(
            f"No {direction} event from {first} to {last} has a forecast, readings and a {name} "
            "baseline. Choose other days, or another --direction or --method."
        )
    rows = pd.concat([scores(each, windows[each.baseline], risk) for each in products])
    notes = [
        "Each bid nets all the homes of its event's GSP Groups, whether or not they opted in.",
        *common.weather_notes(inputs, first, last),
        *inputs.marts.version.notes,
    ]
    if rows["revenue_pct"].isna().any():
        notes.append("Where revenue is blank, no delivery reached the least size: see --any-size.")
    log_progress("backtest", f"{direction} bids, the best within a risk of {risk:g}", notes)
    return rows


def scores(product: Product, windows: list[PastWindow], risk: float) -> pd.DataFrame:
    """Return a row for each way of bidding, as if every bid had been accepted at one price.

    Revenue is in percent of hindsight's, which bids what was then delivered. Strikes, and the mean
    of their stated chances, are in percent of the half hours that were bid.
    """
    delivered_kwh = np.hstack([window.delivered_kwh for window in windows])
    ts = pd.Series(np.hstack([window.starts for window in windows]))
    known_kwh = allowed_kwh(product.bidding, delivered_kwh)
    hindsight_kwh = earned_kwh(product.curve, delivered_kwh, known_kwh).sum() or np.nan
    rows = []
    for name, bids in _bids(product, windows, risk).items():
        kwh = np.hstack(bids)
        stated = [strike_chances(product, w.paths, b) for w, b in zip(windows, bids, strict=True)]
        is_bid = kwh > 0
        count, earned = is_bid.sum(), earned_kwh(product.curve, delivered_kwh, kwh)
        strikes = (delivered_kwh < strike_share(product) * kwh)[is_bid].sum()
        row = {
            "product": product.name,
            "bid": name,
            "half_hours": len(kwh),
            "bids": count,
            "revenue_pct": 100 * earned.sum() / hindsight_kwh,
            "strikes_pct": 100 * strikes / (count or np.nan),
            "stated_risk_pct": 100 * np.hstack(stated).sum() / (count or np.nan),
        }
        if product.strikes and count:
            counts = count_strikes(ts[is_bid], earned[is_bid] / kwh[is_bid], product.strikes).max()
            row |= {f"most_{k}": counts[f"strikes_{k}"] for k in ("in_a_row", "in_period")}
        rows.append(row)
    counted = dict.fromkeys(["most_in_a_row", "most_in_period"], "Int64")
    return pd.DataFrame(rows, columns=list(rows[0] | counted)).astype(counted)


def _bids(product: Product, windows: list[PastWindow], risk: float) -> dict[str, list[Floats]]:
    """Return each window's kWh, by way of bidding."""
    paths, bids = [window.paths for window in windows], {}
    for name, level in CONFIDENCES.items():
        firm = (firm_volume(each.kwh, each.days, level).half_hours_kwh for each in paths)
        bids[name] = [allowed_kwh(product.bidding, kwh) for kwh in firm]
    bids["best at any risk"] = [best_volumes(product, each, 1) for each in paths]
    bids["best"] = [best_volumes(product, each, risk) for each in paths]
    if product.strikes:
        bids["best, ignoring the limits"] = bids.pop("best")
        bids["best"] = list(_guarded_bids(product, product.strikes, windows, risk))
    return bids


def _guarded_bids(
    product: Product, rules: StrikeRules, windows: list[PastWindow], risk: float
) -> Iterator[Floats]:
    """Yield each window's best bid, given the strikes of the earlier ones that had been read."""
    ts, factor, earned = windows[0].starts[:0], np.zeros(0), np.zeros(0)
    for window in windows:
        rows = count_strikes(pd.Series(ts), factor, rules).assign(ts=ts, earned_kwh=earned)
        is_read = ts < pd.Timestamp(window.read_until)
        record = StrikeRecord.at(window.starts[0], rows[is_read], rules)
        record = record._replace(unsettled=int((~is_read).sum()))
        yield (kwh := best_volumes(product, window.paths, risk, record))
        is_bid = kwh > 0
        ts = pd.DatetimeIndex(ts.append(window.starts[is_bid]))
        own = product.curve.factor(window.delivered_kwh[is_bid] / kwh[is_bid])
        factor, earned = np.append(factor, own), np.append(earned, own * kwh[is_bid])


def _windows(
    inputs: ForecastInputs,
    portfolio: SettlementPortfolio,
    methods: dict[str, BaselineMethod],
    direction: str,
    first: date,
    refit_days: int,
) -> Iterator[tuple[str, PastWindow]]:
    """Yield each baseline method's name with each past window on it, in order of time."""
    (history, _), lag_days = group_histories(inputs, first), inputs.settings.reading_lag_days
    events = portfolio.events.query("direction == @direction")
    event_days, calendar = days_with_events(portfolio.events), history.calendar
    for fold in folds(inputs, max(first, history.first_day), refit_days):
        has_event = (events["first_date"].le(fold.last) & events["last_date"].ge(fold.first)).any()
        if not has_event or not (fitted := fit_fold(inputs, find_design(None), history, fold)):
            continue
        fit, past = fitted
        features = fit.features(past, fold.first, fold.last, past)
        totals, steps = features.totals, fit.terms.steps(features.totals)
        forecast = fit.forecast(features, steps)
        steps = steps[(steps["overlap"] == 1) & (steps["direction"] == direction)]
        for _, event in steps.groupby(["day", "start", "event_id"]):
            index, periods = event["day"].iloc[0], np.unique(event["period"])
            day, groups = totals.days[index], np.unique(event["group"])
            if not len(groups := groups[totals.homes[groups, index] > 0]):
                continue
            total, last_known = forecast.total(groups, index, periods), day - lag_days * DAY
            demand_kwh = total.paths_kwh() / (count := totals.homes[groups, index].sum())
            usual_kwh = (total.median_kwh - total.response_kwh.sum(axis=1)) / count
            names, starts = np.array(totals.groups)[groups], calendar.period_starts(day)[periods]
            for name, method in methods.items():
                homes, known_kwh, final_kwh, metered_kwh = _measured(
                    portfolio, method, day, list(names), periods
                )
                if name == "bl01":
                    unread = unread_share(calendar, day, last_known, event_days)
                    known_kwh += unread * (homes * usual_kwh - known_kwh)
                if homes.any():
                    sign, read_until = SIGNS[direction], calendar.at(last_known + DAY)
                    paths = Paths(sign * (homes * demand_kwh - known_kwh), fit.calibration.days)
                    delivered_kwh = sign * (metered_kwh - final_kwh)
                    yield name, PastWindow(starts, read_until, paths, delivered_kwh)


def _measured(
    portfolio: SettlementPortfolio, method: BaselineMethod, day: date, groups: list[str], at: Ints
) -> Floats:
    """Return 4 x period: homes, baseline kWh at the origin, final baseline kWh and metered kWh.

    Each is a sum over the homes for which all four are known.
    """
    last_known = day - portfolio.workspace.settings.reading_lag_days * DAY
    at_origin = SettlementPortfolio(portfolio.workspace, portfolio.marts, last_known)
    sums = np.zeros((4, len(at)))
    for shard in portfolio.marts.shards:
        known, final = (day_baseline(each, method, shard, day) for each in (at_origin, portfolio))
        units = portfolio.units_on(day, portfolio.shards[shard])
        homes = units[["homes"]].clip(lower=1).to_numpy(float)
        by_unit = np.broadcast_arrays(homes, known.kwh, final.kwh, final.meters.metered_kwh(day))
        values = np.array(by_unit)[..., at]
        is_in = (
            is_counted(units) & is_enrolled(units, [day])[:, 0] & units["gsp_group"].isin(groups)
        )
        sums += values[:, is_in & np.isfinite(values).all(axis=(0, 2))].sum(axis=1)
    return sums
