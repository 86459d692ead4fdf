"""What each kind of fit leans on, as the name of a measure and its value for each feature."""

import numpy as np

from pipelines.train.own import OwnFit
from training.demand.boosted import BoostedFit
from training.demand.model import DemandFit
from training.demand.regression import RegressionFit
from training.flexibility.designs import FlexibilityFit

GAIN = "each feature's share of the trees' gain"
# The columns that the flexibility model's trees see after its covariates.
TREE_CONTEXT = ["time_of_day", "weekday", "temp_c", "relative_scale", "response"]


def of_demand(fit: DemandFit) -> tuple[str, dict[str, float]]:
    """Return the measure and values of a demand fit. BL01 has none."""
    if isinstance(fit, BoostedFit):
        return GAIN, fit.importances()
    if isinstance(fit, RegressionFit):
        return "the pooled coefficients", dict(zip(fit.terms, fit.pooled.tolist(), strict=True))
    if isinstance(fit, OwnFit):
        return "its own importances or coefficients", fit.importances()
    return "", {}


def of_flexibility(fit: FlexibilityFit) -> tuple[str, dict[str, float]]:
    """Return the measure and values of a flexibility fit."""
    if fit.model.boosters:
        names = [*fit.model.covariates.index, *TREE_CONTEXT]
        gains = np.sum([each.gains(len(names)) for each in fit.model.boosters], axis=0)
        return GAIN, dict(zip(names, (gains / (gains.sum() or 1)).tolist(), strict=True))
    values = {str(name): float(value) for name, value in fit.model.covariates.items()}
    for direction, terms in fit.model.response.iterrows():
        values |= {f"{direction}: {name}": float(value) for name, value in terms.items()}
    return "the coefficients", values
