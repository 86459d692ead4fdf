"""How far a substation's highest peak may pass that of its buddies, from monitored substations."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import stats

from features.arrays import Floats, Ints
from training.substations.buddying import PeakAndMean, ProfilePool, buddy
from training.substations.gam import TAIL
from training.substations.key_features import whole_days

NEIGHBOURS = 20
HELD_OUT_SHARE = 1 / 3
# Between the errors in the daily peak and in the buddies' shape, since unusual homes cause both.
ERROR_CORRELATION = 0.5


@dataclass(frozen=True)
class PeakErrors:
    """Buddies each monitored substation on the earlier days, and scores it on the later ones."""

    pool: ProfilePool
    metered_kwh: list[Floats]  # each monitored substation's day x clock slot, on the pool's days
    customers: Ints
    weight: float
    seed: int
    _errors: dict[int, float] = field(default_factory=dict, init=False)

    def cautious_ratio(self, customers: int, daily_peak_ratio: float) -> float:
        """Return the multiple of its buddies' highest peak that a substation passes once in 20.

        `daily_peak_ratio` is the top of its daily peak's 90% interval, over the prediction. The
        result is NaN if that is, or if no monitored substation can be buddied.
        """
        if math.isnan(daily_peak_ratio):
            return math.nan
        errors: list[float] = []
        for row in np.argsort(np.abs(np.log(self.customers / customers)), kind="stable"):
            if row not in self._errors:
                self._errors[row] = self._log_error(row)
            errors += [self._errors[row]] * math.isfinite(self._errors[row])
            if len(errors) == NEIGHBOURS:
                break
        if not errors:
            return math.nan
        # The spread is taken about zero, since the pool's bias may have the other sign elsewhere.
        shape = stats.t.isf(TAIL, len(errors)) * np.sqrt(np.mean(np.square(errors)))
        level = math.log(daily_peak_ratio)
        return math.exp(math.sqrt(level**2 + shape**2 + 2 * ERROR_CORRELATION * level * shape))

    def _log_error(self, row: int) -> float:
        """Return the log of the held-out days' highest peak over its estimate, or NaN."""
        kwh = self.metered_kwh[row]
        cut = round((1 - HELD_OUT_SHARE) * len(kwh))
        seen, is_read = kwh[:cut][whole_days(kwh[:cut])], np.isfinite(kwh[cut:])
        if not len(seen) or not (kwh[cut:] > 0).any():
            return math.nan
        target = PeakAndMean(np.nanmax(seen, axis=1).mean(), float(np.nanmean(seen)), self.weight)
        try:
            earlier = ProfilePool(self.pool.kwh[:, :cut])
            assignment, _ = buddy(earlier, int(self.customers[row]), target, self.seed)
            return math.log(np.nanmax(kwh[cut:]) / self.pool.total(assignment)[cut:][is_read].max())
        except ValueError:  # the pool is too small for its homes, or they only export
            return math.nan
