"""The daily job's steps: fit the devices' model, make each batch's offers, and join them."""

from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd

from features.calendar import DAY
from features.devices.cycles import BATTERY, HEAT_PUMP
from features.devices.usage import MAX_IDLE_DAYS
from pipelines.inputs import ForecastInputs
from pipelines.offers.flex_offers import (
    FLEET_OF,
    BatchOffers,
    DayOffers,
    batch_offers,
    join_offers,
    offer_rules,
    prepare_offers,
)
from pipelines.offers.heat_pumps import heat_pumps
from pipelines.offers.usage import (
    CHUNK_DEVICES,
    CHUNKS_READ_AT_ONCE,
    DeviceHistory,
    device_readings,
    known_at_origin,
    last_whole_device_day,
)
from pipelines.train.models import DEVICES, pin, run_tags, tolerate_mlflow_outage
from pipelines.train.served import devices as served
from storage.errors import BadInputError
from storage.files import atomic_write
from storage.model_files import Interface
from storage.registry import Registry
from storage.runs import Run, RunFiles
from storage.serving.publications import ServingDatabase
from training.devices.batteries import with_energy_to_fill
from training.devices.offers.model import OfferModel
from training.devices.offers.outcomes import offer_outcomes, offer_scores
from training.devices.starts.boosted import PARAMS

DESIGN = "lightgbm"
SCORES = ["offers", "stated_pct", "there_pct", "amount_error_pct"]
# A fleet's probabilities are reported if they are out by more points, over at least this many.
MAX_BIAS_PCT, MIN_OFFERS = 15, 100
WORK = "training/devices"  # in the run's folder, until the run is tidied


def fit_devices(run: Run) -> list[int]:
    """Save the devices' model, and return the numbers of the batches that are left to `offer`.

    Devices that fill no more than one batch are not worth another task, so none is left then.
    """
    model, batches = prepare_offers(ForecastInputs.for_run(run))
    if model:
        with atomic_write(_model_folder(run)) as draft:
            draft.mkdir()
            model.save(draft)
    for number, units in enumerate(batches):
        run.save(f"{WORK}/units-{number}", units)
    run.save_json(f"{WORK}/plan", {"has_model": bool(model), "batches": len(batches)})
    numbers = list(range(len(batches)))
    if sum(map(len, batches)) > CHUNK_DEVICES * CHUNKS_READ_AT_ONCE:
        return numbers
    for number in numbers:
        offer(run, number)
    return []


def offer(run: Run, batch: int) -> None:
    """Save the offers of one batch of devices."""
    model, _ = _load_plan(run)
    units = run.load(f"{WORK}/units-{batch}").set_index("unit_id", drop=False).rename_axis(None)
    made = batch_offers(ForecastInputs.for_run(run), model, units)
    for name, rows in made._asdict().items():
        run.save(f"{WORK}/{name}-{batch}", rows)


def make_offers(run: Run) -> None:
    """Save the day's offers, the devices without one, and the scores of earlier offers."""
    inputs, (model, count) = ForecastInputs.for_run(run), _load_plan(run)
    batches = (
        BatchOffers(*(run.load(f"{WORK}/{name}-{number}") for name in BatchOffers._fields))
        for number in range(count)
    )
    result = join_offers(inputs, model, batches)
    if result.offers.empty and result.declined.empty:
        run.report("offers", "skipped: no EV, appliance, heat pump or battery is enrolled")
        return
    accuracy = score_offers(run, inputs)
    label = f"{DESIGN}/unregistered"
    with tolerate_mlflow_outage(run, "offers"):
        label = _register(run, result, accuracy) or label
    offers = result.offers
    models = offers["asset_class"].map({HEAT_PUMP: "thermal", BATTERY: "storage"})
    run.save("offers", offers.assign(model_version=models.astype("str").fillna(label)))
    run.save("no_offer", result.declined)
    run.save("thermal", result.thermal)
    run.save("fleets", result.fleets(inputs.settings.devices.confidence))
    run.save("offer_accuracy", accuracy)
    line, notes = describe_offers(result, accuracy)
    if declined := len(result.declined):
        notes.append(f"Devices with no offer: {declined}. `flexcast show no-offer` says why.")
    run.report("offers", line, notes)


