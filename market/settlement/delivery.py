"""What each unit delivered in one event, and what it is paid."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Ints, Texts
from features.calendar import HALF_HOUR, PERIOD_MINUTES
from market.baselines.event import EventBaseline
from market.baselines.meters import sum_by_period
from market.baselines.method import DayUse
from market.settlement.contract import Contract
from market.settlement.money import round_to_pence

ENERGIES = ["baseline_kwh", "metered_kwh", "net_kwh", "floored_kwh"]
KWH_DECIMALS = 6
PUBLISHED = "published"
# Meeting a requirement exactly must not fail on float32's last digit.
TOLERANCE = 1e-6


@dataclass(frozen=True)
class PaymentRules:
    """The settings that bear on payment, revenue and full delivery."""

    payment_rule: str = "net"  # for a unit that states none
    revenue_rule: str = "net"
    threshold_pct: float = 95


@dataclass(frozen=True)
class MeasuredDelivery:
    """Delivery as unit x period. A period that lacks a reading or a baseline counts as none."""

    starts: pd.DatetimeIndex
    baseline_kwh: Floats
    metered_kwh: Floats
    net_kwh: Floats
    step_net_kwh: Floats  # unit x step of the event, NaN where it was not measured
    step_period: Ints  # step: the period that it lies in
    is_missing: Bools
    has_baseline: Bools  # unit
    is_defaulted: Bools  # unit

    @property
    def floored_kwh(self) -> Floats:
        return np.maximum(self.net_kwh, 0)

    def only(self, is_kept: Bools) -> Self:
        """Return this with `net_kwh` summed over only some steps, given as unit x step."""
        firsts = np.flatnonzero(np.diff(self.step_period, prepend=-1))
        kept_kwh = np.add.reduceat(np.where(is_kept, self.step_net_kwh, 0), firsts, axis=1)
        kept_kwh = np.where(self.is_missing, 0, np.nan_to_num(kept_kwh)).round(KWH_DECIMALS)
        is_whole = np.logical_and.reduceat(is_kept, firsts, axis=1)
        return replace(self, net_kwh=np.where(is_whole, self.net_kwh, kept_kwh))


def measure(baseline: EventBaseline, is_in: Bools) -> MeasuredDelivery:
    """Return what the units that `is_in` picks delivered: sign x (baseline - reading)."""
    window, step = baseline.window, baseline.window.step_minutes
    is_inside = window.covers(baseline.starts)
    period = np.flatnonzero(is_inside) // (PERIOD_MINUTES // step)
    span = slice(period[0], period[-1] + 1)

    def summed(kwh: Floats) -> Floats:
        return sum_by_period(np.where(is_inside, kwh, 0), step)[:, span].round(KWH_DECIMALS)

    kwh, metered_kwh = baseline.kwh[is_in], baseline.metered_kwh[is_in]
    is_defaulted = baseline.is_defaulted[is_in]
    has_baseline = np.asarray((np.isfinite(kwh) | is_defaulted)[:, is_inside].all(axis=1))
    kwh = np.where(has_baseline[:, None], kwh, np.nan)
    baseline_kwh, summed_kwh = summed(kwh), summed(metered_kwh)
    return MeasuredDelivery(
        starts=pd.date_range(baseline.starts[0], periods=span.stop, freq=HALF_HOUR)[span],
        baseline_kwh=baseline_kwh,
        metered_kwh=summed_kwh,
        net_kwh=np.nan_to_num(window.sign * (baseline_kwh - summed_kwh)).round(KWH_DECIMALS),
        step_net_kwh=window.sign * (kwh - metered_kwh)[:, is_inside],
        step_period=period - period[0],
        is_missing=np.isnan(summed_kwh),
        has_baseline=has_baseline,
        is_defaulted=np.asarray(is_defaulted[:, is_inside].any(axis=1)),
    )


def settle_units(
    baseline: EventBaseline,
    contract: Contract,
    units: pd.DataFrame,
    is_in: Bools,
    rules: PaymentRules,
    is_paid: Bools | None = None,
) -> dict[str, pd.DataFrame]:
    """Return the tables `units`, `half_hours` and `steps` for the units that `is_in` picks.

    Net delivery sums every half hour, and floored delivery only the positive ones. Holds are not
    yet applied. The portfolio's delivery is judged, and its revenue billed, from `steps`.

    If other events have some of the steps, `is_paid` (unit x step) marks the rest. Delivery then
    counts only those, and `shared_kwh` is what was delivered in the others.
    """
    measured, units, shared = measure(baseline, is_in), units[is_in], {}
    if is_paid is not None:
        shared_kwh = measured.only(~is_paid[is_in]).net_kwh.sum(axis=1).round(KWH_DECIMALS)
        shared["shared_kwh"] = np.where(is_paid[is_in].all(axis=1), np.nan, shared_kwh)
        measured = measured.only(is_paid[is_in])
    ids = pd.Index(units["unit_id"])
    rule = units["payment_rule"].astype(object).fillna(rules.payment_rule).to_numpy(object)
    is_floored, has_gap = rule == "floored", measured.is_missing.any(axis=1)
    net_kwh = measured.net_kwh.sum(axis=1).round(KWH_DECIMALS)
    floored_kwh = measured.floored_kwh.sum(axis=1).round(KWH_DECIMALS)
    # A missing half hour can only add to floored delivery, but it may hide any amount of net.
    paid_kwh = np.where(is_floored, floored_kwh, np.where(has_gap, 0, net_kwh))
    # On a running account a shortfall stands, and the books take it from other rewards.
    paid_kwh = np.where(rule == "running", paid_kwh, paid_kwh.clip(0))
    is_provisional = has_gap | (baseline.lacks_adjustment[is_in] & measured.has_baseline)
    is_measured = ~measured.is_missing & measured.has_baseline[:, None]
    verdicts = judge_delivery(measured.step_net_kwh, contract, ids, rules)
    rows = pd.DataFrame(
        {
            "unit_id": ids,
            "baseline_kwh": _total(measured.baseline_kwh, is_measured),
            "metered_kwh": _total(measured.metered_kwh, ~measured.is_missing),
            "net_kwh": net_kwh,
            "floored_kwh": floored_kwh,
            "payment": round_to_pence(paid_kwh * contract.event.price_per_kwh) / 100,
            "status": np.select(
                [is_provisional, ~measured.has_baseline, measured.is_defaulted],
                ["provisional", "not_possible", "insufficient_data"],
                "settled",
            ),
            "payment_rule": pd.array(rule, "str"),
            "delivery": pd.array(verdicts, "str"),
            "missing_half_hours": measured.is_missing.sum(axis=1),
            **{name: units[name].array for name in ("gsp_group", "customer_id", "reason")},
            "basis": pd.array(_basis(baseline, is_in), "str"),
            **shared,
        }
    )
    half_hours = pd.DataFrame(
        {
            "unit_id": ids.repeat(len(measured.starts)),
            "ts": measured.starts[np.tile(np.arange(len(measured.starts)), len(ids))],
            **{name: getattr(measured, name).ravel() for name in ENERGIES},
        }
    )

    step_kwh = np.where(is_measured[:, measured.step_period], measured.step_net_kwh, np.nan)
    billed_kwh = np.nan_to_num(step_kwh)
    if rules.revenue_rule == "floored_where_paid":
        billed_kwh[is_floored[:, None] & (measured.net_kwh < 0)[:, measured.step_period]] = 0
    steps = unit_steps(units, contract).assign(
        net_kwh=step_kwh.ravel(), revenue=(billed_kwh * contract.rates_per_kwh(ids)).ravel()
    )
    return {"units": rows, "half_hours": half_hours, "steps": steps}


def unit_steps(units: pd.DataFrame, contract: Contract) -> pd.DataFrame:
    """Return the `unit_id`, `gsp_group` and `step` of a row for each of these units and steps."""
    names = {name: units[name].array.repeat(contract.steps) for name in ("unit_id", "gsp_group")}
    return pd.DataFrame({**names, "step": np.tile(np.arange(contract.steps), len(units))})


def judge_delivery(
    net_kwh: Floats, contract: Contract, unit_ids: pd.Index | None, rules: PaymentRules
) -> Texts:
    """Return `full` if every step meets the threshold, and else `partial` or `not_possible`.

    `net_kwh` is unit x step, or the portfolio's one row. A row with no requirement gets None.
    """
    required_kwh = contract.required_kwh(unit_ids) * rules.threshold_pct / 100
    is_required = np.isfinite(required_kwh)
    unit, step = np.nonzero(is_required)
    surplus_kwh = np.zeros(required_kwh.shape)
    surplus = (net_kwh - required_kwh + TOLERANCE * (1 + required_kwh))[unit, step]
    np.add.at(surplus_kwh, (unit, contract.judged_steps(unit_ids)[unit, step]), surplus)
    verdicts = np.where((surplus_kwh >= 0).all(axis=1), "full", "partial").astype(object)
    verdicts[np.isnan(surplus_kwh).any(axis=1)] = "not_possible"
    verdicts[~is_required.any(axis=1)] = None
    return verdicts


def _basis(baseline: EventBaseline, is_in: Bools) -> Texts:
    """Return each unit's `basis`: `PUBLISHED`, the days that its baseline used, or None."""
    first = next(iter(baseline.by_day.values()))
    basis = np.full(is_in.sum(), None, object)
    if first.uses is not None and first.days:
        is_used = first.uses[is_in] == DayUse.USED
        packed = np.ascontiguousarray(np.packbits(is_used, axis=1))
        _, rows, alike = np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], True, True)
        days = np.array(first.days, "datetime64[D]").astype(str)
        basis = np.array([" ".join(sorted(days[is_used[row]])) for row in rows], object)[alike]
    if first.is_published is not None:
        basis[first.is_published[is_in]] = PUBLISHED
    return basis


def _total(kwh: Floats, is_counted: Bools) -> Floats:
    total = np.where(is_counted, kwh, 0).sum(axis=1).round(KWH_DECIMALS)
    return np.where(is_counted.any(axis=1), total, np.nan)
