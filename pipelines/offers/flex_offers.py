"""Flex-offers for a day, or for each day of a past period as they would have been made."""

from dataclasses import dataclass, replace
from datetime import date
from functools import partial

import numpy as np
import pandas as pd

from features.calendar import DAY
from features.devices.cycles import HEAT_PUMP
from features.devices.usage import LOOKBACK_DAYS, DeviceUsage
from features.membership import is_among, is_enrolled
from features.threads import thread_map
from market.offers.frame import OFFER_TYPES, validate_offers
from pipelines.inputs import ForecastInputs
from pipelines.offers.heat_pumps import pump_days
from pipelines.offers.usage import DeviceHistory, rules_of
from training.devices.offers.model import FLEETS, OfferModel
from training.devices.offers.outcomes import offer_outcomes
from training.devices.starts.examples import TRAINING_DAYS
from training.rolling_origin import Progress, rolling_origin

REFIT_DAYS = 56
TYPES = OFFER_TYPES | {
    **dict.fromkeys(["asset_class", "gsp_group", "home_id"], "str"),
    **dict.fromkeys(["usual_kwh", "shortfall_kwh"], "float64"),
    "ready_from": "datetime64[us, UTC]",
}
FLEET_OF = {kind: name for name, kinds in FLEETS.items() for kind in kinds} | {HEAT_PUMP: HEAT_PUMP}
THERMAL_COLUMNS = [
    *("unit_id", "time_constant_hours", "resistance_c_per_kw", "capacity_kwh_per_c", "cop"),
    *("gains_c", "error_c", "comfort_min_c", "comfort_max_c", "problem"),
]


@dataclass(frozen=True)
class DayOffers:
    offers: pd.DataFrame
    declined: pd.DataFrame  # `unit_id` and `reason`
    model: OfferModel | None  # None if there is no EV or appliance
    thermal: pd.DataFrame

    def fleets(self, confidence: float) -> pd.DataFrame:
        """The energy that each kind of device offers in all, and how much of it is firm."""
        rows = []
        for name, offers in self.offers.groupby(self.offers["asset_class"].map(FLEET_OF)):
            energy = {
                "offered_kwh": offers["max_kwh"].sum(),
                "expected_kwh": offers["usual_kwh"].sum(),
            }
            if self.model and name in self.model.fleets:
                energy = self.model.fleets[name].energy(offers, confidence)
            counts = {"devices": offers["unit_id"].nunique(), "homes": offers["home_id"].nunique()}
            rows.append({"fleet": name, **counts, **energy, "confidence": confidence})
        kwh = ["offered_kwh", "expected_kwh", "firm_kwh"]
        return pd.DataFrame(rows, columns=["fleet", "devices", "homes", *kwh, "confidence"])


def offers_for(inputs: ForecastInputs) -> DayOffers:
    day, rules, model = inputs.day, rules_of(inputs.settings), None
    made, declined, thermal = [], [pd.DataFrame(columns=["unit_id", "reason"])], []
    devices = DeviceHistory(inputs, inputs.last_device_day - (LOOKBACK_DAYS - 1) * DAY)
    if len(devices.units):
        model = OfferModel.fit(replace(devices, first=day - TRAINING_DAYS * DAY).sample(), rules)
        asked = np.array([(day - devices.first).days])
        offer = partial(model.offers, days=asked, rules=rules)
        for offers, why_not in thread_map(offer, devices.chunks()):
            made.append(offers)
            declined.append(why_not[["unit_id", "reason"]])
    for pumps in pump_days(inputs, day):
        made.append(pumps[pumps["problem"] == ""])
        refused = pumps[pumps["problem"] != ""]
        declined.append(refused[["unit_id"]].assign(reason=refused["problem"]))
        thermal.append(pumps[THERMAL_COLUMNS])
    enrolled = inputs.units.index[is_enrolled(inputs.units, [day])[:, 0]]
    offers, why_not = named(inputs, made), pd.concat(declined).astype("str")
    return DayOffers(
        offers[is_among(offers["unit_id"], enrolled)].reset_index(drop=True),
        why_not[is_among(why_not["unit_id"], enrolled)].sort_values("unit_id"),
        model,
        pd.concat(thermal) if thermal else pd.DataFrame(columns=THERMAL_COLUMNS),
    )


def past_offers(
    inputs: ForecastInputs,
    first: date,
    last: date,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """EVs' and appliances' offers, with each one's `date`, outcome and fleet's `firm_kwh`."""
    settings = inputs.settings
    afterwards = replace(inputs, day=last + (2 + settings.device_lag_days) * DAY)
    devices = DeviceHistory(afterwards, first - TRAINING_DAYS * DAY, learn_before=first)
    if devices.units.empty:
        return named(inputs, [])
    sample, rules, made = devices.sample(), rules_of(settings), []
    chunks: list[DeviceUsage] = list(devices.chunks())
    for fold in rolling_origin(
        first, last, lag_days=sample.lag_days, refit_days=REFIT_DAYS, progress=progress
    ):
        days = np.array([sample.number(day) for day in fold.days])
        model = OfferModel.fit(sample.through(sample.number(fold.train_through)), rules)
        parts = [(model.offers(usage, days, rules)[0], usage) for usage in chunks]
        offers = pd.concat(
            [rows.join(offer_outcomes(rows, usage)) for rows, usage in parts], ignore_index=True
        )
        for (_, fleet), rows in offers.groupby(["date", offers["asset_class"].map(FLEET_OF)]):
            energy = model.fleets[fleet].energy(rows, settings.devices.confidence)
            offers.loc[rows.index, "firm_kwh"] = energy["firm_kwh"]
        made.append(offers)
    return named(inputs, made, keep_all=True)


def named(
    inputs: ForecastInputs, parts: list[pd.DataFrame], *, keep_all: bool = False
) -> pd.DataFrame:
    """The parts as one valid frame of offers, each with its id, group and home."""
    if not (parts := [part for part in parts if len(part)]):
        return pd.DataFrame(columns=[*TYPES, "date"]).astype(TYPES)
    offers = pd.concat(parts).sort_values(["unit_id", "earliest_start"], ignore_index=True)
    units = inputs.units.loc[offers["unit_id"]]
    number = offers.groupby(["unit_id", "date"]).cumcount() + 1
    offers = offers.assign(
        offer_id=offers["unit_id"]
        + "-"
        + offers["date"].astype("str")
        + "-"
        + number.astype("str"),
        gsp_group=units["gsp_group"].array,
        home_id=units["parent_unit_id"].fillna(units["unit_id"]).array,
    )
    extra = [name for name in offers if keep_all and name not in TYPES]
    offers = offers.reindex(columns=[*TYPES, *extra]).astype(TYPES)
    validate_offers(offers)
    return offers