def describe_offers(
    result: DayOffers, accuracy: pd.DataFrame | None = None
) -> tuple[str, list[str]]:
    """Return a line of progress about the offers, and notes."""
    offers, notes = result.offers, []
    if (shortfall_kwh := offers["shortfall_kwh"].sum()) > 0.001:
        notes.append(
            f"Deadlines leave {shortfall_kwh:,.1f} kWh of usual charging unmet: shortfall_kwh."
        )
    for fleet, days in [] if accuracy is None else accuracy.dropna().groupby("fleet"):
        bias = np.average(days["stated_pct"] - days["there_pct"], weights=days["offers"])
        if abs(bias) > MAX_BIAS_PCT and days["offers"].sum() >= MIN_OFFERS:
            notes.append(
                f"Lately {fleet} offers' probabilities have been out by {bias:+.0f} points."
            )
    return f"{len(offers):,} from {offers['unit_id'].nunique():,} devices", notes


def score_offers(run: Run, inputs: ForecastInputs) -> pd.DataFrame:
    """Return scores for each fleet and each recent published day whose offers have ended."""
    last = last_whole_device_day(inputs)
    since = last - inputs.settings.drift.window_days * DAY
    published = [
        files.load("offers").assign(date=day)
        for day, run_id in ServingDatabase(run.workspace).published().items()
        if since <= day <= last and (files := RunFiles(run.workspace, run_id)).has("offers")
    ]
    if not published:
        return pd.DataFrame(columns=["date", "fleet", *SCORES])
    offers, rows = with_energy_to_fill(pd.concat(published, ignore_index=True)), []
    devices = DeviceHistory(inputs, since - MAX_IDLE_DAYS * DAY)
    if len(devices.units):
        # A sample of devices tells as much, and the last day's longer offers have not ended.
        usage = devices.sample(CHUNK_DEVICES)
        scored = offers[offers["unit_id"].isin(usage.devices["unit_id"])]
        scored = scored[scored["date"] < last]
        scored = scored.join(offer_outcomes(scored, usage))
        for (day, fleet), each in scored.groupby(["date", scored["asset_class"].map(FLEET_OF)]):
            rows.append({"date": day, "fleet": fleet} | offer_scores(each))

    readings = device_readings(inputs, heat_pumps(inputs), since, last)
    dates = readings["ts"].dt.tz_convert(inputs.settings.timezone).dt.date.rename("date")
    days = readings.groupby(["unit_id", dates])[["kwh", "step_minutes"]].sum()
    whole_kwh = days[days["step_minutes"] >= 23 * 60]["kwh"]
    pumps = offers[offers["asset_class"] == HEAT_PUMP]
    pumps = pumps.join(whole_kwh, on=["unit_id", "date"], how="inner").reset_index(drop=True)
    for day, each in pumps.groupby("date"):
        if total_kwh := each["kwh"].sum():
            error_pct = 100 * (each["usual_kwh"] - each["kwh"]).abs().sum() / total_kwh
            scores = {"offers": len(each), "amount_error_pct": error_pct}
            rows.append({"date": day, "fleet": HEAT_PUMP, **scores})
    return pd.DataFrame(rows, columns=["date", "fleet", *SCORES])


def _model_folder(run: Run) -> Path:
    return run.folder / WORK / "fit"


def _load_plan(run: Run) -> tuple[OfferModel | None, int]:
    """Return the model that `fit_devices` saved, if any, and its number of batches."""
    if (plan := run.load_json(f"{WORK}/plan")) is None:
        raise BadInputError(
            f"The devices' working files of run {run.id} are gone, as `flexcast erase` and the "
            "end of a run delete them. Start a new run."
        )
    return OfferModel.load(_model_folder(run)) if plan["has_model"] else None, plan["batches"]


def _register(run: Run, result: DayOffers, accuracy: pd.DataFrame) -> str | None:
    """Log the day's scores. Register the model of starts, if any, and return its label."""
    registry, tags = Registry(run.workspace), run_tags(run, "refit")
    params = {"design": DESIGN, **PARAMS, **run.workspace.settings.devices.model_dump()}
    with registry.experiment_run("devices", f"served for {run.day}", params, tags):
        recent = accuracy.groupby("fleet")[SCORES].mean().astype(float).reset_index()
        scores = recent.melt("fleet").to_numpy()
        registry.log_scores(
            {f"published_{fleet}_{name}": value for fleet, name, value in scores}
            | {"offers": len(result.offers), "declined": len(result.declined)}
            | {"thermal_error_c": float(result.thermal["error_c"].astype(float).mean())}
        )
        if result.model is None:
            return None
        tags |= {"design": DESIGN, "chosen_for": run.day}
        inputs = ForecastInputs.for_run(run)
        config = {**known_at_origin(inputs), "rules": asdict(offer_rules(inputs))}
        example = served.example(run.day, inputs.calendar)
        interface = Interface(
            served.__name__, example, served.OUTPUTS, config | asdict(inputs.calendar)
        )
        folder = _model_folder(run)
        version = registry.register(DEVICES, folder, interface, tags, f"Fitted for {run.day}.")
        pin(run, registry, version)
        return version.label
