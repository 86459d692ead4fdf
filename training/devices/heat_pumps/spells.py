"""Check heat pumps' offers against what real rooms did in the spells when the pumps were off."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

STANDBY_KWH = 0.04  # in a half hour
# A spell tests an offer only if it used this share of the delay that the offer allows.
MIN_SHARE = 0.5


def spell_scores(offers: pd.DataFrame) -> dict[str, float]:
    """Return how many spells tested the offers, and how far rooms fell from their usual course.

    `offers` are rows of `heat_pump_offers`, with the day's `slice_real_kwh` and `slice_real_c`.
    """
    spells = [spell for _, offer in offers.iterrows() for spell in _spells(offer)]
    fall_c, allowed_c = np.reshape(spells, (-1, 2)).T
    if not spells:
        return {"off_spells": 0}
    return {
        "off_spells": len(spells),
        "off_spells_in_band_pct": 100 * float(np.mean(fall_c <= allowed_c)),
        "off_spell_median_fall_c": float(np.median(fall_c)),
        "off_spell_worst_fall_c": float(fall_c.max()),
    }


def _spells(offer: pd.Series) -> Iterator[tuple[float, float]]:
    """Yield each spell's real and allowed fall, at the last moment that the offer allows it."""
    is_off = offer["slice_real_kwh"] < STANDBY_KWH
    departure_c = offer["slice_real_c"] - offer["slice_usual_c"]
    heating_kwh = np.subtract(offer["slice_usual_kwh"], offer["slice_min_kwh"])
    behind_kwh = np.subtract(offer["slice_state_max_kwh"], offer["slice_state_min_kwh"])
    for first in np.flatnonzero(is_off[1:] & ~is_off[:-1]) + 1:
        missed_kwh = heating_kwh[first:].cumsum()
        is_allowed = is_off[first:] & (missed_kwh <= behind_kwh[first:] + 1e-9)
        length = np.logical_and.accumulate(is_allowed).sum()
        if length and missed_kwh[length - 1] >= MIN_SHARE * offer["shift_kwh"]:
            last = first + length - 1
            if np.isfinite(fall_c := departure_c[first - 1] - departure_c[last]):
                yield fall_c, offer["slice_fall_c"][last]
