"""Places' demand on the published day and the days after it, each with its own errors and band."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import numpy as np

from features.arrays import Bools, Floats, Ints
from features.calendar import DAY, Calendar
from features.event_terms import event_steps, step_mask
from features.groups import GroupHistory
from training.demand.ahead import demand_ahead, for_each_home, weather_effect
from training.demand.bands import COVERAGE, FIRST_MULTIPLES, half_widths, recent_mae

# The MAE until a total has errors of its own, as shares of its demand: one part common to all
# homes, and one of each home that averages away. They are round figures, on the wide side.
COMMON_ERROR, HOME_ERROR = 0.12, 0.7
# A later day, or one without its weather, is likewise taken to err this many times as much.
LATER_ERROR = 1.4
BAND_LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
TINY = 1e-9


@dataclass(frozen=True)
class TotalAhead:
    """A total's forecast for some spans of time, and the errors of like forecasts before it."""

    kwh: Floats  # span
    errors_kwh: Floats  # daily origin x span: reading less forecast. The last origin is this one.
    delay_days: int  # from an origin to the first that knows its errors
    assumed_mae_kwh: Floats  # span
    can_export: bool

    @classmethod
    def summed(cls, parts: list[tuple[Self, Bools]]) -> Self:
        """Return the one span that is the sum of each part's chosen spans, with summed errors."""

        def total(name: str) -> Floats:
            chosen = [getattr(part, name)[..., is_in] for part, is_in in parts]
            return np.asarray(np.concatenate(chosen, axis=-1).sum(axis=-1, keepdims=True))

        last = parts[-1][0]
        sums = total("kwh"), total("errors_kwh")
        return cls(*sums, last.delay_days, total("assumed_mae_kwh"), last.can_export)

    @property
    def mae_kwh(self) -> Floats:
        """The recent MAE of each span, or NaN if too few days have been scored."""
        return np.asarray(recent_mae(self.errors_kwh, self.delay_days)[-1])

    def band_kwh(self, coverage: float = COVERAGE) -> tuple[Floats, Floats]:
        """Return the low and the high end of each span's band."""
        width = half_widths(self.errors_kwh, self.delay_days, coverage)[-1]
        width = np.where(np.isnan(width), FIRST_MULTIPLES[coverage] * self.assumed_mae_kwh, width)
        return np.maximum(self.kwh - width, -np.inf if self.can_export else 0), self.kwh + width

    def quantiles_kwh(self) -> Floats:
        """Return span x `BAND_LEVELS`."""
        return np.sort(np.column_stack([self.kwh, *self.band_kwh(), *self.band_kwh(0.5)]))


