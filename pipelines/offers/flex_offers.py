"""Make flex-offers for a delivery day, or for past days as they would have been made."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from datetime import date
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from features.calendar import DAY
from features.devices.cycles import BATTERY, HEAT_PUMP
from features.devices.usage import LOOKBACK_DAYS
from features.membership import is_among, is_enrolled
from features.threads import thread_map
from market.offers.frame import OFFER_TYPES, STATE_TYPES, validate_offers
from pipelines.inputs import ForecastInputs
from pipelines.offers.batteries import StorageDevices
from pipelines.offers.heat_pumps import CHUNK_PUMPS, heat_pump_days, heat_pumps
from pipelines.offers.usage import DeviceHistory, last_whole_device_day
from training.devices.batteries import with_energy_to_fill
from training.devices.offers.laundry import washed_before_drying
from training.devices.offers.model import FLEETS, OfferModel
from training.devices.offers.outcomes import offer_outcomes
from training.devices.offers.rules import OfferRules
from training.devices.starts.examples import TRAINING_DAYS
from training.rolling_origin import Progress, rolling_origin

REFIT_DAYS = 56
BATCH_PUMPS = 10 * CHUNK_PUMPS
TYPES = OFFER_TYPES | {
    **STATE_TYPES,
    **dict.fromkeys(["asset_class", "gsp_group", "home_id"], "str"),
    **dict.fromkeys(["usual_kwh", "shortfall_kwh", "turn_down_kw"], "float64"),
    "slice_firm_min_kwh": "object",
    "ready_from": "datetime64[us, UTC]",
}
FLEET_OF = {kind: name for name, kinds in FLEETS.items() for kind in kinds}
FLEET_OF |= {HEAT_PUMP: HEAT_PUMP, BATTERY: BATTERY}
THERMAL_COLUMNS = [
    *("unit_id", "time_constant_hours", "resistance_c_per_kw", "capacity_kwh_per_c", "cop"),
    *("gains_c", "error_c", "shift_kwh", "problem"),
]


@dataclass(frozen=True)
class DayOffers:
    """One delivery day's offers, the devices that have none, and the models behind them."""

    offers: pd.DataFrame
    declined: pd.DataFrame  # `unit_id` and `reason`
    model: OfferModel | None  # None if there is no EV or appliance
    thermal: pd.DataFrame

    def fleets(self, confidence: float) -> pd.DataFrame:
        """Return the energy that each kind of device offers in all, and how much of it is firm."""
        rows = []
        fleet = self.offers["asset_class"].map(FLEET_OF)
        for name, offers in with_energy_to_fill(self.offers).groupby(fleet):
            offered_kwh, expected_kwh = offers["max_kwh"].sum(), offers["usual_kwh"].sum()
            energy = {"offered_kwh": offered_kwh, "expected_kwh": expected_kwh}
            if self.model and name in self.model.fleets:
                energy = self.model.fleets[name].energy(offers, confidence)
            counts = {"devices": offers["unit_id"].nunique(), "homes": offers["home_id"].nunique()}
            rows.append({"fleet": name, **counts, **energy, "confidence": confidence})
        kwh = ["offered_kwh", "expected_kwh", "firm_kwh"]
        return pd.DataFrame(rows, columns=["fleet", "devices", "homes", *kwh, "confidence"])


class BatchOffers(NamedTuple):
    """What one batch of devices adds to the tables of `DayOffers`."""

    offers: pd.DataFrame
    declined: pd.DataFrame
    thermal: pd.DataFrame


def day_offers(inputs: ForecastInputs) -> DayOffers:
    """Fit the device models at the origin of `inputs`, and return its day's offers."""
    model, batches = prepare_offers(inputs)
    return join_offers(inputs, model, (batch_offers(inputs, model, units) for units in batches))


def prepare_offers(inputs: ForecastInputs) -> tuple[OfferModel | None, list[pd.DataFrame]]:
    """Return the model of EVs and appliances, and batches of those units and then of heat pumps."""
    devices, pumps, model = _recent_devices(inputs), heat_pumps(inputs), None
    if len(devices.units):
        sample = replace(devices, first=inputs.day - TRAINING_DAYS * DAY).sample()
        model = OfferModel.fit(sample, offer_rules(inputs))
    batches = list(devices.batches())
    batches += [pumps[at : at + BATCH_PUMPS] for at in range(0, len(pumps), BATCH_PUMPS)]
    return model, batches


