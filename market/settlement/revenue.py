"""What an operator pays for one event, by its product's rules."""

from collections.abc import Sequence
from datetime import datetime
from typing import Self

import numpy as np
import pandas as pd
from pydantic import BaseModel

from features.arrays import Bools, Floats, Ints
from features.calendar import PERIOD_MINUTES
from market.baselines.event import EventBaseline
from market.products.curve import PaymentCurve
from market.products.product import Product
from market.settlement.contract import Contract
from market.settlement.delivery import KWH_DECIMALS, measure
from market.settlement.money import apportion_pence, round_to_pence
from market.settlement.stacking import allot

CLAIMS = ["net_kwh", "baseline_kwh", "metered_kwh"]


def claimed_steps(baseline: EventBaseline, is_in: Bools, is_floored: bool) -> dict[str, Floats]:
    """Return the columns of an event's `steps`, measured on the operator's baseline.

    `net_kwh` is NaN where a meter lacks a reading or a baseline. If `is_floored`, it is zero in
    each half hour in which the meter went the wrong way. No single meter has a `revenue`.
    """
    measured, is_inside = measure(baseline, is_in), baseline.window.covers(baseline.starts)
    net_kwh = np.where(measured.is_missing[:, measured.step_period], np.nan, measured.step_net_kwh)
    if is_floored:
        net_kwh[(measured.net_kwh < 0)[:, measured.step_period]] = 0
    return {
        "net_kwh": net_kwh.ravel(),
        "revenue": np.full(net_kwh.size, np.nan),
        "baseline_kwh": baseline.kwh[is_in][:, is_inside].ravel(),
        "metered_kwh": baseline.metered_kwh[is_in][:, is_inside].ravel(),
        "is_unknown": np.zeros(net_kwh.size),
    }


def filed_steps(baseline_kwh: Floats, metered_kwh: Floats, sign: float) -> dict[str, Floats]:
    """Return those columns as an operator's files have them. Both arrays are meter x step.

    No meter is floored, and the bill is unknown if any lacks a baseline.
    """
    return {
        "net_kwh": sign * (baseline_kwh - metered_kwh).ravel(),
        "revenue": np.full(baseline_kwh.size, np.nan),
        "baseline_kwh": baseline_kwh.ravel(),
        "metered_kwh": metered_kwh.ravel(),
        "is_unknown": 1.0 * np.isnan(baseline_kwh).ravel(),
    }


def unknown_steps(count: int) -> dict[str, Floats]:
    """Return those columns for a shard on which the operator's baseline method failed."""
    blank = dict.fromkeys([*CLAIMS, "revenue"], np.full(count, np.nan))
    return blank | {"is_unknown": np.ones(count)}


class Acceptance(BaseModel):
    """What an operator bought in one event. It is kept with the event's settlement."""

    product: str
    location: str | None
    baseline: str
    curve: PaymentCurve
    has_monthly_fee: bool
    start: datetime
    step_minutes: int
    judged_minutes: int  # the curve applies to spans of the clock that are this long
    accepted_kwh: list[float | None]  # by step; None where it was not given
    rates_per_kwh: list[float | None]
    breaches: list[str]  # the product's rules that the event seems to break
    counts_every_home: bool = False
    doubts: list[str] = []  # the faults in its inputs for which its bill is unknown

    @classmethod
    def of(
        cls, contract: Contract, product: Product, members: pd.DataFrame, doubts: Sequence[str] = ()
    ) -> Self:
        """Return the terms of an event, in which the units `members` took part."""
        event, step = contract.event, contract.window.step_minutes
        kwh, rates = contract.accepted()
        if product.monthly_fee == "peak_reduction":
            kwh = rates = np.zeros(contract.steps)
        return cls(
            product=product.name,
            location=event.location if isinstance(event.location, str) else None,
            baseline=product.baseline,
            curve=product.curve,
            has_monthly_fee=product.monthly_fee is not None,
            start=event.start.to_pydatetime(),
            step_minutes=step,
            judged_minutes=product.step_minutes,
            accepted_kwh=[None if np.isnan(each) else each for each in kwh],
            rates_per_kwh=[None if np.isnan(each) else each for each in rates],
            breaches=_breaches(product, event.direction, kwh[kwh > 0] * 60 / step, members),
            counts_every_home=product.counts_every_home,
            doubts=list(doubts),
        )

    def spans(self, minutes: int) -> Ints:
        """Return which span of the clock each step lies in, counting the event's first as 0."""
        offsets = self.step_minutes * np.arange(len(self.accepted_kwh))
        return (self.start.minute % minutes + offsets) // minutes


