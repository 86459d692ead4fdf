"""The substations of a workspace, with their key features measured or predicted."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats
from pipelines.inputs.window import HistoryWindow
from storage.errors import BadInputError
from training.substations.gam import MIN_ROWS
from training.substations.key_features import FAMILIES, key_features, whole_days
from training.substations.model import FeatureModel, accuracy, leave_one_out, usable

MIN_DAYS = 7
COLUMNS = ["substation_id", "feature", "value", "low", "high", "source", "warning"]


@dataclass(frozen=True)
class Network:
    period: HistoryWindow
    substations: pd.DataFrame  # indexed by id; `fault` says why one cannot be modelled
    metered_kwh: dict[str, Floats]  # day x 48, for those monitored through most of the period
    patchy: list[str]  # those with a monitor, but too few whole days

    @classmethod
    def load(cls, period: HistoryWindow, *, is_start_fixed: bool = False) -> "Network":
        """Unless its start is fixed, the period begins when most monitors had begun."""
        table = period.marts.table("substations").sort_values("substation_id")
        if table.empty:
            raise BadInputError(
                "The workspace has no substations. Load a `substations` table with substation_id, "
                "customers, generators, profile_class_1, profile_class_2, businesses and mdi_kw."
            )
        table = table.set_index("substation_id").reindex(
            columns=table.columns.drop("substation_id").union(["rating_kw"], sort=False)
        )
        ids = table.index.intersection(period.inputs.units["shard"].dropna().index)
        kwh = period.metered_kwh(ids)
        if not is_start_fixed:
            start = _usual_start(whole_days(kwh))
            period, kwh = replace(period, first=period.days[start]), kwh[:, start:]
        is_monitored = has_enough_days(period, kwh)
        return cls(
            period,
            table.assign(fault=_faults(table)),
            {ids[row]: kwh[row] for row in np.flatnonzero(is_monitored)},
            list(ids[~is_monitored]),
        )

    @cached_property
    def measured(self) -> pd.DataFrame:
        """Monitored substation x feature."""
        rows = [key_features(kwh) for kwh in self.metered_kwh.values()]
        return pd.DataFrame(rows, list(self.metered_kwh), list(FAMILIES), dtype=float)

    @cached_property
    def model(self) -> FeatureModel:
        return FeatureModel.fit(self.substations, self._examples)

    def accuracy(self) -> pd.DataFrame:
        """Leave-one-out errors. It fits each GAM once for every monitored substation."""
        rows = accuracy(leave_one_out(self.substations, self._examples))
        return rows.assign(gcv=[self.model.gams[feature].gcv for feature in rows["feature"]])

    @cached_property
    def features(self) -> pd.DataFrame:
        """A row for each substation and feature. One with no value has a warning instead."""
        cells = pd.MultiIndex.from_product([self.substations.index, FAMILIES], names=COLUMNS[:2])
        measured = self.measured.stack().reindex(cells)
        predicted = self.model.predict(self.substations[self.substations["fault"].isna()])
        predicted = predicted.set_index("feature", append=True).reindex(cells)
        predicted = predicted.mask(measured.notna(), axis=0)
        rows = predicted[["value", "low", "high"]].astype(float)
        is_predicted = rows["value"].notna()
        rows["value"] = rows["value"].fillna(measured)
        source = pd.Series("predicted", cells).where(is_predicted)
        outside = predicted["outside"].astype("str")
        warning = ("outside the range seen: " + outside).where(outside != "")
        why_none = self.substations["fault"].reindex(cells, level=0)
        why_none = why_none.fillna(f"measured at fewer than {MIN_ROWS} substations")
        return rows.assign(
            source=source.mask(measured.notna(), "measured"),
            warning=warning.mask(rows["value"].isna(), why_none),
        ).reset_index()

    def describe(self) -> tuple[str, list[str]]:
        """A line of progress, and notes."""
        total, monitored = len(self.substations), len(self.metered_kwh)
        notes = self.period.notes
        if self.patchy:
            notes.append(f"Too few whole days, so taken as unmonitored: {some(self.patchy)}.")
        if faulty := list(self.substations["fault"].dropna().index):
            notes.append(f"Not modelled, as their counts are impossible: {some(faulty)}.")
        examples = usable(self._examples)
        if len(self._examples) < MIN_ROWS:
            notes.append(f"Nothing is predicted: that takes {MIN_ROWS} monitored substations.")
        elif unfitted := [feature for feature in FAMILIES if feature not in self.model.gams]:
            why = " The trends need 78 weeks of readings." if "trend_sd" in unfitted else ""
            notes.append(f"Not predicted: {', '.join(unfitted)}.{why}")
        for feature in self.model.gams:
            if left := list(self._examples[feature].dropna().index.drop(examples[feature].index)):
                notes.append(f"Left out of the model of {feature}, as not above 0: {some(left)}.")
        predicted = self.features[self.features["source"] == "predicted"]
        if outside := list(predicted.dropna(subset="warning")["substation_id"].unique()):
            notes.append(f"Outside the range of the monitored substations: {some(outside)}.")
        return f"{monitored:,} of {total:,} monitored, {self.period}", notes

    @property
    def span(self) -> dict[str, date]:
        return {"first_day": self.period.first, "last_day": self.period.last}

    @property
    def _examples(self) -> pd.DataFrame:
        return self.measured[self.substations["fault"].reindex(self.measured.index).isna()]


def has_enough_days(period: HistoryWindow, kwh: Floats) -> Bools:
    """Which units were metered for enough of the period to stand for all of it."""
    share = period.workspace.settings.substations.min_whole_days_pct / 100
    return np.asarray(whole_days(kwh).sum(axis=1) >= max(share * len(period.days), MIN_DAYS))


def some(names: list[str]) -> str:
    more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
    return ", ".join(names[:3]) + more


def _usual_start(is_whole: Bools) -> int:
    starts = is_whole.argmax(axis=1)[is_whole.any(axis=1)]
    return int(np.quantile(starts, 0.5, method="higher")) if starts.size else 0


def _faults(table: pd.DataFrame) -> pd.Series:
    classed = table["profile_class_1"] + table["profile_class_2"] + table["businesses"]
    faults = pd.Series(None, table.index, "str")
    faults[classed > table["customers"]] = "its classes add up to more than its customers"
    faults[table["customers"] == 0] = "it has no customers"
    return faults
