"""Schedules made from forecasts, played against the runs that really happened.

After section 6.2.4 of Neupane, "Predictive Data Analytics for Energy Demand Flexibility" (2017).
The thesis credits every planned shift. Here only a real run that could wait earns anything.
"""

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Ints, Texts
from features.devices.cycles import count_slices, slice_energy
from market.offers.batch import OfferBatch, Schedule, as_seconds
from market.offers.frame import TOLERANCE_KWH
from market.scheduling.comfort import Waits, comfort_after
from market.scheduling.imbalance import Imbalance
from market.scheduling.prices import DAY, HOUR, Prices

STEP = 1800
# A device that is ready this long before its window opens still waits for its schedule.
EARLY = HOUR


def cycles_as_offers(runs: pd.DataFrame) -> OfferBatch:
    """What perfect foresight would offer, from `unit_id`, `start`, `kwh`, `hours`, `wait_hours`.

    Each run draws even power from the half hour after it was ready, and waits a day at most.
    """
    start, hours = as_seconds(runs["start"]), runs["hours"].to_numpy(float)
    ready, kwh = start + -start % STEP, runs["kwh"].to_numpy(float)
    wait = start + runs["wait_hours"].fillna(0).to_numpy() * HOUR - ready
    slices = np.fromiter(chain.from_iterable(slice_energy(kwh, hours, STEP // 60)), float)
    return OfferBatch(
        ids=runs["unit_id"].to_numpy(object),
        locations=np.full(len(runs), "", object),
        earliest=ready,
        step=np.full(len(runs), STEP),
        shifts=(wait.round().clip(0, DAY) // STEP).astype(np.int64),
        counts=count_slices(hours, STEP // 60),
        low=slices,
        high=slices,
        min_kwh=kwh,
        max_kwh=kwh,
    )


@dataclass(frozen=True)
class ReplayOutcome:
    """What became of each real run."""

    planned: Schedule
    real: Schedule
    asked: Ints  # the steps that each run was asked to wait
    is_overridden: Bools  # it could not wait that long, so it ran at once


def follow(planned: Schedule, unit_ids: Texts, runs: OfferBatch) -> ReplayOutcome:
    """Each offer holds its device's first run that is ready in time, until the planned start."""
    offers = planned.offers
    drawing = np.where(planned.kwh > TOLERANCE_KWH, planned.spans()[0], np.iinfo(np.int64).max)
    told = pd.DataFrame(
        {
            "unit_id": pd.array(unit_ids, "str"),
            "opens": offers.earliest - EARLY,
            "start": np.minimum.reduceat(drawing, offers.first),
        }
    )[offers.total(planned.kwh) > TOLERANCE_KWH]
    ready = pd.DataFrame({"unit_id": pd.array(runs.ids, "str"), "ready": runs.earliest})
    met = pd.merge_asof(
        told.sort_values("opens", kind="stable"),
        ready.rename_axis("run").reset_index().sort_values("ready", kind="stable"),
        left_on="opens",
        right_on="ready",
        by="unit_id",
        direction="forward",
    )
    met = met[met["ready"] <= met["start"]].drop_duplicates("run")
    asked = np.zeros(len(runs), np.int64)
    asked[met["run"].to_numpy(int)] = (met["start"] - met["ready"]) // STEP
    is_overridden = asked > runs.shifts
    return ReplayOutcome(
        planned, Schedule(runs, asked * ~is_overridden, runs.low), asked, is_overridden
    )


def account(
    outcome: ReplayOutcome,
    chance: Floats,
    perfect: Schedule,
    prices: Prices,
    market: Imbalance | None,
) -> dict[str, float]:
    """The savings in the regulating `market`, or with none in the spot market.

    Each offer is bought in proportion to its `chance`. A wrong forecast is charged as in equation
    6.7: the gap between what was bought and what was used, at the interval's premium. The charges
    are NaN where the imbalance is not known.
    """
    offers = outcome.planned.offers
    bought, forecast = (
        prices.load_mwh(replace(plan, kwh=plan.kwh * chance[offers.owner]))
        for plan in (outcome.planned, offers.unmoved())
    )
    used, usual = prices.load_mwh(outcome.real), prices.load_mwh(outcome.real.offers.unmoved())
    published = Imbalance.as_published(prices)

    def saving(added: Floats) -> float:
        return market.saving(added) if market else -prices.spot_cost(added)

    def charge(error: Floats) -> float:
        # A balanced interval has no premium of its own, but an error in it is not free.
        is_wrong = error != 0
        side = np.sign(np.where(published.mwh == 0, error, published.mwh))
        premium = np.where(np.isnan(side), np.nan, published.premium(side))
        return float(np.abs(error[is_wrong]) @ premium[is_wrong])

    planned, realised = saving(bought - forecast), saving(used - usual)
    moved_charge, unmoved_charge = charge(used - bought), charge(usual - forecast)
    # Forecasts are wrong with or without shifting. Shifting pays for what it adds to that.
    net = realised - np.fmax(0, moved_charge - unmoved_charge)
    best = saving(prices.load_mwh(perfect) - usual)
    return {
        "planned": planned,
        "realised": realised,
        "charge": moved_charge,
        "charge_unmoved": unmoved_charge,
        "saving": net,
        "perfect": best,
        "share_pct": 100 * net / (best or np.nan),
        "thesis_share_pct": 100 * (planned - unmoved_charge) / (best or np.nan),
        "of_spot_cost_pct": 100 * net / (prices.spot_cost(usual) or np.nan),
    }


def discomfort(outcome: ReplayOutcome, waits: Waits) -> dict[str, float]:
    """Comfort and delay are over the runs that were asked to wait."""
    is_asked = outcome.asked > 0
    hours = outcome.asked[is_asked] * STEP / HOUR
    comfort = comfort_after(hours, outcome.real.offers.ids[is_asked], waits)
    return {
        "asked_pct": 100 * is_asked.mean(),
        "overridden_pct": 100 * pd.Series(outcome.is_overridden[is_asked], dtype=float).mean(),
        "delay_hours": pd.Series(hours).mean(),
        "comfort_lost_pct": 100 * (1 - pd.Series(comfort).mean()),
    }