def bill(terms: Acceptance, steps: pd.DataFrame, is_out: Bools) -> pd.DataFrame:
    """Return a row for each half hour of an event, with the operator's `revenue` in whole pence.

    A span earns price x accepted kWh x curve(delivered / accepted). `steps` has a row for each
    unit and step, or is pooled. Rows that are not measured, or that `is_out` marks, deliver
    nothing. Revenue is NaN where the volume or price is unknown, or the baseline of a shard or of
    every unit, and throughout if the terms have `doubts`.
    """
    accepted_kwh, rates = np.array(terms.accepted_kwh, float), np.array(terms.rates_per_kwh, float)
    is_counted = steps["net_kwh"].notna() & ~is_out
    # The others stand at their baselines. Left out, they would seem to have lowered the peak.
    claims = steps.assign(
        net_kwh=steps["net_kwh"].where(is_counted),
        metered_kwh=steps["metered_kwh"].where(is_counted).fillna(steps["baseline_kwh"]),
    )
    sums = claims.groupby("step")[CLAIMS].sum(min_count=1).reindex(range(len(rates)))
    has_baseline = steps.empty or steps["baseline_kwh"][~is_out].notna().any()
    is_known = has_baseline and not steps["is_unknown"].any() and not terms.doubts
    sums[sums["net_kwh"].isna() | (not is_known)] = np.nan
    delivered_kwh = np.nan_to_num(sums["net_kwh"].to_numpy(float), nan=0 if is_known else np.nan)

    span, period = terms.spans(terms.judged_minutes), terms.spans(PERIOD_MINUTES)
    is_bought = accepted_kwh != 0
    share = _ratio(span, delivered_kwh * is_bought, accepted_kwh)[span].round(KWH_DECIMALS)
    factor, fee = terms.curve.factor(share), np.where(is_bought, accepted_kwh * rates, 0)
    earned = np.where(is_bought | bool(terms.doubts), fee * factor, 0)
    hours = np.full(len(rates), terms.step_minutes / 60)

    def total(values: Floats | pd.Series) -> Floats:
        return np.bincount(period, values).astype(float)

    def mean(values: Floats, weights: Floats) -> Floats:
        return _ratio(period, np.where(is_bought, values * weights, 0), weights * is_bought)

    uncounted = (~is_counted * steps.get("meters", 1)).groupby(steps["step"]).sum()
    uncounted = uncounted.reindex(sums.index, fill_value=0)
    rows = {
        "hours": total(hours),
        "accepted_hours": total(hours * is_bought),
        "accepted_kwh": total(accepted_kwh),
        "revenue_per_kwh": mean(rates, accepted_kwh),
        "baseline_kwh": total(sums["baseline_kwh"]),
        "metered_kwh": total(sums["metered_kwh"]),
        "delivered_kwh": total(delivered_kwh),
        "factor": mean(factor, accepted_kwh),
        "performance": mean(share.clip(0, 1), hours),
        "revenue": round_to_pence(total(earned)) / 100,
        "uncounted_units": uncounted.groupby(period).max().to_numpy(int),
    }
    return pd.DataFrame(rows).round(KWH_DECIMALS)


def allotted(
    terms: Acceptance | None, steps: pd.DataFrame, taken_kwh: Floats, is_out: Bools
) -> pd.DataFrame:
    """Return `steps` with just the `net_kwh` and `revenue` that `allot` gives their operator.

    Earlier operators have `taken_kwh` of each row, and the rows that are `is_out` deliver nothing.
    """
    step = steps["step"].to_numpy(int)
    wanted_kwh = np.full(step.max(initial=0) + 1, np.nan)
    # A fee for lowering the peak has no volume, and rests on all that was delivered.
    if terms and (any(terms.accepted_kwh) or not terms.has_monthly_fee):
        accepted_kwh = np.array(terms.accepted_kwh, float)
        # One step makes up for another in the span that is judged, if both were bought.
        span = 2 * terms.spans(terms.judged_minutes) + (accepted_kwh != 0)
        # Files cannot be cut down to the volume, so they earn all that the curve pays beyond it.
        reach = max(terms.curve.root[-1][0], 1) if terms.counts_every_home else 1
        step, wanted_kwh = span[step], reach * np.bincount(span, accepted_kwh)
    net_kwh = steps["net_kwh"].mask(is_out)
    kwh = allot(steps.assign(step=step, net_kwh=net_kwh), taken_kwh, wanted_kwh)
    return steps.assign(net_kwh=kwh, revenue=steps["revenue"] * (kwh / net_kwh).fillna(1))


def with_revenue(
    totals: pd.DataFrame, terms: Acceptance, billed: pd.DataFrame, steps: pd.DataFrame
) -> pd.DataFrame:
    """Return an event's totals with the `billed` revenue, and the margin that it leaves.

    GSP Groups share each half hour's revenue by their delivery in `steps`, or equally if none.
    """
    groups, revenue = totals["gsp_group"][totals["level"] == "region"], billed["revenue"].to_numpy()
    period = terms.spans(PERIOD_MINUTES)[steps["step"].to_numpy(int)]
    rates = billed["revenue"] / billed["delivered_kwh"].replace(0, np.nan)
    earned = (steps["net_kwh"] * rates.to_numpy()[period]).groupby(steps["gsp_group"]).sum()
    shares = earned.reindex(groups, fill_value=0).to_numpy(float)
    shares = shares + (revenue.sum() - shares.sum()) / max(len(shares), 1)
    pence = np.append(apportion_pence(shares), round_to_pence(revenue).sum())
    margin = pence - round_to_pence(totals["payment"].to_numpy(float))
    return totals.assign(revenue=pence / 100, margin=margin / 100)


def _ratio(group: Ints, above: Floats, below: Floats) -> Floats:
    """Return the ratio of two sums in each group, or NaN where the second is zero."""
    sums = np.bincount(group, below)
    return np.bincount(group, above) / np.where(sums == 0, np.nan, sums)


def _breaches(product: Product, direction: str, kw: Floats, members: pd.DataFrame) -> list[str]:
    rules, kw = product.bidding, kw.round(KWH_DECIMALS)
    places = members[rules.within].nunique() if rules.within else 0
    checks = {
        f"does not buy {direction}": direction not in product.directions,
        f"accepts no less than {rules.min_kw:,g} kW": (kw < rules.min_kw).any(),
        f"accepts no more than {rules.max_kw or 0:,g} kW": (kw > (rules.max_kw or np.inf)).any(),
        f"wants all of a bid's homes in one {rules.within}": places > 1,
    }
    return [f"{product.name} {rule}" for rule, is_broken in checks.items() if is_broken]
