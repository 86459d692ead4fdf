"""An event's totals for each GSP Group and for the portfolio."""

import numpy as np
import pandas as pd

from features.arrays import Bools
from market.settlement.changes import NOISE
from market.settlement.contract import Contract
from market.settlement.delivery import ENERGIES, KWH_DECIMALS, PaymentRules, judge_delivery
from market.settlement.holds import HELD, MISSING_DATA, is_claimed
from market.settlement.money import apportion_pence, round_to_pence

INCOMPLETE = "incomplete"  # the status that is shown beside a revenue that is unknown
MONEY = ["payment", "revenue", "margin", "held_payment"]
COUNTS = [
    *("units", "homes", "provisional_units", "units_without_baseline", "units_missing_data"),
    *("held_units", "idle_homes", "shared_homes"),
]
TOTALS = ["level", "gsp_group", *COUNTS, *ENERGIES, *MONEY, "delivery", "status"]


def region_sums(
    units: pd.DataFrame, steps: pd.DataFrame, *, is_stacked: bool = False
) -> pd.DataFrame:
    """Return the counts, energies and payments in pence of some of an event's units, by GSP Group.

    Held and refused units count in no figure but the held ones.
    """
    is_in, is_held = is_claimed(units), units["status"] == HELD
    earned = round_to_pence(units["earned"].to_numpy(float))
    rows = units.assign(
        units=is_in,
        homes=units["homes"] * is_in,
        provisional_units=units["status"] == "provisional",
        units_without_baseline=units["status"].isin(["not_possible", "insufficient_data"]),
        units_missing_data=units["status"] == MISSING_DATA,
        held_units=is_held,
        idle_homes=units["homes"] * (is_in & _is_idle(units, steps) if is_stacked else 0),
        shared_homes=units["homes"] * (is_in & units["shared_kwh"].notna() if is_stacked else 0),
        baseline_kwh=units["baseline_kwh"].where(is_in),
        # Without a baseline to set against them, a unit's readings would look like a response.
        metered_kwh=units["metered_kwh"].where(units["baseline_kwh"].notna() & is_in),
        payment=earned * is_in,
        held_payment=np.nan_to_num(earned) * is_held,
    ).groupby("gsp_group")
    regions = rows[[*COUNTS, *ENERGIES, "held_payment"]].sum()
    regions["payment"] = rows["payment"].sum(min_count=1)
    return regions.astype(float)


def pooled_steps(steps: pd.DataFrame, is_out: Bools) -> pd.DataFrame:
    """Return `steps` with one row for all the `meters` that totals and bills treat alike.

    Those share a GSP Group, a step, `is_out`, and which of their figures are unknown.
    """
    alike = [steps["net_kwh"].isna().to_numpy(), steps["metered_kwh"].isna().to_numpy()]
    rows = steps.drop(columns="unit_id").assign(is_out=is_out, meters=1)
    sums = rows.groupby([*alike, "gsp_group", "step", "is_out"], dropna=False).sum(min_count=1)
    return sums.droplevel([0, 1]).reset_index()


def event_totals(
    sums: pd.DataFrame, steps: pd.DataFrame, contract: Contract | None, rules: PaymentRules
) -> pd.DataFrame:
    """Return a `region` row for each GSP Group, then their sum to the penny as `portfolio`.

    It takes the `region_sums` and `pooled_steps` of all the event's units. A group's revenue is its
    share of the bill, and may be negative. The bill never is. Delivery is judged by `contract`.
    """
    if sums.empty:
        return zero_totals("settled")
    regions, is_out = sums.groupby("gsp_group").sum(min_count=1), steps["is_out"]
    steps = steps.assign(net_kwh=steps["net_kwh"].mask(is_out), revenue=steps["revenue"] * ~is_out)
    by_group = steps.groupby("gsp_group")["revenue"].sum(min_count=1)
    revenue = by_group.reindex(regions.index).to_numpy()
    regions["revenue"] = apportion_pence(revenue * 0 if revenue.sum() < 0 else revenue)
    regions["margin"] = regions["revenue"] - regions["payment"]

    net_kwh = steps.groupby("step")["net_kwh"].sum(min_count=1).to_numpy()[None]
    portfolio = regions.sum(skipna=False).to_frame().T
    verdict = judge_delivery(net_kwh, contract, None, rules)[0] if contract and len(steps) else None
    portfolio = portfolio.assign(level="portfolio", gsp_group="all", delivery=verdict)
    totals = pd.concat([regions.reset_index().assign(level="region"), portfolio], ignore_index=True)
    totals[MONEY] = totals[MONEY] / 100
    totals[ENERGIES] = totals[ENERGIES].round(KWH_DECIMALS)
    totals["status"] = np.where(totals["provisional_units"] > 0, "provisional", "settled")
    return totals.astype(dict.fromkeys(COUNTS, int))[TOTALS]


def _is_idle(units: pd.DataFrame, steps: pd.DataFrame) -> Bools:
    """Return which units add nothing to the customers' delivery, or nothing to the operator's."""
    claimed_kwh = steps["net_kwh"].abs().groupby(steps["unit_id"]).sum(min_count=1)
    own_kwh = units["net_kwh"].abs() + units["floored_kwh"]
    return np.asarray(np.fmin(own_kwh, units["unit_id"].map(claimed_kwh).astype(float)) < NOISE)


def zero_totals(status: str) -> pd.DataFrame:
    """Return the totals of an event in which nothing was delivered."""
    zeros = dict.fromkeys(COUNTS, 0) | dict.fromkeys([*ENERGIES, *MONEY], 0.0)
    row = {"level": "portfolio", "gsp_group": "all", "delivery": None, "status": status}
    return pd.DataFrame([row | zeros])[TOTALS]
