"""What a method would have paid for on days when nothing happened."""

import numpy as np
import pandas as pd

from features.arrays import Bools
from market.baselines.event import EventBaseline
from market.settlement.delivery import measure
from market.settlement.money import pennies

EVERYONE = "all"


def placebo_sums(
    baseline: EventBaseline, is_quiet: Bools, segments: pd.Series, price_per_kwh: float
) -> pd.DataFrame:
    """By segment, sums over the quiet units that were metered all through a made-up event."""
    found = measure(baseline, is_quiet)
    is_case = ~found.is_missing.any(axis=1)
    is_scored = is_case & found.is_possible & ~found.is_defaulted
    net_kwh, floored_kwh = found.net_kwh.sum(axis=1), found.floored_kwh.sum(axis=1)
    scored = {
        "scored": np.ones(len(net_kwh)),
        "use_kwh": np.abs(found.metered_kwh).sum(axis=1),
        "error_kwh": baseline.window.sign * net_kwh,
        "unit_error_kwh": np.abs(net_kwh),
        "net_paid_kwh": net_kwh.clip(0),
        "floored_paid_kwh": floored_kwh,
        "priced": np.full(len(net_kwh), np.isfinite(price_per_kwh)),
        "net_payment": np.nan_to_num(pennies(net_kwh.clip(0) * price_per_kwh)) / 100,
        "floored_payment": np.nan_to_num(pennies(floored_kwh * price_per_kwh)) / 100,
    }
    values = np.column_stack([is_case, *(np.where(is_scored, v, 0) for v in scored.values())])
    codes, names = pd.factorize(segments[is_quiet])
    sums = (codes == np.arange(len(names))[:, None]) @ values
    return pd.DataFrame(sums, pd.Index(names, name="segment"), ["cases", *scored])


def placebo_scores(sums: pd.DataFrame) -> pd.DataFrame:
    """From sums with a `method`, `placebo` and `segment`. Percentages are of the energy used."""
    by_segment = sums.groupby(["method", "segment", "placebo"], sort=False).sum()
    overall = by_segment.groupby(["method", "placebo"], sort=False).sum().assign(segment=EVERYONE)
    parts = [_scores(overall.reset_index())]
    if sums["segment"].nunique() > 1:
        parts.append(_scores(by_segment.reset_index()).sort_values("segment", kind="stable"))
    return pd.concat(parts, ignore_index=True)


def _scores(by_placebo: pd.DataFrame) -> pd.DataFrame:
    sums = (
        by_placebo.assign(total_error_kwh=by_placebo["error_kwh"].abs())
        .drop(columns="placebo")
        .groupby(["method", "segment"], sort=False)
        .sum()
    )
    use_kwh, priced = (sums[name].where(sums[name] > 0) for name in ("use_kwh", "priced"))
    scores = {
        "cases": sums["cases"].astype(int),
        "coverage_pct": 100 * sums["scored"] / sums["cases"],
        "bias_pct": 100 * sums["error_kwh"] / use_kwh,
        **{
            f"{name}_pct": 100 * sums[f"{name}_kwh"] / use_kwh
            for name in ("unit_error", "total_error", "net_paid", "floored_paid")
        },
        **{name: sums[name] / priced for name in ("net_payment", "floored_payment")},
    }
    return pd.DataFrame(scores).reset_index()
