"""Schedule a file of offers against a file of prices, with no workspace."""

from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
from typer import BadParameter

from features.arrays import Floats
from flexcast.commands.devices import ScheduleOptions
from flexcast.commands.output import write_out
from market.offers.batch import OfferBatch
from market.offers.flexoffer import read_flexoffers, write_flexoffers
from market.offers.frame import InvalidOfferError
from market.scheduling.comfort import comfort_by_start, hours_to_next_cycle, idle_times_by_unit
from market.scheduling.imbalance import Imbalance
from market.scheduling.limits import Limit
from market.scheduling.optimise import Objective, SchedulingResult, optimise
from market.scheduling.prices import MissingPricesError, Prices
from market.scheduling.spot import costs
from pipelines.offers.planning import similarity_from
from pipelines.offers.prices import read_input_table, read_prices
from storage.errors import BadInputError
from storage.settings import Settings
from studies.value.study import UPPER_BOUND
from training.prices.regulating import select_price_model


def schedule_files(request: ScheduleOptions, settings: Settings) -> tuple[pd.DataFrame, list[str]]:
    """Return a row for each slice of each offer, and notes on what was assumed and saved."""
    limits = [_parse_limit(text) for text in request.limit_kw or []]
    try:
        offers, notes = read_flexoffers(
            request.offers.read_bytes(),
            settings.timezone,
            is_consumption_negative=request.consumption_negative,
            allow_shortfall=request.allow_shortfall,
        )
    except OSError as error:
        raise BadInputError(f"Cannot read {request.offers}: {error.strerror}.") from None
    except InvalidOfferError as error:
        raise BadInputError(f"{request.offers}: {error}") from None
    prices, lines = read_prices(request.prices, settings)
    batch = OfferBatch.from_frame(offers)
    notes += lines
    if request.repeat_prices:
        if n_late := int((~prices.covers(batch, prices.import_per_mwh)).sum()):
            notes.append(f"Offers that outlast the prices, whose last day is repeated: {n_late:,}.")
        prices = prices.repeated()
    try:
        is_comfort = request.objective == "comfort"
        objective = Objective(
            imbalance=_imbalance(request, batch, prices, notes),
            comfort=_comfort(request.runs, batch, offers, settings, notes) if is_comfort else None,
            limits=limits,
            method=request.method,
            solver_seconds=settings.scheduling.solver_seconds,
        )
        similarity = similarity_from(settings.scheduling) if request.aggregate else None
        # Wear is money, which cannot be weighed against a volume.
        wear = batch.wear_per_kwh * (request.objective != "imbalance-volume")
        result = optimise(replace(batch, wear_per_kwh=wear), prices, objective, similarity)
        result = replace(result, schedule=replace(result.schedule, offers=batch))
    except MissingPricesError as error:
        raise BadInputError(f"{request.prices}: {error}") from None
    except ValueError as error:
        raise BadInputError(str(error)) from None
    rows = result.schedule.to_frame()
    if request.out:
        write_out(request.out, write_flexoffers(offers, datetime.now(UTC), rows))
    return rows, [*notes, *result.notes, *_summary(result, prices, objective, request.objective)]


def _parse_limit(text: str) -> Limit:
    location, has_location, number = text.rpartition("=")
    try:
        kw = float(number)
    except ValueError:
        kw = np.nan
    if not 0 <= kw < np.inf:
        cause = f"{text!r} is not a limit such as 50 or LOCATION=50."
        raise BadParameter(cause, param_hint="--limit-kw")
    return Limit(kw, location if has_location else None)


def _imbalance(
    request: ScheduleOptions, batch: OfferBatch, prices: Prices, notes: list[str]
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
    path: Path | None, batch: OfferBatch, offers: pd.DataFrame, settings: Settings, notes: list[str]
) -> Floats:
    """Return the comfort of every start, from the past cycles in the file of `--runs`."""
    idle_times = {}
    if path:
        cycles, lines = read_input_table(path, "runs", settings)
        idle_times = idle_times_by_unit(cycles["unit_id"], hours_to_next_cycle(cycles))
        notes += lines
    if unknown := int((~offers["unit_id"].isin(idle_times)).sum()):
        which = "Offers with no history in --runs, whose comfort falls evenly over the window"
        notes.append(f"{which}: {unknown:,}.")
    return comfort_by_start(batch, offers["unit_id"].to_numpy(object), idle_times)


def _summary(
    result: SchedulingResult, prices: Prices, objective: Objective, objective_name: str
) -> list[str]:
    offers = result.schedule.offers
    load_mwh, unmoved_mwh = prices.load_mwh(result.schedule), prices.load_mwh(offers.unmoved())
    lines = [f"Offers scheduled: {len(offers):,}, for {1000 * load_mwh.sum():,.3f} kWh."]
    if result.aggregation:
        time_pct, amount_pct = result.aggregation.flexibility_loss(overall=True).iloc[0]
        lines.append(
            f"Aggregates: {len(result.aggregation.aggregates):,}, which give up {time_pct:.1f}% of "
            f"time flexibility and {amount_pct:.1f}% of amount flexibility."
        )
    cost, unmoved_cost = (costs(each, prices).sum() for each in (result.schedule, offers.unmoved()))
    if np.isfinite(cost + unmoved_cost):
        kind = prices.import_column.removesuffix("_per_mwh").title()
        lines.append(f"{kind} cost: {cost:,.4f}, against {unmoved_cost:,.4f} unmoved.")
    if objective.imbalance is not None:
        saving = objective.imbalance.saving(load_mwh - unmoved_mwh)
        is_volume = objective_name == "imbalance-volume"
        saved = f"{1000 * saving:,.3f} kWh" if is_volume else f"{saving:,.4f} in cost"
        if wear := result.schedule.wear() - offers.unmoved().wear():
            saved += f", for {wear:+,.4f} in wear"
        lines += [f"Imbalance saved: {saved}.", UPPER_BOUND]
    if objective.comfort is not None and len(offers):
        chosen = offers.first_start + result.schedule.shift_steps
        lines.append(f"Comfort lost: {1 - objective.comfort[chosen].mean():.1%}.")
    for limit in objective.limits:
        lines.append(f"Peak: {limit.peak_kw(result.schedule):,.3f} kW, within {limit}.")
    return lines
