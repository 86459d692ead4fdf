"""From half-hourly readings to scores."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Ints
from features.flexiscore.filling import fill_gaps
from features.flexiscore.fourier import WEEK_DAYS, fourier_model
from features.flexiscore.method import FlexiScoreParameters, PeakWindow
from features.flexiscore.spikes import find_spikes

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
    modes: Ints  # home


def days_needed(method: FlexiScoreParameters, days: int) -> int:
    """At least half of the period, so that the model rests on more readings than draws."""
    return max(method.min_days, WEEK_DAYS, -(-days // 2))


def analyse(half_hours_kwh: Floats, method: FlexiScoreParameters) -> SpikeAnalysis:
    """Takes home x day x 48 clock slots, with NaN for whatever was not metered."""
    homes, days, _ = half_hours_kwh.shape
    shape = (homes, days, method.steps_per_day)
    is_gap = np.isnan(half_hours_kwh)
    is_observed = is_gap.sum(axis=2) <= MAX_GAPS_IN_A_DAY
    has_enough = is_observed.sum(axis=1) >= days_needed(method, days)

    kwh = _summed(half_hours_kwh, method)
    is_metered = np.isfinite(kwh)
    model_kwh, spike_kwh = np.full(shape, np.nan, np.float32), np.zeros(shape, np.float32)
    modes = np.zeros(homes, int)
    if scored := int(has_enough.sum()):
        filled = _summed(fill_gaps(half_hours_kwh[has_enough], method.burn_in, method.seed), method)
        model, modes[has_enough] = fourier_model(filled, method.max_autocorrelated_pct)
        counts = (is_metered & is_observed[:, :, None])[has_enough].reshape(scored, -1)
        spikes = find_spikes((filled - model).reshape(scored, -1), counts, method)
        kwh[has_enough], model_kwh[has_enough] = filled, model
        spike_kwh[has_enough] = spikes.reshape(filled.shape)
    return SpikeAnalysis(method, kwh, model_kwh, spike_kwh, is_metered, is_observed, modes)


def tally(analysis: SpikeAnalysis, window: PeakWindow | None = None) -> pd.DataFrame:
    """A row for each home: `flexiscore` is `spiky_days` over `observed_days`, or has a `reason`.

    In a window, only its own spikes count, and only days on which all of it was metered.
    """
    is_observed, spike_kwh = analysis.is_observed, analysis.spike_kwh
    if window and window != PeakWindow():
        is_inside = window.steps(analysis.method.step_minutes)
        is_observed = is_observed & analysis.is_metered[:, :, is_inside].all(axis=2)
        spike_kwh = spike_kwh[:, :, is_inside]
    largest_kwh = spike_kwh.max(axis=2) * is_observed
    observed, spiky = is_observed.sum(axis=1), np.count_nonzero(largest_kwh, axis=1)
    days = is_observed.shape[1]
    needed = days_needed(analysis.method, days)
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


def _summed(half_hours_kwh: Floats, method: FlexiScoreParameters) -> Floats:
    slots = method.step_minutes // 30
    return np.asarray(sum(half_hours_kwh[:, :, slot::slots] for slot in range(slots)))
