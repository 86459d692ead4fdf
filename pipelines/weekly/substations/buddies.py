"""Buddying: assign smart-meter profiles to a substation's homes so that they match its load."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from features.arrays import Ints
from pipelines.weekly.substations.network import Network, has_enough_days
from storage.errors import BadInputError
from training.substations.buddying import Fitness, MeanDay, PeakAndMean, ProfilePool, buddy
from training.substations.key_features import whole_days
from training.substations.peaks import PeakErrors
from training.substations.profiles import without_gaps

CANDIDATES_PER_PROFILE = 4
MAX_REFUSALS = 3


class CannotBuddyError(BadInputError):
    """One substation cannot be buddied, though others may be."""


@dataclass(frozen=True)
class BuddiedSubstation:
    """The profiles that were assigned to one substation's homes."""

    substation_id: str
    assignment: Ints  # each home's row of the pool
    misfit_pct: float  # the fitness error, against the size of its target


@dataclass(frozen=True)
class Buddying:
    """A network, a pool of its workspace's profiles, and the settings of the search."""

    network: Network
    pool: ProfilePool
    pool_ids: pd.Index
    fitness: Literal["F", "G"]
    weight: float
    seed: int

    @classmethod
    def prepare(
        cls, network: Network, fitness: Literal["F", "G"], weight: float, seed: int
    ) -> "Buddying":
        """Return a search whose pool is a seeded sample of the homes metered on most days."""
        history = network.history
        units, size = history.inputs.units, history.workspace.settings.substations.pool_size
        is_home = (units["asset_class"] == "household") & (units["homes"] == 1)
        homes = units[is_home & units["shard"].notna() & ~units["is_substation"]]
        ids = homes.sample(frac=1, random_state=np.random.default_rng(seed)).index
        ids = ids[: CANDIDATES_PER_PROFILE * size]
        kwh = history.metered_kwh(ids)
        chosen = np.flatnonzero(has_enough_days(history, kwh))[:size]
        if not chosen.size:
            raise CannotBuddyError(
                f"No household was metered through {history}, so there are no profiles to assign. "
                "Load some, or choose their days with --from and --to."
            )
        pool = ProfilePool(without_gaps(kwh[chosen]))
        return cls(network, pool, ids[chosen], fitness, weight, seed)

    @cached_property
    def peak_errors(self) -> PeakErrors:
        table = self.network.substations.loc[list(self.network.metered_kwh)]
        customers = table["customers"][table["fault"].isna()]
        kwh = [self.network.metered_kwh[name] for name in customers.index]
        return PeakErrors(self.pool, kwh, customers.to_numpy(int), self.weight, self.seed)

    def assign(self, substation_id: str) -> BuddiedSubstation:
        """Return one substation's assignment, or raise `CannotBuddyError`."""
        substations = self.network.substations
        try:
            if pd.notna(fault := substations["fault"][substation_id]):
                raise ValueError(fault)
            target, homes = self._target(substation_id), substations["customers"][substation_id]
            assignment, error = buddy(self.pool, int(homes), target, self.seed)
        except ValueError as cause:
            raise CannotBuddyError(f"Cannot buddy {substation_id}: {cause}.") from None
        return BuddiedSubstation(substation_id, assignment, 100 * error / max(target.size, 1e-9))

    def assign_all(self) -> tuple[list[BuddiedSubstation], list[str]]:
        """Return the substations that can be buddied, and notes on those that cannot."""
        buddied, refusals = [], []
        for substation_id in self.network.substations.index:
            try:
                buddied.append(self.assign(substation_id))
            except CannotBuddyError as refusal:
                refusals.append(str(refusal))
        if (more := len(refusals) - MAX_REFUSALS) > 0:
            refusals[MAX_REFUSALS:] = [f"Cannot buddy {more:,} more."]
        return buddied, refusals

    def profiles(self, buddied: BuddiedSubstation) -> pd.DataFrame:
        """Return a row for each home, numbered from 1, with the unit whose profile it takes."""
        homes = np.arange(len(buddied.assignment)) + 1
        columns = {"home": homes, "buddy_unit_id": self.pool_ids[buddied.assignment]}
        return pd.DataFrame({"substation_id": buddied.substation_id, **columns})

    def _target(self, substation_id: str) -> Fitness:
        if self.fitness == "G":
            if (kwh := self.network.metered_kwh.get(substation_id)) is None:
                raise ValueError("fitness G needs a monitor's readings; use --fitness F")
            mean_day = pd.DataFrame(kwh[whole_days(kwh)]).mean().interpolate(limit_direction="both")
            return MeanDay(mean_day.to_numpy())
        peak = self.network.feature(substation_id, "peak_mean_kwh")
        mean = self.network.feature(substation_id, "mean_kwh")
        for feature in (peak, mean):
            if pd.isna(feature["value"]):
                raise ValueError(f"it has no monitor, and load was {feature['warning']}")
        return PeakAndMean(peak["value"], mean["value"], self.weight)
