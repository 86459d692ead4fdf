"""Turns a history into rows that groups of any size and noise can share a model on.

The target is (actual - baseline) / noise, where noise is the group's usual absolute error at that
time of day. Terms in kWh are divided by the same noise, so a quiet group weighs more.
"""

import json
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Ints
from features.event_terms import DIRECTIONS, NO_SLOT, cells_of, clock_slots, mask_of
from features.groups import GroupHistory
from training.flexibility.background import calendar_terms, day_mean, demand_terms, weather_terms
from training.flexibility.history import between, load_history, save_history
from training.flexibility.recent import ALL_DAY, RecentMeans
from training.flexibility.response_terms import ResponseTerms

# One wild day among the recent errors must not throw the next forecast.
MAX_NOISES = 6.0
NOISE_HALF_LIFE_DAYS = 14
# No baseline is taken to be closer than this share of the group's size.
NOISE_FLOOR = 0.005
MIN_SIZE_KWH = 0.001
# For a group with no errors yet: a share of its size that all homes miss by together, and a share
# that each misses by alone and that averages away. Round figures, on the wide side.
COMMON_NOISE, HOME_NOISE = 0.08, 0.7
# A past half hour counts half once the response taken out of it is this many noises.
DOUBTFUL_NOISES = 2.0
ARRAYS = ("background", "context", "noise_kwh", "can_export")


@dataclass(frozen=True)
class DesignMatrix:
    """A row for each chosen half hour, in noises. `context` is for trees alone."""

    background_names: list[str]
    background: Floats  # row x term
    response_names: list[str]
    responses: Floats  # row x direction x term
    context: Floats  # row x input
    target: Floats
    day: Ints