@dataclass(frozen=True)
class DemandOutlook:
    """Each place's recent days, which end with the published one."""

    first_day: date
    calendar: Calendar
    lag_days: int
    published_kwh: Floats  # place x period
    baseline_kwh: Floats  # place x day x clock slot, for each home, made without sight of the day
    residual_kwh: Floats  # the same: reading less baseline, NaN in and around events
    homes: Floats  # place x day
    is_blind: Bools  # place: its published forecast lacks the weather that earlier days had
    weather: Floats | None = None  # place x day x lead x variable, as forecast at that day's origin

    @classmethod
    def of(cls, history: GroupHistory, published_kwh: Floats, lag_days: int) -> Self:
        """Return the outlook from the last day of `history`."""
        is_moved = step_mask(event_steps(history), history)
        residual_kwh = np.where(is_moved, np.nan, history.actual_kwh - history.baseline_kwh)
        baseline_kwh, residual_kwh = (
            for_each_home(kwh, history) for kwh in (history.baseline_kwh, residual_kwh)
        )
        has_weather = np.asarray(np.isfinite(history.temp_c).any(axis=2))
        is_blind = has_weather.any(axis=1) & ~has_weather[:, -1]
        arrays = published_kwh, baseline_kwh, residual_kwh, history.homes, is_blind
        return cls(history.first_day, history.calendar, lag_days, *arrays)

    @property
    def day(self) -> date:
        return self.first_day + int(self.homes.shape[1] - 1) * DAY

    def has_weather(self, rows: Ints, lead_days: int) -> Bools:
        """Return whether each place had a forecast of a later day's weather at the origin."""
        if self.weather is None:
            return np.zeros(len(rows), bool)
        return np.asarray(np.isfinite(self.weather[rows, -1, lead_days]).any(axis=1))

    def scored_weather_days(self, rows: Ints, lead_days: int) -> Ints:
        """Return how many earlier such forecasts each place can set against its readings."""
        if self.weather is None:
            return np.zeros(len(rows), int)
        scored = self.weather[rows, : -(self.lag_days + lead_days), lead_days]
        return np.asarray(np.isfinite(scored).any(axis=2).sum(axis=1))

    def total(self, rows: Ints, lead_days: int) -> TotalAhead:
        """Return the sum of some places in each half hour, `lead_days` after the published day."""
        slots = self.calendar.clock_slots(self.day + lead_days * DAY)
        kwh, errors_kwh = self._by_day(rows, lead_days)
        kwh = kwh[slots] if lead_days else self.published_kwh[rows].sum(axis=0)
        share = np.sqrt(COMMON_ERROR**2 + HOME_ERROR**2 / max(self.homes[rows, -1].sum(), 1))
        assumed_kwh = share * np.maximum(np.abs(kwh), np.abs(kwh).mean())
        if lead_days or self.is_blind[rows].any():
            usual_kwh = recent_mae(self._by_day(rows, 0)[1], self.lag_days)[-1]
            assumed_kwh = LATER_ERROR * np.fmax(assumed_kwh, usual_kwh[slots])
            if not lead_days:
                # The errors of a forecast that never sees the weather hold all that it did.
                errors_kwh = replace(self, weather=None)._by_day(rows, 1)[1][:-1]
                blind_kwh = recent_mae(errors_kwh, self.lag_days)[-1]
                errors_kwh *= np.fmax(usual_kwh / (blind_kwh + TINY), 1)
        readings_kwh = self.baseline_kwh[rows] + self.residual_kwh[rows]
        return TotalAhead(
            kwh,
            errors_kwh[lead_days:, slots],
            delay_days=self.lag_days + lead_days,
            assumed_mae_kwh=assumed_kwh,
            can_export=bool((readings_kwh < -TINY).any() or (kwh < 0).any()),
        )

    def _by_day(self, rows: Ints, lead_days: int) -> tuple[Floats, Floats]:
        """Return the last forecast by clock slot, and the errors of each day up to its own.

        Places' errors are summed day by day, which keeps how far they have moved together.
        """
        baseline_kwh, residual_kwh = self.baseline_kwh[rows], self.residual_kwh[rows]
        days = self.first_day, self.calendar, lead_days, self.lag_days
        kwh = demand_ahead(baseline_kwh, residual_kwh, *days)
        later = [(0, 0), (0, lead_days), (0, 0)]
        readings_kwh = np.pad(baseline_kwh + residual_kwh, later, constant_values=np.nan)
        if lead_days and self.weather is not None and self.has_weather(rows, lead_days).any():
            own, ahead = self.weather[rows, :, 0], self.weather[rows, :, lead_days]
            unusual = np.pad(ahead, [(0, 0), (lead_days, 0), (0, 0)], constant_values=np.nan)
            unusual -= demand_ahead(own, 0 * own, *days)
            # Past days go without what this one lacks, so that their errors are like its own.
            unusual *= np.isfinite(unusual[:, -1:])
            kwh += weather_effect(readings_kwh - kwh, unusual, self.lag_days + lead_days)
        homes = self.homes[rows, -1:, None]
        errors_kwh = (homes * (readings_kwh - kwh))[:, : self.homes.shape[1]]
        # When homes leave, fewer errors cancel, so errors fall only as the root of their number.
        errors_kwh *= np.sqrt(np.fmax(self.homes[rows, :, None] / homes, 1))
        # A place with a gap takes the others' errors for each home, if they have most of the homes.
        known = (homes * np.isfinite(errors_kwh)).sum(axis=0) / homes.sum()
        errors_kwh = np.nansum(errors_kwh, axis=0) / np.where(known > 0.5, known, np.nan)
        unread = np.full((lead_days, errors_kwh.shape[1]), np.nan)
        return (homes[:, 0] * kwh[:, -1]).sum(axis=0), np.vstack([errors_kwh, unread])
