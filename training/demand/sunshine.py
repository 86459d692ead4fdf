"""How the sun moves each unit's readings, measured from those readings alone."""

from datetime import date
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d

from features.arrays import Bools, Floats, Ints
from features.calendar import CLOCK_SLOTS
from features.clock import to_clock
from features.lags import Lags, ages_in_days, zero_blanks
from features.panel import Panel, count_periods
from features.sun import clear_sky_w_m2
from features.weather import CLOUD, IRRADIANCE

# Half hours share a slope with those about an hour either side, by a product with this.
NEARBY = gaussian_filter1d(np.eye(CLOCK_SLOTS, dtype=np.float32), sigma=2)
# A slope is halved if the irradiance differs from day to day by no more than this, as at dawn.
FAINT_W_M2 = 10.0
# A slope from fewer changes than this is mostly chance, so it is cut in proportion.
MIN_CHANGES = 7
TWILIGHT_W_M2 = 50


class Sky:
    """The sunshine of a panel's days, in W/m2 as location x day x clock slot."""

    def __init__(self, panel: Panel, days: list[date]) -> None:
        self._panel = panel
        self.today = (ages_in_days(days, panel.days) == 0).astype(np.float32)

    @cached_property
    def clear(self) -> Floats:
        """Under a clear sky, for one location."""
        days, calendar = self._panel.days, self._panel.calendar
        return np.nan_to_num(to_clock(clear_sky_w_m2(calendar, days)[None], days, calendar))

    def darker(self, usual: Floats) -> Floats:
        """Return how much darker each day is than the `usual` days' mean, from -1 to 1."""
        darkness = Lags(np.exp(-self.clear / TWILIGHT_W_M2))
        change = darkness.mean(self.today) - darkness.mean(usual)
        return change * ("sun" not in self._panel.as_usual)

    @cached_property
    def irradiance(self) -> Floats | None:
        """As given, or else from cloud cover by Kasten and Czeplak's formula, or else None."""
        given = self._panel.by_clock(IRRADIANCE.name)
        if np.isfinite(given).any():
            return given
        cloud_pct = self._panel.by_clock(CLOUD.name)
        if np.isfinite(cloud_pct).any():
            return self.clear * (1 - 0.75 * (cloud_pct / 100) ** 3.4)
        return None


class Sunshine:
    """The sun's part in some units' readings. Arrays are in kWh, as unit x day x slot.

    A unit's slope is the regression of its changes from one day to the next on those of the
    irradiance. Changes leave out the season, which would pass for sunshine.
    """

    def __init__(
        self, sky: Sky, kwh: Floats, rows: Ints, slots: slice, usual: Floats, long: Floats
    ) -> None:
        """`kwh` has every slot, and `rows` the units' locations. The last two weigh past days."""
        self._sky, self._kwh, self._slots, self._weights = sky, kwh, slots, usual
        self.has_exported: Bools = (count_periods(kwh < 0) > 0) @ usual.T > 0  # unit x day
        self._is_exporter = self.has_exported.any(axis=1)
        self._slope: Floats | None = None
        if sky.irradiance is None:
            return
        seen = sky.irradiance[rows] + 0 * kwh  # blank where the reading is
        sun, use = (np.diff(each, axis=1, prepend=np.float32(np.nan)) for each in (seen, kwh))
        together, spread = (
            (NEARBY[:, slots].T @ zero_blanks(Lags(sun * each).mean(long)).mT).mT
            for each in (use, sun)
        )
        changes = (count_periods(np.isfinite(sun)) > 0).astype(np.float32) @ (long > 0).T
        trust = np.minimum(changes / MIN_CHANGES, 1)[..., None]
        self._slope = trust * together / (spread + FAINT_W_M2**2)
        self._past = Lags(seen[..., slots])
        self._usual = self._past.mean(usual)
        self._today = Lags(sky.irradiance[..., slots]).mean(sky.today)[rows]

    def past(self, weights: Floats) -> Floats:
        """Return how far the sun moved the mean of some earlier days from the usual day."""
        if self._slope is None:
            return np.zeros((1, 1, 1), np.float32)
        return zero_blanks(self._slope * (self._past.mean(weights) - self._usual))

    def today(self) -> Floats:
        """Return how far the sun will move each day from the usual day.

        Where irradiance is unknown, the clear sky's change stands in for units that have exported.
        """
        kwh: Floats = np.full((1, 1, 1), np.nan, np.float32)
        if self._slope is not None:
            kwh = self._slope * (self._today - self._usual)
        if np.isnan(kwh).any() and self._is_exporter.any():
            clear = Lags(self._sky.clear[..., self._slots]).mean(self._sky.today)
            kwh = np.where(np.isnan(kwh), self._by_clear_sky(clear), kwh)
        return kwh

    def past_clear_sky(self, weights: Floats) -> Floats:
        """Return what stands in for `past` with no irradiance, for units that have exported."""
        if self._slope is not None or not self._is_exporter.any():
            return np.zeros((1, 1, 1), np.float32)
        seen = self._sky.clear + 0 * self._kwh[self._is_exporter]
        return self._by_clear_sky(Lags(seen[..., self._slots]).mean(weights))

    def _by_clear_sky(self, clear: Floats) -> Floats:
        """Return a clear sky less the usual one, times the depth of its shape in the usual day."""
        usual, slope = self._usual_clear_sky
        kwh = np.zeros((len(self._kwh), *usual.mT.shape[1:]), np.float32).mT
        kwh[self._is_exporter] = slope[..., None] * (clear - usual)
        return kwh

    @cached_property
    def _usual_clear_sky(self) -> tuple[Floats, Floats]:
        """Each exporter's usual clear sky, and the kWh by which each W/m2 of it moves the day."""
        kwh = self._kwh[self._is_exporter]
        usual_kwh, usual = (
            zero_blanks(Lags(each).mean(self._weights)) for each in (kwh, self._sky.clear + 0 * kwh)
        )
        shape = usual - usual.mean(axis=2, keepdims=True)
        slope = np.vecdot(usual_kwh, shape) / (np.vecdot(shape, shape) + FAINT_W_M2**2)
        return usual[..., self._slots], np.minimum(slope, 0) * self.has_exported[self._is_exporter]