@dataclass(frozen=True)
class Conditions:
    """All that is known of some days but for their events, so any event is quick to try."""

    days: GroupHistory
    names: list[str]
    background: Floats  # group x day x period x term, in noises
    context: Floats  # group x day x period x input
    noise_kwh: Floats  # group x day x period
    can_export: Bools  # group x day x period

    @classmethod
    def of(
        cls,
        history: GroupHistory,
        ahead: GroupHistory,
        terms: ResponseTerms,
        lag_days: int,
        response_kwh: Floats | None,
    ) -> Self:
        """For each day of `ahead`, given what `history` held `lag_days` before it.

        Given the `response_kwh` of past events, their half hours inform later days too.
        """
        steps = terms.steps(history)
        is_quiet = ~mask_of(steps[steps["steps_before"] == 0], history)
        everything = RecentMeans(history, lag_days)
        quiet = everything.weighted(is_quiet)
        size_kwh = np.maximum(day_mean(np.abs(ahead.baseline_kwh)), MIN_SIZE_KWH)
        noise_kwh = _noise_kwh(history, ahead, quiet, size_kwh)
        usual_kwh, recent = history.actual_kwh, quiet
        if response_kwh is not None:
            usual_kwh = usual_kwh - response_kwh
            past_size_kwh = np.maximum(day_mean(np.abs(history.baseline_kwh)), MIN_SIZE_KWH)
            doubt_kwh = DOUBTFUL_NOISES * _noise_kwh(history, history, quiet, past_size_kwh)
            recent = everything.weighted(1 / (1 + (response_kwh / doubt_kwh) ** 2))
        in_kwh = {
            **demand_terms(history, ahead, usual_kwh, recent),
            **weather_terms(ahead, recent.weighted(np.isfinite(usual_kwh))),
            **calendar_terms(ahead, recent.slots, size_kwh),
        }
        background = np.stack([kwh / noise_kwh for kwh in in_kwh.values()], -1, dtype=np.float32)
        weekday = np.array([[day.weekday()] for day in ahead.days])
        context = np.broadcast_arrays(recent.slots, weekday, ahead.temp_c, noise_kwh / size_kwh)
        has_exported = everything.has_happened(history.actual_kwh < 0)
        return cls(
            days=ahead,
            names=list(in_kwh),
            background=np.nan_to_num(background).clip(-MAX_NOISES, MAX_NOISES),
            context=np.stack(context, -1, dtype=np.float32),
            noise_kwh=noise_kwh,
            can_export=has_exported[..., None] | (ahead.baseline_kwh < 0),
        )

    @cached_property
    def slots(self) -> Ints:
        return clock_slots(self.days)

    @cached_property
    def has_baseline(self) -> Bools:
        return np.asarray(np.isfinite(self.days.baseline_kwh) & (self.slots != NO_SLOT))

    def between(self, first: date, last: date) -> Self:
        days = slice(self.days.index(first), self.days.index(last) + 1)
        arrays = {name: getattr(self, name)[:, days] for name in ARRAYS}
        return replace(self, days=between(self.days, first, last), **arrays)

    @classmethod
    def joined(cls, parts: list[Self], days: GroupHistory) -> Self:
        """Some groups' conditions after others'. `days` has them all, in that order."""
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in ARRAYS}
        return cls(days, parts[0].names, **arrays)

    def rows(self, is_chosen: Bools, terms: ResponseTerms, steps: pd.DataFrame) -> DesignMatrix:
        """Each half hour's response terms are summed over the events that reach it."""
        names, step_kwh = terms.of(steps, self.days)
        cells = cells_of(steps)
        is_used = is_chosen[cells]
        row = is_chosen.cumsum().reshape(is_chosen.shape)[cells] - 1
        direction = pd.Index(DIRECTIONS).get_indexer(steps["direction"])
        responses = np.zeros((is_chosen.sum(), len(DIRECTIONS), len(names)), np.float32)
        in_noises = (step_kwh / self.noise_kwh[cells][:, None]).astype(np.float32)
        np.add.at(responses, (row[is_used], direction[is_used]), in_noises[is_used])
        error_kwh = self.days.actual_kwh - self.days.baseline_kwh
        return DesignMatrix(
            background_names=self.names,
            background=self.background[is_chosen],
            response_names=names,
            responses=responses,
            context=self.context[is_chosen],
            target=(error_kwh / self.noise_kwh)[is_chosen],
            day=np.nonzero(is_chosen)[1],
        )

    def in_kwh(self, in_noises: Floats, is_chosen: Bools, elsewhere: float = np.nan) -> Floats:
        """Rows' values, back in their places: group x day x period, and any further axis."""
        kwh = np.full((*is_chosen.shape, *in_noises.shape[1:]), elsewhere)
        kwh[is_chosen] = (in_noises.T * self.noise_kwh[is_chosen]).T
        return kwh

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        save_history(self.days, folder)
        (folder / "terms.json").write_text(json.dumps(self.names))
        np.savez(folder / "conditions.npz", **{name: getattr(self, name) for name in ARRAYS})

    @classmethod
    def load(cls, folder: Path) -> Self:
        names = json.loads((folder / "terms.json").read_text())
        with np.load(folder / "conditions.npz") as arrays:
            return cls(load_history(folder), names, **arrays)


def _noise_kwh(
    history: GroupHistory, ahead: GroupHistory, quiet: RecentMeans, size_kwh: Floats
) -> Floats:
    past_homes, homes = (np.fmax(days.homes, 1)[..., None] for days in (history, ahead))
    miss = np.abs(history.actual_kwh - history.baseline_kwh) / past_homes
    all_day = quiet.mean(miss, NOISE_HALF_LIFE_DAYS, ALL_DAY)
    nearby = quiet.mean(miss, NOISE_HALF_LIFE_DAYS, 1.5)
    nearby = np.where(np.isnan(nearby), all_day, nearby)
    # When homes leave, fewer errors cancel, so noise falls only as the root of their number.
    homes_then = quiet.mean(past_homes + 0 * miss, NOISE_HALF_LIFE_DAYS, ALL_DAY)
    measured_kwh = (0.85 * nearby + 0.15 * all_day) * np.sqrt(homes * np.fmax(homes_then, homes))
    assumed_kwh = size_kwh * np.sqrt(COMMON_NOISE**2 + HOME_NOISE**2 / homes)
    noise_kwh = np.where(np.isfinite(measured_kwh), measured_kwh, assumed_kwh)
    return np.asarray(np.maximum(noise_kwh, NOISE_FLOOR * size_kwh))
