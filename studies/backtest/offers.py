"""Back-test flex-offers: how well past days' offers would have held."""

from datetime import date

import numpy as np
import pandas as pd

from features.calendar import PERIODS_PER_HOUR
from features.devices.cycles import HEAT_PUMP
from pipelines.offers.flex_offers import FLEET_OF, REFIT_DAYS, past_offers
from pipelines.offers.heat_pumps import heat_pump_days, heat_pumps
from pipelines.train.models import data_tags
from storage.errors import BadInputError
from storage.registry import Registry
from storage.workspace import Workspace
from studies.backtest import common
from training.devices.heat_pumps.spells import spell_scores
from training.devices.offers.outcomes import offer_scores


def backtest_offers(workspace: Workspace, first: date, last: date) -> pd.DataFrame:
    """Return rows of `fleet`, `score` and `value`, which are also logged to MLflow."""
    inputs = common.inputs_with_actuals(workspace, first, last)
    with common.progress_bar("back-test", (last - first).days + 1) as advance:
        offers = past_offers(inputs, first, last, advance)
    scores = {
        fleet: offer_scores(each) | _firm_scores(each)
        for fleet, each in offers.groupby(offers["asset_class"].map(FLEET_OF))
    }
    afterwards = common.inputs_with_cycles(workspace, first, last)
    notes = []
    if pumps := list(heat_pump_days(afterwards, heat_pumps(afterwards), first)):
        scores[HEAT_PUMP] = _pump_scores(pd.concat(pumps).query("date <= @last"))
        notes = common.weather_notes(inputs, first, last)
    rows = [(fleet, *score) for fleet, each in scores.items() for score in each.items()]
    if not rows:
        raise BadInputError(f"No device would have had an offer from {first} to {last}.")
    registry, name, params = Registry(workspace), f"{first} to {last}", {"from": first, "to": last}
    with registry.experiment_run("backtest-offers", name, params, data_tags(inputs.marts)):
        registry.log_scores({f"{fleet}_{score}": value for fleet, score, value in rows})
    common.report_backtest(inputs, "offers", "offers", REFIT_DAYS, None, notes)
    return pd.DataFrame(rows, columns=["fleet", "score", "value"])


def _firm_scores(offers: pd.DataFrame) -> dict[str, float]:
    """Return how firm energy held, on the days with some on offer and every outcome known."""
    days = offers.groupby("date").agg(
        firm_kwh=("firm_kwh", "first"),
        there_kwh=("there_kwh", "sum"),
        known=("is_there", "count"),
        offers=("is_there", "size"),
    )
    days = days[(days["known"] == days["offers"]) & (days["firm_kwh"] > 0)]
    return {
        "firm_days": len(days),
        "firm_held_pct": 100 * (days["there_kwh"] >= days["firm_kwh"]).mean(),
        "mean_firm_kwh": days["firm_kwh"].mean(),
        "mean_there_kwh": days["there_kwh"].mean(),
    }


def _pump_scores(days: pd.DataFrame) -> dict[str, float]:
    """Return the pumps' scores. Errors are for whole days whose last known day is whole too."""
    offered = days[days["reason"] == ""]
    scores = {
        "days": len(days),
        "offers": len(offered),
        "cautious_offers": (offered["problem"] != "").sum(),
        "shift_kwh": offered["shift_kwh"].mean(),
        "usual_kwh": offered["usual_kwh"].mean(),
        "room_error_c": offered.loc[offered["problem"] == "", "error_c"].mean(),
    } | spell_scores(offered)
    columns = {"": "slice_usual_kwh", "yesterday_": "slice_last_kwh", "real": "slice_real_kwh"}
    whole = days[days[list(columns.values())].map(np.sum).notna().all(axis=1)]
    if whole.empty:
        return scores
    hourly = {
        name: np.concatenate(whole[column].tolist()).reshape(-1, PERIODS_PER_HOUR).sum(axis=1)
        for name, column in columns.items()
    }
    daily = {name: whole[column].map(np.sum).to_numpy() for name, column in columns.items()}
    for step, kwh in (("daily", daily), ("hourly", hourly)):
        for name in ("", "yesterday_"):
            error_kwh = np.abs(kwh[name] - kwh["real"]).sum()
            scores[f"{name}{step}_error_pct"] = 100 * error_kwh / (kwh["real"].sum() or np.nan)
    return scores | {"scored_days": len(whole)}
