"""The substations of a workspace, with their key features measured or predicted."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats
from pipelines.inputs.window import HistoryWindow
from storage.errors import BadInputError
from storage.export import first_few
from training.substations.gam import MIN_ROWS
from training.substations.key_features import FAMILIES, key_features, whole_days
from training.substations.model import FeatureModel, accuracy, leave_one_out, usable_responses

MIN_DAYS = 7


@dataclass(frozen=True)
class Network:
    """The substations table, and the monitors' readings over a span of past days."""

    history: HistoryWindow
    substations: pd.DataFrame  # indexed by id; `fault` says why one cannot be modelled
    metered_kwh: dict[str, Floats]  # day x clock slot, for those monitored on most days
    gappy: list[str]  # those with a monitor, but too few whole days

    @classmethod
    def load(cls, history: HistoryWindow, *, is_start_fixed: bool = False) -> "Network":
        """Return the network. Unless its start is fixed, it starts once most monitors had begun."""
        table = history.marts.table("substations").sort_values("substation_id")
        if table.empty:
            raise BadInputError(
                "The workspace has no substations. Load a `substations` table with substation_id, "
                "customers, generators, profile_class_1, profile_class_2, businesses and mdi_kw."
            )
        table = table.reindex(columns=table.columns.union(["rating_kw"])).set_index("substation_id")
        ids = table.index.intersection(history.inputs.units["shard"].dropna().index)
        kwh = history.metered_kwh(ids)
        if not is_start_fixed:
            is_whole = whole_days(kwh)
            starts = is_whole.argmax(axis=1)[is_whole.any(axis=1)]
            start = int(np.quantile(starts, 0.5, method="higher")) if starts.size else 0
            history, kwh = replace(history, first=history.days[start]), kwh[:, start:]
        is_monitored = has_enough_days(history, kwh)
        metered_kwh = dict(zip(ids[is_monitored], kwh[is_monitored], strict=True))
        classed = table["profile_class_1"] + table["profile_class_2"] + table["businesses"]
        faults = pd.Series(None, table.index, "str")
        faults[classed > table["customers"]] = "its classes add up to more than its customers"
        faults[table["customers"] == 0] = "it has no customers"
        return cls(history, table.assign(fault=faults), metered_kwh, list(ids[~is_monitored]))

    @cached_property
    def measured(self) -> pd.DataFrame:
        """Monitored substation x feature."""
        rows = [key_features(kwh) for kwh in self.metered_kwh.values()]
        return pd.DataFrame(rows, list(self.metered_kwh), list(FAMILIES), dtype=float)

    @cached_property
    def model(self) -> FeatureModel:
        return FeatureModel.fit(self.substations, self._examples)

    def accuracy(self) -> pd.DataFrame:
        """Return leave-one-out errors, which takes a fit of each GAM for each monitor."""
        rows = accuracy(leave_one_out(self.substations, self._examples))
        return rows.assign(gcv=[self.model.gams[feature].gcv for feature in rows["feature"]])

    @cached_property
    def features(self) -> pd.DataFrame:
        """A row for each substation and feature. One with no value has a warning instead."""
        keys = ["substation_id", "feature"]
        cells = pd.MultiIndex.from_product([self.substations.index, FAMILIES], names=keys)
        values = self.measured.reindex(self.substations.index).to_numpy()
        measured = pd.Series(values.ravel(), cells)
        predicted = self.model.predict(self.substations[self.substations["fault"].isna()])
        predicted = predicted.set_index("feature", append=True).reindex(cells)
        predicted = predicted.mask(measured.notna(), axis=0)
        rows = predicted[["value", "low", "high"]].astype(float)
        is_predicted = rows["value"].notna()
        rows["value"] = rows["value"].fillna(measured)
        source = pd.Series("predicted", cells).where(is_predicted)
        outside = predicted["outside"].astype("str")
        warning = ("outside the range seen: " + outside).where(outside != "")
        why_missing = self.substations["fault"].reindex(cells, level=0)
        why_missing = why_missing.fillna(f"measured at fewer than {MIN_ROWS} substations")
        return rows.assign(
            source=source.mask(measured.notna(), "measured"),
            warning=warning.mask(rows["value"].isna(), why_missing),
        ).reset_index()

    def feature(self, substation_id: str, name: str) -> pd.Series:
        """Return one row of `features`."""
        return cast(pd.Series, self._indexed_features.loc[substation_id, name])

    def describe(self) -> tuple[str, list[str]]:
        """Return a line of progress, and notes."""
        total, monitored = len(self.substations), len(self.metered_kwh)
        notes = self.history.marts.version.notes
        if self.gappy:
            notes.append(f"Too few whole days, so taken as unmonitored: {first_few(self.gappy)}.")
        if faulty := list(self.substations["fault"].dropna().index):
            notes.append(f"Not modelled, as their counts are impossible: {first_few(faulty)}.")
        examples = usable_responses(self._examples)
        if len(self._examples) < MIN_ROWS:
            notes.append(f"Nothing is predicted: that takes {MIN_ROWS} monitored substations.")
        elif unfitted := [feature for feature in FAMILIES if feature not in self.model.gams]:
            why = " The trends need 78 weeks of readings." if "trend_sd" in unfitted else ""
            notes.append(f"Not predicted: {', '.join(unfitted)}.{why}")
        for feature in self.model.gams:
            if ids := list(self._examples[feature].dropna().index.drop(examples[feature].index)):
                names = first_few(ids)
                notes.append(f"Left out of the model of {feature}, as not above 0: {names}.")
        predicted = self.features[self.features["source"] == "predicted"]
        if outside := list(predicted.dropna(subset="warning")["substation_id"].unique()):
            notes.append(f"Outside the range of the monitored substations: {first_few(outside)}.")
        return f"{monitored:,} of {total:,} monitored, {self.history}", notes

    @property
    def span(self) -> dict[str, date]:
        return {"first_day": self.history.first, "last_day": self.history.last}

    @cached_property
    def _indexed_features(self) -> pd.DataFrame:
        return self.features.set_index(["substation_id", "feature"])

    @property
    def _examples(self) -> pd.DataFrame:
        return self.measured[self.substations["fault"].reindex(self.measured.index).isna()]


def has_enough_days(history: HistoryWindow, kwh: Floats) -> Bools:
    """Return which units were metered on enough of the days to stand for all of them."""
    share = history.workspace.settings.substations.min_whole_days_pct / 100
    return np.asarray(whole_days(kwh).sum(axis=1) >= max(share * len(history.days), MIN_DAYS))
