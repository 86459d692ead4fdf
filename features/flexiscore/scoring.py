"""Score homes from their half-hourly readings.

The method is that of "FlexiScore: Identifying Energy Supply Points with Flexible Electricity
Consumption": F = days with a spike / days observed.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats
from features.calendar import PERIOD_MINUTES
from features.flexiscore.parameters import ClockWindow, FlexiScoreParameters
from features.flexiscore.routine import WEEK_DAYS, fill_gaps, fourier_model

MAX_GAPS_IN_A_DAY = 4  # half hours


@dataclass(frozen=True)
class SpikeAnalysis:
    """Arrays of home x day x step. A home with too few days has no model and no spikes."""

    method: FlexiScoreParameters
    kwh: Floats
    model_kwh: Floats
    spike_kwh: Floats
    is_metered: Bools
    is_observed: Bools  # home x day


def min_scored_days(method: FlexiScoreParameters, days: int) -> int:
    """Return the observed days that a score needs: half or more, so readings outnumber draws."""
    return max(method.min_days, WEEK_DAYS, -(-days // 2))


def analyse_spikes(half_hours_kwh: Floats, method: FlexiScoreParameters) -> SpikeAnalysis:
    """Return the routine load and spikes, from home x day x clock slot with NaN in the gaps."""
    is_gap = np.isnan(half_hours_kwh)
    is_observed = is_gap.sum(axis=2) <= MAX_GAPS_IN_A_DAY
    has_enough = is_observed.sum(axis=1) >= min_scored_days(method, is_gap.shape[1])

    kwh = _summed(half_hours_kwh, method)
    is_metered = np.isfinite(kwh)
    model_kwh, spike_kwh = np.full(kwh.shape, np.nan, np.float32), np.zeros(kwh.shape, np.float32)
    if scored := int(has_enough.sum()):
        filled = _summed(fill_gaps(half_hours_kwh[has_enough], method.burn_in, method.seed), method)
        model = fourier_model(filled, method.max_autocorrelated_pct)
        is_counted = (is_metered & is_observed[:, :, None])[has_enough].reshape(scored, -1)
        spikes = find_spikes((filled - model).reshape(scored, -1), is_counted, method)
        kwh[has_enough], model_kwh[has_enough] = filled, model
        spike_kwh[has_enough] = spikes.reshape(filled.shape)
    return SpikeAnalysis(method, kwh, model_kwh, spike_kwh, is_metered, is_observed)


def flexiscores(analysis: SpikeAnalysis, window: ClockWindow | None = None) -> pd.DataFrame:
    """Return a row for each home, with its `flexiscore` or else the `reason` why it has none.

    In a window, only its own spikes count, and only days on which all of it was metered.
    """
    is_observed, spike_kwh = analysis.is_observed, analysis.spike_kwh
    if window and window != ClockWindow():
        is_inside = window.steps(analysis.method.step_minutes)
        is_observed = is_observed & analysis.is_metered[:, :, is_inside].all(axis=2)
        spike_kwh = spike_kwh[:, :, is_inside]
    largest_kwh = spike_kwh.max(axis=2) * is_observed
    observed, spiky = is_observed.sum(axis=1), np.count_nonzero(largest_kwh, axis=1)
    days = is_observed.shape[1]
    needed = min_scored_days(analysis.method, days)
    rows = pd.DataFrame(
        {
            "flexiscore": spiky / observed.clip(1),
            "spiky_days": pd.array(spiky, "Int64"),
            "observed_days": observed,
            "mean_spike_kwh": largest_kwh.sum(axis=1) / np.where(spiky > 0, spiky, np.nan),
        }
    )
    is_short = observed < needed
    rows.loc[is_short, ["flexiscore", "spiky_days", "mean_spike_kwh"]] = np.nan
    reason = "metered on " + rows["observed_days"].astype("str") + f" of {days} days"
    return rows.assign(reason=(reason + f"; a score needs {needed}").where(is_short))


def find_spikes(residual_kwh: Floats, is_metered: Bools, method: FlexiScoreParameters) -> Floats:
    """Return home x step: the size in kWh of each jump in the residual that is a spike, or 0.

    A rising edge is placed at the first high step and a falling edge at the last. A filled step
    is never a spike. Of neighbouring spikes the stronger is kept, or else the earlier.
    """
    excess = np.maximum(residual_kwh, 0)
    if method.edge == "rising":
        edges = np.diff(excess, axis=1, prepend=np.float32(0))
    else:
        edges = -np.diff(excess, axis=1, append=np.float32(0))
    sizes = np.where(is_metered & (edges > method.threshold_kwh), edges, 0)

    is_weaker = np.zeros(sizes.shape, bool)
    for distance in range(1, max(method.neighbour_minutes // method.step_minutes, 1) + 1):
        earlier, later = sizes[:, :-distance], sizes[:, distance:]
        is_weaker[:, :-distance] |= earlier < later
        is_weaker[:, distance:] |= later <= earlier
    return np.where(is_weaker, 0, sizes)


def _summed(half_hours_kwh: Floats, method: FlexiScoreParameters) -> Floats:
    slots = method.step_minutes // PERIOD_MINUTES
    return np.asarray(sum(half_hours_kwh[:, :, slot::slots] for slot in range(slots)))
