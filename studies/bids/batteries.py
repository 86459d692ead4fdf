"""What dispatched batteries add to a turn-down, beyond what the forecast of their homes holds."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from features.arrays import Floats, Ints
from features.calendar import PERIOD_HOURS
from features.devices.cycles import BATTERY
from market.offers.batch import OfferBatch
from pipelines.offers.standing import standing_schedules
from storage.runs import RunFiles


def offered_batteries(run: RunFiles, day: date) -> pd.DataFrame:
    """Return the offers of the batteries that have meters, each with its `slice_kwh`.

    That is its schedule, or else its usual use.
    """
    offers = run.load("offers") if run.has("offers") else pd.DataFrame(columns=["asset_class"])
    if (offers := offers[offers["asset_class"] == BATTERY]).empty:
        return offers
    slices = standing_schedules(run.workspace, day)
    by_offer = slices[slices["offer_id"].isin(offers["offer_id"])].groupby("offer_id")["kwh"]
    kwh = (
        offers["offer_id"].map(by_offer.agg(list)).astype(object).fillna(offers["slice_usual_kwh"])
    )
    return offers.assign(slice_kwh=kwh).dropna(subset="turn_down_kw")


def added_kwh(offers: pd.DataFrame, periods: Ints) -> Floats:
    """Return battery x period: the delivery that is in neither the baseline nor the forecast.

    Each battery spreads what it holds as the window opens evenly over the window. The baseline
    already has its usual use, and the forecast has learned its response to past events.
    """
    kwh, planned_kwh = np.zeros((len(offers), len(periods))), np.vstack(list(offers["slice_kwh"]))
    learned_kwh = offers[["turn_down_kw"]].to_numpy() * PERIOD_HOURS
    for rows, _, day in OfferBatch.from_frame(offers).storages():
        held_kwh = np.c_[day.initial_state_kwh, day.states(day.steer(planned_kwh[rows]))]
        lists = {n: each[:, periods] for n, each in vars(day).items() if n.startswith("slice_")}
        no_total = {"min_kwh": day.min_kwh - np.inf, "max_kwh": day.max_kwh + np.inf}
        window = replace(day, initial_state_kwh=held_kwh[:, periods[:1]], **lists, **no_total)
        counted_kwh = window.slice_usual_kwh - learned_kwh[rows]
        spare_kwh = (counted_kwh - window.steer(window.slice_min_kwh)).mean(axis=1, keepdims=True)
        kwh[rows] = counted_kwh - window.steer(counted_kwh - spare_kwh)
    return kwh


def added_paths_kwh(offers: pd.DataFrame, kwh: Floats, paths: int) -> Floats:
    """Return path x period: the sum of `kwh`, if each battery answers with its probability."""
    draws = np.random.default_rng(0).random((paths, len(offers)), np.float32)
    return np.asarray((draws < offers["probability"].to_numpy()) @ kwh)
