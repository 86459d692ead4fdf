"""Schedule a file of offers against a file of prices, with no workspace."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from features.arrays import Floats
from market.offers.batch import OfferBatch
from market.offers.flexoffer import read_flexoffers, write_flexoffers
from market.offers.frame import InvalidOfferError
from market.scheduling.comfort import Waits, comfort_of_starts, idle_hours, waits_of
from market.scheduling.imbalance import Imbalance
from market.scheduling.limits import Limit
from market.scheduling.plan import Objective, SchedulingResult, optimise
from market.scheduling.prices import MissingPricesError, Prices
from pipelines.ingest.read import form_for, kept_rows, read_file
from pipelines.offers.planning import flexibility_lost, similarity_of
from pipelines.offers.prices import read_prices
from storage.errors import BadInputError
from storage.files import write_text
from storage.settings import Settings
from training.prices.regulating import select_price_model

UPPER_BOUND = "An imbalance is only known afterwards, so a saving against it is an upper bound."


@dataclass(frozen=True)
class ScheduleRequest:
    offers: Path
    prices: Path
    objective: str = "spot"
    is_greedy: bool = False
    aggregate: bool = False
    limits: Sequence[Limit] = ()
    runs: Path | None = None
    price_model: bool = False
    repeat_prices: bool = False
    allow_shortfall: bool = False
    is_consumption_negative: bool = False
    out: Path | None = None


def schedule_files(request: ScheduleRequest, settings: Settings) -> tuple[pd.DataFrame, list[str]]:
    """A row for each slice of each offer, and lines on what was assumed and what was saved."""
    offers, notes = _read_offers(request, settings)
    prices, lines = read_prices(request.prices, settings)
    batch = OfferBatch.of(offers)
    notes += lines
    if request.repeat_prices:
        if late := int((~prices.covers(batch, prices.spot_per_mwh)).sum()):
            notes.append(f"Offers that outlast the prices, whose last day is repeated: {late:,}.")
        prices = prices.repeated()
    try:
        objective = Objective(
            imbalance=_imbalance(request, batch, prices, notes),
            comfort=_comfort(request, batch, offers, settings, notes),
            limits=request.limits,
            method="greedy" if request.is_greedy else "highs",
            solver_seconds=settings.scheduling.solver_seconds,
        )
        similarity = similarity_of(settings.scheduling) if request.aggregate else None
        plan = optimise(batch, prices, objective, similarity)
    except MissingPricesError as error:
        raise BadInputError(f"{request.prices}: {error}") from None
    except ValueError as error:
        raise BadInputError(str(error)) from None
    rows = plan.schedule.rows()
    if request.out:
        try:
            write_text(request.out, write_flexoffers(offers, datetime.now(UTC), rows))
        except OSError as error:
            raise BadInputError(f"Cannot write {request.out}: {error.strerror}.") from None
    return rows, [*notes, *plan.notes, *_summary(plan, prices, objective, request.objective)]


def _read_offers(request: ScheduleRequest, settings: Settings) -> tuple[pd.DataFrame, list[str]]:
    try:
        return read_flexoffers(
            request.offers.read_bytes(),
            settings.timezone,
            is_consumption_negative=request.is_consumption_negative,
            allow_shortfall=request.allow_shortfall,
        )
    except OSError as error:
        raise BadInputError(f"Cannot read {request.offers}: {error.strerror}.") from None
    except InvalidOfferError as error:
        raise BadInputError(f"{request.offers}: {error}") from None


def _imbalance(
    request: ScheduleRequest, batch: OfferBatch, prices: Prices, notes: list[str]
) -> Imbalance | None:
    if request.objective == "spot":
        return None
    if request.objective == "imbalance-volume":
        return Imbalance.by_volume(prices)
    if request.price_model:
        model, _ = select_price_model(prices)
        notes.append(f"The premium on the spot price is modelled as {model}.")
        return model.imbalance(prices)
    published = Imbalance.as_published(prices)
    if request.objective == "comfort" and not prices.covers(batch, published.mwh).all():
        notes.append("The imbalance is not given for every window, so the gain is in spot alone.")
        return None
    return published


def _comfort(
    request: ScheduleRequest,
    batch: OfferBatch,
    offers: pd.DataFrame,
    settings: Settings,
    notes: list[str],
) -> Floats | None:
    if request.objective != "comfort":
        return None
    waits = _read_waits(request.runs, settings, notes) if request.runs else {}
    if unknown := int((~offers["unit_id"].isin(waits)).sum()):
        notes.append(
            f"Offers with no history in --runs, whose comfort falls evenly over the window: "
            f"{unknown:,}."
        )
    return comfort_of_starts(batch, offers["unit_id"].to_numpy(object), waits)


def _read_waits(path: Path, settings: Settings, notes: list[str]) -> Waits:
    form = form_for(path, settings.forms, None, {})
    with TemporaryDirectory() as folder:
        typed = Path(folder) / "runs.parquet"
        notes += read_file(path, typed, table="runs", timezone=settings.timezone, form=form).lines()
        runs = pd.concat(kept_rows(typed, "runs"), ignore_index=True)
    return waits_of(runs["unit_id"], idle_hours(runs))


def _summary(
    plan: SchedulingResult, prices: Prices, objective: Objective, objective_name: str
) -> list[str]:
    offers = plan.schedule.offers
    load, usual = prices.load_mwh(plan.schedule), prices.load_mwh(offers.unmoved())
    lines = [f"Offers scheduled: {len(offers):,}, for {1000 * load.sum():,.3f} kWh."]
    if plan.aggregation:
        count, lost = len(plan.aggregation.aggregates), flexibility_lost(plan.aggregation)
        lines.append(f"Aggregates: {count:,}, which give up {lost}.")
    if np.isfinite(cost := prices.spot_cost(load)) and np.isfinite(prices.spot_cost(usual)):
        lines.append(f"Spot cost: {cost:,.4f}, against {prices.spot_cost(usual):,.4f} unmoved.")
    if objective.imbalance is not None:
        saving = objective.imbalance.saving(load - usual)
        is_volume = objective_name == "imbalance-volume"
        saved = f"{1000 * saving:,.3f} kWh" if is_volume else f"{saving:,.4f} in cost"
        lines += [f"Imbalance saved: {saved}.", UPPER_BOUND]
    if objective.comfort is not None and len(offers):
        chosen = np.cumsum(offers.shifts + 1) - (offers.shifts + 1) + plan.schedule.shift
        lines.append(f"Comfort lost: {1 - objective.comfort[chosen].mean():.1%}.")
    for limit in objective.limits:
        lines.append(f"Peak: {limit.peak_kw(plan.schedule):,.3f} kW, within {limit}.")
    return lines
