"""Bids for past events beside what was delivered, and how often they were met."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from features.event_terms import SIGNS
from training.flexibility.backtest import FoldForecast
from training.flexibility.firm import PERIODS_PER_HOUR, firm

CONFIDENCES = (0.5, 0.8, 0.9, 0.95)
TOGETHER = "together"
COLUMNS = [
    "event_id",
    "day",
    "gsp_group",
    "confidence",
    "firm_kwh",
    "firm_kw",
    "summed_quantiles_kwh",
    "delivered_kwh",
    "least_kw",
]


def past_bids(block: FoldForecast) -> pd.DataFrame:
    """A row for each event, day, group and confidence, and for an event's groups `TOGETHER`.

    A forecast ends at midnight, so an event that crosses it makes a bid on each day.
    """
    return pd.DataFrame(list(_bids(block)), columns=COLUMNS)


def hit_rates(bids: pd.DataFrame) -> dict[str, float]:
    """For bids at one confidence: the share of them that were met, in percent."""
    return {
        "bids": len(bids),
        "energy_hit_pct": 100 * (bids["delivered_kwh"] >= bids["firm_kwh"]).mean(),
        "power_hit_pct": 100 * (bids["least_kw"] >= bids["firm_kw"]).mean(),
    }


def _bids(block: FoldForecast) -> Iterator[tuple[Any, ...]]:
    days, inside = block.days, block.steps[block.steps["overlap"] > 0]
    for (event_id, day, direction), steps in inside.groupby(["event_id", "day", "direction"]):
        if direction not in block.fit.ranges.learned_directions:
            continue
        periods, groups = np.unique(steps["period"]), np.unique(steps["group"])
        baseline_kwh = days.baseline_kwh[:, day, periods]
        change_kwh = SIGNS[direction] * (days.actual_kwh[:, day, periods] - baseline_kwh)
        groups = groups[np.isfinite(change_kwh[groups]).all(axis=1)]
        places = [(days.groups[group], np.array([group])) for group in groups]
        for place, members in [*places, (TOGETHER, groups)] if len(groups) > 1 else places:
            total = block.forecast.total(members, day, periods)
            delivered_kwh = change_kwh[members].sum(axis=0)
            for confidence in CONFIDENCES:
                bid = firm(total, baseline_kwh[members].sum(axis=0), direction, confidence)
                yield (
                    *(event_id, days.days[day], place, confidence),
                    *(bid.energy_kwh, bid.power_kw, bid.half_hours_kwh.sum()),
                    *(delivered_kwh.sum(), PERIODS_PER_HOUR * delivered_kwh.min()),
                )
