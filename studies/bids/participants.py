"""Which homes will take part: those that have opted in, and those that are likely to."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow.dataset as ds

from features.arrays import Bools, Floats, Ints
from features.calendar import DAY, HOUR
from features.membership import in_places, is_among, with_enrolment
from pipelines.forecast.outlook import HOURS_LEFT
from pipelines.forecast.what_if import PORTFOLIO, RefusedError
from studies.bids.days import BidDay, in_any_place
from studies.bids.overlaps import OverlappingEvent, find_overlaps
from studies.bids.request import BidRequest


class ParticipantShares(NamedTuple):
    """The participants' share of a location, on each sample path."""

    homes: Floats  # path x 1
    energy: Floats  # path x half hour: of the forecast
    baseline: Floats  # path x half hour, or path x 1: of the operator's baseline


class HomeWeights(NamedTuple):
    """The weight of each of a day's `units` in a bid, from 0 to 1."""

    now: Floats
    on_joining: Floats  # what is added if it joins later

    def among(self, is_chosen: Bools) -> "HomeWeights":
        return HomeWeights(self.now * is_chosen, self.on_joining * is_chosen)

    def others(self) -> "HomeWeights":
        return HomeWeights(1 - self.now, -self.on_joining)


@dataclass(frozen=True)
class Participants:
    """The homes that take part in a bid in some places.

    For privacy, a group of fewer than `min_homes` is taken to be of average homes.
    """

    request: BidRequest
    day: BidDay
    places: list[str]
    now: datetime
    min_homes: float

    @cached_property
    def _listed(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The loaded events that the bid is for, and their rows of `participation`."""
        event_id, marts = self.request.event_id, self.day.marts
        if event_id and marts is None:
            raise RefusedError("event_id", "This workspace holds totals alone, and no events.")
        events = self.day.events if event_id else self.day.events_in(self.places)
        if marts is None or (events := events[self.request.is_for(events)]).empty:
            return events, pd.DataFrame()
        answers = marts.table("participation", ds.field("event_id").isin(list(events["event_id"])))
        return with_enrolment(events, answers), answers[~answers["is_late"]]

    @cached_property
    def _past(self) -> pd.DataFrame:
        if self.day.run.has("opt_ins"):
            return self.day.run.load("opt_ins")
        return pd.DataFrame({"is_opt_in": np.zeros(0, bool), "joined": []})

    @cached_property
    def _unlisted_enrolment(self) -> str:
        """How homes join where no event is loaded: as requested, or else as they usually do."""
        is_usual = 2 * self._past["is_opt_in"].sum() > len(self._past)
        return self.request.enrolment or ("opt_in" if is_usual else "opt_out")

    @cached_property
    def _enrolments(self) -> set[str]:
        events, cells = self._listed[0], self.day.cells
        found = set(events["enrolment"].fillna("opt_out"))
        is_unlisted = in_any_place(cells, self.places) & ~in_any_place(cells, events["location"])
        if not found or (is_unlisted.any() and not self.request.event_id):
            found.add(self._unlisted_enrolment)
        return found

    @property
    def enrolment(self) -> str:
        """How the homes join. A mixture counts as opt-out, which promises less."""
        return "opt_in" if self._enrolments == {"opt_in"} else "opt_out"

    @cached_property
    def _invited(self) -> HomeWeights:
        """The homes that take part or may yet join, before overlapping events are counted."""
        (events, answers), units = self._listed, self.day.units
        is_in, may_join = self.day.is_in_any(events), np.zeros(len(units), bool)
        if len(events):
            is_asked = in_any_place(units, events["location"][events["enrolment"] == "opt_in"])
            may_join = is_asked & ~is_among(units["unit_id"], answers["unit_id"])
        if not self.request.event_id:
            is_unlisted = ~in_any_place(units, events["location"])
            is_in = is_in | (is_unlisted & (self._unlisted_enrolment == "opt_out"))
            may_join = may_join | is_unlisted
        return HomeWeights(1.0 * is_in, 1.0 * (may_join & ~is_in)).among(
            in_any_place(units, self.places)
        )

    def involved(self) -> list[str]:
        """Return the places in which some home takes part or may yet join."""
        is_invited = np.any(self._invited, axis=0)
        units = self.day.units[is_invited]
        is_in = in_places(units, self.places).any(axis=1)
        is_in |= (np.array(self.places) == PORTFOLIO) & (len(units) > 0)
        return list(compress(self.places, is_in))

    @cached_property
    def overlaps(self) -> list[OverlappingEvent]:
        """The other events that have some of these homes."""
        found = find_overlaps(self.request, self.day)
        return [each for each in found if np.any(self._invited.among(each.is_in | each.is_billed))]

    @cached_property
    def weights(self) -> HomeWeights:
        """The invited homes, without those whose payment settlement would hold."""
        return self._invited.among(
            ~np.any([overlap.is_left_out for overlap in self.overlaps], axis=0)
        )

    @cached_property
    def counted(self) -> HomeWeights | None:
        """The homes whose meters the operator adds up, if that includes some that stay out."""
        product, locations = self.request.product, self._listed[0]["location"]
        is_everyone = self.enrolment == "opt_out" and not self._is_by_home
        if is_everyone or not (product and product.counts_every_home):
            return None
        units = self.day.units
        is_counted = in_any_place(units, locations if self.request.event_id else self.places)
        is_counted &= ~np.any([overlap.is_lost for overlap in self.overlaps], axis=0)
        return HomeWeights(1.0 * is_counted, 0.0 * is_counted)

    def is_available(self, devices: pd.DataFrame, places: list[str]) -> Bools:
        """Return whether each device, by `unit_id` and `home_id`, is in this event and no other.

        A battery's charge can be sold once, so any other turn-down on the day counts.
        """
        units, answers, events = self.day.units, self._listed[1], self.day.events
        is_free = ~np.any([overlap.is_in | overlap.is_billed for overlap in self.overlaps], axis=0)
        start, end = (self.day.run.workspace.calendar.at(self.day.day + n * DAY) for n in (0, 1))
        is_other = (events["start_ts"] < end) & (events["end_ts"] > start)
        is_other &= (events["direction"] == "turn_down") & ~self.request.is_for(events)
        is_free = is_free & ~self.day.is_in_any(events[is_other])
        ids = units["unit_id"][(self.weights.now > 0) & is_free & in_any_place(units, places)]
        is_in = is_among(devices["home_id"], ids) | is_among(devices["unit_id"], ids)
        if len(answers):
            is_in &= ~is_among(devices["unit_id"], answers["unit_id"][answers["is_withdrawn"]])
        return is_in

    @property
    def is_all_held(self) -> bool:
        return bool(self.overlaps) and not np.any(self.weights)

    @cached_property
    def _is_by_home(self) -> bool:
        """Whether only some homes take part. If all do, no home's baseline has to be read."""
        is_listed = self._enrolments != {"opt_out"} or not self._listed[1].empty
        return bool(
            self.overlaps or (len(self._listed[0]) and (is_listed or self.request.event_id))
        )

    @cached_property
    def joining(self) -> Floats:
        """Equally likely shares of the undecided homes that go on to join.

        Each past opt-in event gives one. The prior counts as one more, until answers come: it
        does not say how late homes join.
        """
        past, (events, answers) = self._past[self._past["is_opt_in"]], self._listed
        hours = (self.request.event.start - self.now) / HOUR
        if len(events) and hours <= 0:
            return np.zeros(0)
        joined = np.array(past["joined"].tolist()).reshape(-1, len(HOURS_LEFT))
        if answers.empty:
            prior = self.day.run.workspace.settings.prior.joining_shares()
            return np.append(prior, joined[:, 0].repeat(len(prior)))
        early = joined[:, np.searchsorted(HOURS_LEFT, hours, "right") - 1]
        return np.asarray((joined[:, 0] - early) / np.maximum(1 - early, 1e-9))

    def shares(
        self,
        day: BidDay,
        rows: Ints,
        periods: Ints,
        paths: int,
        unit_kwh: pd.Series | None,
        weights: HomeWeights | None = None,
    ) -> ParticipantShares:
        """Return the bid's homes' share of the places in `rows`, or that of other `weights`.

        `unit_kwh` is each unit's baseline, for a method that ignores readings. Each path takes one
        of the `joining` rates, and draws the number that join from a binomial distribution.
        """
        homes = day.published.features.totals.homes[rows].sum()
        is_opt_in = float(self.enrolment == "opt_in")
        by_homes = by_energy = by_baseline = np.array([[1 - is_opt_in], [is_opt_in]])
        undecided = round(homes * is_opt_in)
        if self._is_by_home or weights:
            (units, kwh), places = self.day.unit_baselines, np.array(day.published.places)[rows]
            is_here = in_places(units, list(places)).any(axis=0)
            is_counted = np.array(weights or self.weights)[:, is_here].astype(np.float32)
            undecided = round(units["homes"].mul(self.weights.on_joining * is_here).sum())

            def parts(values: Floats) -> Floats:
                sizes = np.abs(values[is_here]) + 1e-9
                return np.asarray(is_counted @ sizes / sizes.sum(axis=0))

            by_homes = by_energy = by_baseline = parts(units[["homes"]].to_numpy(float))
            # The published total less these two groups would reveal the use of the third.
            now, later = (homes * by_homes[:, 0]).round()
            sizes = np.array(
                [min(now, now + later), abs(later), round(homes) - max(now, now + later)]
            )
            if ((sizes == 0) | (sizes >= self.min_homes)).all():
                by_energy = by_baseline = parts(kwh[:, day.slots[periods]])
                if unit_kwh is not None and len(unit_kwh):
                    own_kwh = unit_kwh.reindex(units["unit_id"]).fillna(0)
                    by_baseline = parts(own_kwh.to_numpy()[:, None])
        rng = np.random.default_rng(0)
        chances = rng.choice(self.joining if len(self.joining) else [0.0], (paths, 1))
        joins = rng.binomial(undecided, chances) / max(undecided, 1)
        by_each = by_homes, by_energy, by_baseline
        return ParticipantShares(*((each[0] + joins * each[1]).clip(0) for each in by_each))

    @property
    def notes(self) -> list[str]:
        """Notes on which homes the bid counts, unless it counts them all."""
        names, notes = ", ".join(self._listed[0]["event_id"]), []
        if self._is_by_home:
            units = self.day.units
            homes = units["homes"].to_numpy() * in_any_place(units, self.places)
            if names:
                counts = f"{homes @ self.weights.now:,.0f} of {homes.sum():,.0f}"
                notes.append(f"It is for the homes that take part, going by {names}: {counts}.")
            notes += self.overlap_notes
            if self.min_homes:
                notes.append("Where privacy requires it, they are taken to be average homes.")
        if self.counted:
            notes.append("Homes that stay out count too, at their usual use (counts_every_home).")
        if len(self._enrolments) > 1:
            notes.append(
                "Only some of the homes must opt in, so all are taken to respond as in an opt-out "
                "event. A bid for each place apart may be larger."
            )
        elif self.request.enrolment not in (None, self.enrolment):
            notes.append(f"The enrolment is that of {names}, which is {self.enrolment}.")
        return notes + [self._joining_note] * ("opt_in" in self._enrolments)

    @property
    def overlap_notes(self) -> list[str]:
        homes = self.day.units["homes"].to_numpy() * np.any(self._invited, axis=0)
        return [note for overlap in self.overlaps for note in overlap.notes(homes)]

    @property
    def _joining_note(self) -> str:
        events, has_answers = self._past["is_opt_in"].sum(), not self._listed[1].empty
        if not len(self.joining):
            has_begun = self.request.event.start <= self.now
            why = "the window has begun" if has_begun else "no past event shows how late they join"
            return f"Homes must opt in, and none that has not is counted on, since {why}."
        sources = [f"{events} past events"] * bool(events) + ["prior.joining"] * (not has_answers)
        return (
            f"Homes must opt in. Going by {' and '.join(sources)}, "
            f"{self.joining.mean():.0%} of those that have not answered are counted on."
        )
