"""What a forecast of an event rests on besides past events like it, in sentences for its reader."""

import numpy as np
import pandas as pd

from features.calendar import MAX_PERIODS, Calendar
from features.event_terms import DIRECTIONS, Columns, step_columns
from features.groups import GroupHistory
from training.flexibility.designs import FlexibilityFit
from training.flexibility.ranges import INPUTS, EventRequest, in_words
from training.flexibility.response_terms import PRIOR_TERMS

MIN_NOTED_SHARE = 0.01
NO_EVENTS = pd.DataFrame()


def prior_share(fit: FlexibilityFit, event: EventRequest) -> float:
    """Return the weight of the prior in this event's response, from 0 to 1.

    It is how far the response would move for each unit by which the prior's did. It is worked out
    for a flat demand, so that it is the same for every place.
    """
    if not fit.ranges.prior:
        return 0.0
    totals, steps = _flat_days(fit, event)
    names, values = fit.terms.values_kwh(steps, totals)
    values, is_prior = values[steps["overlap"] > 0], [name in PRIOR_TERMS for name in names]
    from_prior = values @ fit.model.from_prior[DIRECTIONS.index(event.direction)]
    return float(np.clip(from_prior.sum() / values[:, is_prior].sum(), 0, 1))


def prior_notes(fit: FlexibilityFit, event: EventRequest) -> list[str]:
    """Return a sentence on how much the response rests on the prior, unless it hardly does."""
    prior, past = fit.ranges.prior, fit.ranges.directions[event.direction]
    if not prior or (share := prior_share(fit, event)) < MIN_NOTED_SHARE:
        return []
    expected = fit.terms.prior_response(_flat_days(fit, event)[1], prior).max()
    own = f"{past.events or 'no'} past {in_words(event.direction)} event{'s' * (past.events != 1)}"
    note = (
        f"With {own}, the response rests {share:.0%} on the prior: "
        f"{expected:.1%} of the use of the homes that take part, from the `prior` settings."
    )
    if event.direction == "turn_up":
        note += " Their defaults for turn-up are assumed, not measured."
    return [note]


def caveats(fit: FlexibilityFit, event: EventRequest) -> list[str]:
    """Return the note on the prior, and one for each term whose effect is not known."""
    past, kind = fit.ranges.directions[event.direction], in_words(event.direction)
    notes, inputs = prior_notes(fit, event), event.inputs()
    for name, reason, _ in fit.ranges.departures(event):
        if name in ("price_per_kwh", "notice_hours") and inputs[name] > past.spans[name].high:
            notes.append(f"{reason} Past events can show no gain from the excess.")
        else:
            notes.append(f"{reason} The band is wider for that.")
    if not past.events:
        unknown = [] if "notice_hours" in inputs else ["Notice is taken to be given on the day."]
        return [*notes, "The prior is the same at any price.", *unknown]
    for name, (word, unit) in INPUTS.items():
        if (span := past.spans.get(name)) is None:
            notes.append(f"No past {kind} event records its {word}, so {word} is ignored.")
        elif span.is_fixed and inputs.get(name, span.low) in span:
            notes.append(f"The {word} of past {kind} events never varied from {span} {unit}.")
    return notes


def _flat_days(fit: FlexibilityFit, event: EventRequest) -> tuple[GroupHistory, Columns]:
    """Return a group that uses 1 kWh in each half hour of two days, and its steps in the event."""
    calendar, ones = Calendar(fit.ranges.timezone), np.ones((1, 2, MAX_PERIODS))
    first = calendar.day_of(event.start)
    totals = GroupHistory([""], first, calendar, ones, ones, np.nan * ones, ones[..., 0], NO_EVENTS)
    return totals, step_columns(
        totals, event.columns([""], calendar.timezone), fit.terms.hour_starts_at
    )