def batch_offers(
    inputs: ForecastInputs, model: OfferModel | None, units: pd.DataFrame
) -> BatchOffers:
    """Return the offers of one batch from `prepare_offers`. No other unit is read."""
    if model is None or (units["asset_class"] == HEAT_PUMP).all():
        rows = pd.concat(heat_pump_days(inputs, units, inputs.day))
        offers, declined = rows[rows["reason"] == ""], rows[rows["reason"] != ""]
        thermal = rows[THERMAL_COLUMNS]
    else:
        devices, thermal = _recent_devices(inputs), pd.DataFrame(columns=THERMAL_COLUMNS)
        days = np.array([(inputs.day - devices.first).days])
        offer = partial(model.offers, days=days, rules=offer_rules(inputs))
        made = thread_map(offer, devices.chunks_of(units))
        offers, declined = map(pd.concat, zip(*made, strict=True))
    return BatchOffers(offers.filter([*TYPES, "date"]), declined[["unit_id", "reason"]], thermal)


def join_offers(
    inputs: ForecastInputs, model: OfferModel | None, batches: Iterable[BatchOffers]
) -> DayOffers:
    """Return the batches' offers and the batteries', for the devices that are enrolled."""
    stores = StorageDevices(inputs)
    batteries, refused = stores.battery_offers()
    day, parts, declined, thermal = inputs.day, [batteries], [refused], []
    for batch in batches:
        parts.append(stores.with_vehicle_to_grid(batch.offers))
        declined.append(batch.declined)
        thermal += [batch.thermal] if len(batch.thermal) else []
    enrolled = inputs.units.index[is_enrolled(inputs.units, [day])[:, 0]]
    offers, reasons = _as_offers(inputs, parts), pd.concat(declined).astype("str")
    return DayOffers(
        washed_before_drying(offers[is_among(offers["unit_id"], enrolled)].reset_index(drop=True)),
        reasons[is_among(reasons["unit_id"], enrolled)].sort_values("unit_id"),
        model,
        pd.concat(thermal) if thermal else pd.DataFrame(columns=THERMAL_COLUMNS),
    )


def past_offers(
    inputs: ForecastInputs, first: date, last: date, progress: Progress | None = None
) -> pd.DataFrame:
    """Return EVs' and appliances' offers, each with its `date`, outcome and fleet's `firm_kwh`."""
    settings = inputs.settings
    afterwards = replace(inputs, day=last + (3 + settings.device_lag_days) * DAY)
    devices = DeviceHistory(afterwards, first - TRAINING_DAYS * DAY, learn_before=first)
    if devices.units.empty:
        return _as_offers(inputs, [])
    sample, rules, parts = devices.sample(), offer_rules(inputs), []
    chunks = list(devices.chunks())
    folds = partial(rolling_origin, lag_days=sample.lag_days, refit_days=REFIT_DAYS)
    for fold in folds(first, last, progress=progress):
        days = np.array([sample.day_number(day) for day in fold.days])
        model = OfferModel.fit(sample.through(sample.day_number(fold.train_through)), rules)
        by_chunk = [(model.offers(usage, days, rules)[0], usage) for usage in chunks]
        judged = [rows.join(offer_outcomes(rows, usage)) for rows, usage in by_chunk]
        offers = pd.concat(judged, ignore_index=True)
        for (_, fleet), rows in offers.groupby(["date", offers["asset_class"].map(FLEET_OF)]):
            energy = model.fleets[str(fleet)].energy(rows, settings.devices.confidence)
            offers.loc[rows.index, "firm_kwh"] = energy["firm_kwh"]
        parts.append(offers)
    return _as_offers(inputs, parts, keep_all=True)


def offer_rules(inputs: ForecastInputs) -> OfferRules:
    """Return the settings that apply to EVs and wet appliances."""
    names = {field.name for field in fields(OfferRules)}
    return OfferRules(**inputs.settings.devices.model_dump(include=names))


def _recent_devices(inputs: ForecastInputs) -> DeviceHistory:
    return DeviceHistory(inputs, last_whole_device_day(inputs) - (LOOKBACK_DAYS - 1) * DAY)


def _as_offers(
    inputs: ForecastInputs, parts: list[pd.DataFrame], *, keep_all: bool = False
) -> pd.DataFrame:
    """Return the parts as one valid frame of offers, each with its id, group and home."""
    if not (parts := [part for part in parts if len(part)]):
        return pd.DataFrame(columns=[*TYPES, "date"]).astype(TYPES)
    offers = pd.concat(parts).sort_values(["unit_id", "earliest_start"], ignore_index=True)
    units = inputs.units.loc[offers["unit_id"]]
    number = (offers.groupby(["unit_id", "date"]).cumcount() + 1).astype("str")
    offers = offers.assign(
        offer_id=offers["unit_id"] + "-" + offers["date"].astype("str") + "-" + number,
        gsp_group=units["gsp_group"].array,
        home_id=units["parent_unit_id"].fillna(units["unit_id"]).array,
    )
    extra = [name for name in offers if keep_all and name not in TYPES]
    offers = offers.reindex(columns=[*TYPES, *extra]).astype(TYPES)
    validate_offers(offers)
    return offers
