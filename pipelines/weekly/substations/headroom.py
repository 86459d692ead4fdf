"""A buddied substation's half-hourly load and headroom, also with added EVs and heat pumps."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from features.arrays import Floats
from features.calendar import CLOCK_SLOTS, HALF_HOUR, PERIODS_PER_HOUR
from features.clock import to_clock
from pipelines.weekly.substations.buddies import BuddiedSubstation, Buddying
from storage.errors import BadInputError
from storage.export import first_few
from training.substations.profiles import ev_kwh, heat_pump_kwh

MAX_MISFIT_PCT = 10
MIN_TEMPERATURES_PCT = 90


@dataclass(frozen=True)
class UptakeScenario:
    """The first `evs` homes of each substation gain a car, and the last `heat_pumps` a pump."""

    buddying: Buddying
    evs: int = 0
    heat_pumps: int = 0
    rating_kw: float | None = None  # in place of each substation's own

    def home_loads(self, buddied: BuddiedSubstation) -> Iterator[pd.DataFrame]:
        """Yield each home's half hours, with its buddy's `kwh` and the `added_kwh`."""
        homes, added_kwh = self.buddying.profiles(buddied).to_dict("records"), self._added(buddied)
        for home, profile, added in zip(homes, buddied.assignment, added_kwh, strict=True):
            yield self._frame(home, kwh=self.buddying.pool.kwh[profile], added_kwh=added)

    def load(self, buddied: BuddiedSubstation) -> pd.DataFrame:
        """Return each half hour's load and headroom, from `metered_kwh` where there is any."""
        kwh = self.buddying.pool.total(buddied.assignment)
        metered = self.buddying.network.metered_kwh.get(buddied.substation_id, kwh * np.nan)
        labels = {"substation_id": buddied.substation_id}
        added_kwh = np.asarray(sum(self._added(buddied)))
        rows = self._frame(labels, kwh=kwh, metered_kwh=metered, added_kwh=added_kwh)
        total_kwh = rows["metered_kwh"].fillna(rows["kwh"]) + rows["added_kwh"]
        rows["kw"] = PERIODS_PER_HOUR * total_kwh
        rows["headroom_kw"] = self._rating_kw(buddied) - rows["kw"].abs()
        if buddied.misfit_pct > MAX_MISFIT_PCT:
            rows["headroom_kw"] = rows["headroom_kw"].where(rows["metered_kwh"].notna())
        return rows

    def headroom(self, substations: list[BuddiedSubstation]) -> pd.DataFrame:
        """Return a row for each substation, the tightest first."""
        rows = pd.DataFrame(map(self._headroom, substations))
        return rows.sort_values(["headroom_kw", "substation_id"], ignore_index=True)

    def by_clock(self, substations: list[BuddiedSubstation]) -> pd.DataFrame:
        """Return a row for each substation, with its least `headroom_kw` in each clock slot."""
        slots = self._half_hours["cell"] % CLOCK_SLOTS
        least = [self.load(each)["headroom_kw"].groupby(slots).min().values for each in substations]
        ids = [each.substation_id for each in substations]
        return pd.DataFrame({"substation_id": ids, "headroom_kw": least})

    def describe(self, headroom: pd.DataFrame) -> tuple[str, list[str]]:
        """Return a line of progress, and notes."""

        def ids_where(is_chosen: pd.Series) -> str:
            return first_few(headroom.loc[is_chosen, "substation_id"])

        notes = []
        if self.evs or self.heat_pumps:
            notes.append("Added EVs and heat pumps are simulated, from the [substations] settings.")
        if small := ids_where(headroom["customers"] < max(self.evs, self.heat_pumps)):
            notes.append(f"Fewer homes than devices, so every home gains one: {small}.")
        if misfits := ids_where(headroom["misfit_pct"] > MAX_MISFIT_PCT):
            notes.append(f"No mix of profiles comes within {MAX_MISFIT_PCT}% of: {misfits}.")
        if overloaded := ids_where(headroom["headroom_kw"] < 0):
            notes.append(f"Over their rating: {overloaded}.")
        total, profiles = len(self.buddying.network.substations), len(self.buddying.pool)
        return f"{len(headroom):,} of {total:,} substations, from {profiles} profiles", notes

    def _headroom(self, buddied: BuddiedSubstation) -> dict[str, Any]:
        load, rating_kw = self.load(buddied), self._rating_kw(buddied)
        daily_peak = self.buddying.network.feature(buddied.substation_id, "peak_mean_kwh")
        peak = load.iloc[int(load["kw"].abs().argmax())]
        has_headroom = load["headroom_kw"].notna().any()
        ratio = daily_peak["high"] / (daily_peak["value"] or np.nan)
        uplift = self.buddying.peak_errors.cautious_ratio(len(buddied.assignment), ratio) - 1
        extra_kw = PERIODS_PER_HOUR * load["kwh"] * uplift
        cautious_kw = rating_kw - (load["kw"] + extra_kw).abs().max()
        hours_over = (load["headroom_kw"] < 0).sum() / PERIODS_PER_HOUR
        warnings = [daily_peak["warning"]] if pd.notna(daily_peak["warning"]) else []
        if buddied.misfit_pct > MAX_MISFIT_PCT:
            warnings.append("no mix of the pool's profiles matches its load")
        if np.isnan(rating_kw):
            warnings.append("it has no rating_kw")
        return {
            "substation_id": buddied.substation_id,
            "customers": len(buddied.assignment),
            "source": daily_peak["source"],
            "rating_kw": rating_kw,
            "peak_kw": peak["kw"],
            "peak_ts": peak["ts"],
            "headroom_kw": load["headroom_kw"].min(),
            "cautious_headroom_kw": cautious_kw if has_headroom else np.nan,
            "hours_over_rating": hours_over if has_headroom else np.nan,
            "misfit_pct": buddied.misfit_pct,
            "warning": "; ".join(warnings) or None,
        }

    def _rating_kw(self, buddied: BuddiedSubstation) -> float:
        own = self.buddying.network.substations["rating_kw"][buddied.substation_id]
        return float(self.rating_kw or own)

    def _added(self, buddied: BuddiedSubstation) -> Iterator[Floats]:
        history = self.buddying.network.history
        settings, homes = history.workspace.settings.substations, len(buddied.assignment)
        for home in range(homes):
            kwh: Floats = np.zeros((1, 1))
            if home < self.evs:
                kwh = ev_kwh(
                    len(history.days),
                    np.random.default_rng([self.buddying.seed, home]),
                    power_kw=settings.ev_power_kw,
                    charge_kwh=settings.ev_charge_kwh,
                    charges_per_week=settings.ev_charges_per_week,
                    plug_in_hour=settings.ev_plug_in_hour,
                )
            yield kwh + self._heat_pump_kwh if home >= homes - self.heat_pumps else kwh

    @cached_property
    def _heat_pump_kwh(self) -> Floats:
        history = self.buddying.network.history
        by_period = history.inputs.weather(history.first).temp_c[-1:, : len(history.days)]
        temp_c = pd.Series(to_clock(by_period, history.days, history.workspace.calendar).ravel())
        if (known_pct := 100 * temp_c.notna().mean()) < MIN_TEMPERATURES_PCT:
            raise BadInputError(
                f"Heat pumps need temperatures, which cover {known_pct:.0f}% of {history}. "
                "Load a `weather` table for those days."
            )
        settings = history.workspace.settings.substations
        return heat_pump_kwh(
            temp_c.interpolate(limit_direction="both").to_numpy().reshape(-1, CLOCK_SLOTS),
            heat_loss_kw_per_c=settings.heat_loss_kw_per_c,
            power_kw=settings.heat_pump_power_kw,
        )

    @cached_property
    def _half_hours(self) -> pd.DataFrame:
        """Each half hour, and its cell in an array of day x clock slot."""
        history = self.buddying.network.history
        calendar = history.workspace.calendar
        slots = [n * CLOCK_SLOTS + calendar.clock_slots(day) for n, day in enumerate(history.days)]
        cells, start = np.concatenate(slots), calendar.at(history.first)
        ts = pd.date_range(start, periods=len(cells), freq=HALF_HOUR, unit="us")
        return pd.DataFrame({"ts": ts, "cell": cells})

    def _frame(self, labels: dict[Any, Any], **by_clock: Floats) -> pd.DataFrame:
        shape, cells = self.buddying.pool.kwh.shape[1:], self._half_hours["cell"].to_numpy()
        columns = {
            name: np.broadcast_to(kwh, shape).ravel()[cells] for name, kwh in by_clock.items()
        }
        return pd.DataFrame(labels | {"ts": self._half_hours["ts"]} | columns)
