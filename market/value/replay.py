"""Play schedules that were made from forecasts against the cycles that really happened.

After section 6.2.4 of Neupane, "Predictive Data Analytics for Energy Demand Flexibility" (2017).
The thesis credits every planned shift. Here only a real cycle that could wait earns anything.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from features.arrays import Floats, Ints, Texts, percent
from features.calendar import PERIOD_HOURS, PERIOD_MINUTES
from features.devices.cycles import count_slices, slice_energy
from market.offers.batch import DAY_S, HOUR_S, PERIOD_S, OfferBatch, Schedule, to_seconds
from market.offers.frame import TOLERANCE_KWH, flatten
from market.scheduling.comfort import IdleTimes, comfort_after
from market.scheduling.imbalance import Imbalance
from market.scheduling.prices import Prices

# A device that is ready this long before its earliest start still follows its schedule.
MAX_EARLY_S = HOUR_S


def cycles_as_offers(cycles: pd.DataFrame) -> OfferBatch:
    """Return perfect foresight's offers, from `unit_id`, `start`, `kwh`, `hours` and `idle_hours`.

    Each cycle draws constant power from the period after it was ready, and waits a day at most.
    """
    start_s, hours = to_seconds(cycles["start"]), cycles["hours"].to_numpy(float)
    ready_s, kwh = start_s + -start_s % PERIOD_S, cycles["kwh"].to_numpy(float)
    time_flex_s = start_s + cycles["idle_hours"].fillna(0).to_numpy() * HOUR_S - ready_s
    slice_kwh = flatten(slice_energy(kwh, hours, PERIOD_MINUTES))
    return OfferBatch(
        ids=cycles["unit_id"].to_numpy(object),
        locations=np.full(len(cycles), "", object),
        earliest_s=ready_s,
        step_s=np.full(len(cycles), PERIOD_S),
        time_flex_steps=(time_flex_s.round().clip(0, DAY_S) // PERIOD_S).astype(np.int64),
        n_slices=count_slices(hours, PERIOD_MINUTES),
        slice_min_kwh=slice_kwh,
        slice_max_kwh=slice_kwh,
        min_kwh=kwh,
        max_kwh=kwh,
    )


@dataclass(frozen=True)
class ReplayOutcome:
    """The offers' schedule, and what the real cycles did. One that could not wait ran at once."""

    planned: Schedule
    realised: Schedule
    requested_steps: Ints  # the delay that was asked of each cycle


def follow_schedule(planned: Schedule, unit_ids: Texts, cycles: OfferBatch) -> ReplayOutcome:
    """Return the outcome if each offer delays its device's first cycle that is ready in time."""
    offers = planned.offers
    drawing_s = np.where(planned.kwh > TOLERANCE_KWH, planned.spans_s()[0], np.iinfo(np.int64).max)
    requests = pd.DataFrame(
        {
            "unit_id": pd.array(unit_ids, "str"),
            "opens_s": offers.earliest_s - MAX_EARLY_S,
            "start_s": np.minimum.reduceat(drawing_s, offers.first_slice),
        }
    )[offers.sum_by_offer(planned.kwh) > TOLERANCE_KWH]
    ready = pd.DataFrame({"unit_id": pd.array(cycles.ids, "str"), "ready_s": cycles.earliest_s})
    matched = pd.merge_asof(
        requests.sort_values("opens_s", kind="stable"),
        ready.reset_index(names="cycle").sort_values("ready_s", kind="stable"),
        left_on="opens_s",
        right_on="ready_s",
        by="unit_id",
        direction="forward",
    )
    matched = matched[matched["ready_s"] <= matched["start_s"]].drop_duplicates("cycle")
    steps = np.zeros(len(cycles), np.int64)
    steps[matched["cycle"].to_numpy(int)] = (matched["start_s"] - matched["ready_s"]) // PERIOD_S
    realised = Schedule(cycles, steps * (steps <= cycles.time_flex_steps), cycles.slice_min_kwh)
    return ReplayOutcome(planned, realised, steps)


def saving_metrics(
    outcome: ReplayOutcome,
    probability: Floats,
    perfect: Schedule,
    prices: Prices,
    imbalance: Imbalance | None,
) -> dict[str, float]:
    """Return the savings and charges, in regulation cost given an `imbalance`, else in spot cost.

    Each offer is bought in proportion to its probability.
    """
    offers, cycles = outcome.planned.offers, outcome.realised.offers
    bought_mwh, forecast_mwh = (
        prices.load_mwh(replace(schedule, kwh=schedule.kwh * probability[offers.slice_offer]))
        for schedule in (outcome.planned, offers.unmoved())
    )
    used_mwh, unmoved_mwh = prices.load_mwh(outcome.realised), prices.load_mwh(cycles.unmoved())

    def saving(added_mwh: Floats) -> float:
        return imbalance.saving(added_mwh) if imbalance else -prices.import_cost(added_mwh)

    planned, realised = saving(bought_mwh - forecast_mwh), saving(used_mwh - unmoved_mwh)
    moved_charge = error_charge(used_mwh - bought_mwh, prices)
    unmoved_charge = error_charge(unmoved_mwh - forecast_mwh, prices)
    # Forecasts are wrong with or without shifting. Shifting pays for what it adds to that.
    net = realised - np.fmax(0, moved_charge - unmoved_charge)
    best = saving(prices.load_mwh(perfect) - unmoved_mwh)
    return {
        "planned": planned,
        "realised": realised,
        "charge": moved_charge,
        "charge_unmoved": unmoved_charge,
        "saving": net,
        "perfect": best,
        "share_pct": percent(net, best),
        "thesis_share_pct": percent(planned - unmoved_charge, best),
        "of_spot_cost_pct": percent(net, prices.import_cost(unmoved_mwh)),
    }


def error_charge(error_mwh: Floats, prices: Prices) -> float:
    """Return the sum of |used - bought| x premium (equation 6.7), or NaN with no imbalance."""
    published = Imbalance.as_published(prices)
    # A balanced interval has no premium of its own, but an error in it is not free.
    side = np.sign(np.where(published.mwh == 0, error_mwh, published.mwh))
    premium = np.where(np.isnan(side), np.nan, published.premium(side))
    return float(np.abs(error_mwh[error_mwh != 0]) @ premium[error_mwh != 0])


def comfort_metrics(outcome: ReplayOutcome, idle_times: IdleTimes) -> dict[str, float]:
    """Return the percent of cycles that were asked to wait, and the delay and comfort of those."""
    cycles, is_requested = outcome.realised.offers, outcome.requested_steps > 0
    is_overridden = (outcome.requested_steps > cycles.time_flex_steps)[is_requested]
    delay_hours = outcome.requested_steps[is_requested] * PERIOD_HOURS
    comfort = comfort_after(delay_hours, cycles.ids[is_requested], idle_times)
    return {
        "asked_pct": 100 * is_requested.mean(),
        "overridden_pct": 100 * pd.Series(is_overridden, dtype=float).mean(),
        "delay_hours": pd.Series(delay_hours).mean(),
        "comfort_lost_pct": 100 * (1 - pd.Series(comfort).mean()),
    }
