"""A linear model of the middle of demand, given the day's conditions and events."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from features.arrays import Floats, Ints
from features.event_terms import DIRECTIONS
from training.flexibility.inputs import DesignMatrix
from training.flexibility.response_terms import MAIN_TERM, is_price_term
from training.flexibility.robust_ridge import robust_ridge

PARAMS = {"background_penalty": 100.0, "response_penalty": 15.0, "half_life_days": 120.0}
MIN_RESPONSE_SCALE = 0.03
BACKGROUND = "background"
FILE = "coefficients.parquet"


@dataclass(frozen=True)
class MedianForecast:
    """In noises: the whole departure from the baseline, and each direction's part in it."""

    change: Floats  # row
    response: Floats  # row x direction


@dataclass(frozen=True)
class LinearMedianModel:
    background: pd.Series  # by term
    response: pd.DataFrame  # direction x term

    @classmethod
    def fit(cls, rows: DesignMatrix) -> tuple[Self, MedianForecast]:
        """The fit, and what it predicts for each week when it has not seen that week."""
        count, width = len(rows.target), len(rows.background_names)
        terms = np.hstack([rows.background, rows.responses.reshape(count, -1)])
        is_price = [is_price_term(name) for name in rows.response_names]
        is_rising = np.array([False] * width + is_price * len(DIRECTIONS))
        block = weeks(rows.day)
        fitted, without = robust_ridge(
            terms, rows.target, recency(rows.day), _penalty(rows), is_rising, block
        )
        unseen = MedianForecast(np.zeros(count), np.zeros((count, len(DIRECTIONS))))
        for number, coefficients in without.items():
            at = block == number
            by_direction = coefficients[width:].reshape(len(DIRECTIONS), -1)
            unseen.change[at] = terms[at] @ coefficients
            unseen.response[at] = (rows.responses[at] * by_direction).sum(axis=2)
        response = fitted[width:].reshape(len(DIRECTIONS), -1)
        return cls(
            pd.Series(fitted[:width], rows.background_names),
            pd.DataFrame(response, DIRECTIONS, rows.response_names),
        ), unseen

    def predict(self, rows: DesignMatrix) -> MedianForecast:
        response = np.einsum("rdt,dt->rd", rows.responses, self.response.to_numpy())
        return MedianForecast(
            rows.background @ self.background.to_numpy() + response.sum(axis=1), response
        )

    def save(self, folder: Path) -> None:
        parts = {BACKGROUND: self.background} | dict(self.response.iterrows())
        table = pd.concat(parts, names=["part", "term"]).to_frame("coefficient")
        table.to_parquet(folder / FILE)

    @classmethod
    def load(cls, folder: Path) -> Self:
        saved = pd.read_parquet(folder / FILE)["coefficient"]
        return cls(saved[BACKGROUND], pd.DataFrame({name: saved[name] for name in DIRECTIONS}).T)


def recency(day: Ints) -> Floats:
    """Weights with a mean of 1. Habits and keenness drift, so older days count less."""
    weights = 0.5 ** ((day.max() - day) / PARAMS["half_life_days"])
    return np.asarray(weights / weights.mean())


def weeks(day: Ints) -> Ints:
    """Runs of a week, or of fewer days in a short history, that are left out in turn."""
    days, rank = np.unique(day, return_inverse=True)
    return np.asarray(rank // np.clip(len(days) // 15, 1, 7))


def _penalty(rows: DesignMatrix) -> Floats:
    """For each term. The larger a direction's plain response, the more its details may differ."""
    penalties = [np.full(len(rows.background_names), PARAMS["background_penalty"])]
    is_main = np.array(rows.response_names) == MAIN_TERM
    for during in rows.responses[:, :, is_main.argmax()].T:
        scale = max(abs(during @ rows.target) / max(during @ during, 1e-9), MIN_RESPONSE_SCALE)
        penalties.append(PARAMS["response_penalty"] * np.where(is_main, 0.001, 1) / scale**2)
    return np.concatenate(penalties)
