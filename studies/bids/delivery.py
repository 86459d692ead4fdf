"""Sample paths of what the homes of a bid would deliver."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property, partial

import numpy as np
import pandas as pd

from features.arrays import Floats
from features.calendar import DAY, HALF_HOUR, HOUR
from features.devices.cycles import EV
from features.membership import UNASSIGNED
from pipelines.forecast.what_if import RefusedError, WhatIf
from pipelines.inputs import ForecastInputs
from studies.bids import rules
from studies.bids.batteries import (
    CarPlans,
    added_kwh,
    added_paths_kwh,
    battery_offers,
    offered_batteries,
)
from studies.bids.days import BidBaseline, BidDay
from studies.bids.live import LiveReadings
from studies.bids.participants import Participants
from studies.bids.paths import PartPaths, WindowPart, joined_kwh, total_use_kwh
from studies.bids.prices import operators_price
from studies.bids.request import BidRequest
from studies.bids.stacked import SharedHomes, StackedClaim
from training.flexibility.distribution import GroupForecast
from training.flexibility.ranges import EventRequest


@dataclass(frozen=True)
class DeliveryPaths:
    """One location's equally likely sample paths, in kWh as path x half hour.

    Delivery is positive the way that was asked. Path k is the same outcome at every reward.
    """

    location: str
    starts: pd.DatetimeIndex
    kwh: Floats  # as the operator measures it
    customer_kwh: Floats  # net, on the customers' baseline, less what a stacked event pays for
    use_kwh: Floats  # path: the participants' usual use over the time that this event pays for


@dataclass(frozen=True)
class Bidder:
    """Makes the sample paths and the notes for one bid request.

    For privacy, it uses no readings or forecasts of a group of fewer than `min_homes` homes.
    It assumes one enrolment and one price for all locations, so call `split` first.
    """

    request: BidRequest
    days: list[BidDay]  # each of `window_days`
    min_homes: float = 0
    now: datetime = field(default_factory=partial(datetime.now, UTC))

    def delivery_paths(self, price_per_kwh: float | None = None) -> list[DeliveryPaths]:
        """Return each location's delivery at this reward to customers, or else the request's."""
        event, product, is_floored = self.event, self.request.product, self._is_floored
        self._check_rules()
        if price_per_kwh is not None:
            event = replace(event, price_per_kwh=price_per_kwh)
        forecasts = self._forecasts(event)
        starts = pd.date_range(event.start, event.end, freq=HALF_HOUR, inclusive="left", unit="us")
        starts = starts.tz_convert(UTC)
        past, deliveries = self.what_if.fit.ranges.directions[event.direction].prices, []
        typical = past.typical if past else np.inf
        reward = typical if event.price_per_kwh is None else event.price_per_kwh
        for location, parts in self._paths.items():
            kwh = customer_kwh = joined_kwh(parts, forecasts, self._customers)
            if product:
                counted = self._counted[location]
                kwh = joined_kwh(counted, forecasts, self._operators, is_floored=is_floored)
            for stacked in self._stacked[location]:
                kwh = kwh - stacked.lost_kwh(forecasts, self._operators, is_floored=is_floored)
                kwh = kwh.clip(0) if is_floored else kwh
            for offers, each_kwh in self._storage(location, reward):
                stored_kwh = added_paths_kwh(offers, each_kwh, len(kwh))
                kwh, customer_kwh = kwh + stored_kwh, customer_kwh + stored_kwh
                kwh = kwh.clip(0) if is_floored else kwh
            use_kwh = total_use_kwh(parts, self._customers)
            for shared in self._shared[location]:
                if (paid_there := shared.paid_there(starts, reward)).any():
                    shared_kwh = joined_kwh(shared.parts, forecasts, self._customers)
                    customer_kwh = customer_kwh - paid_there * shared_kwh
                    use_kwh -= paid_there.mean() * total_use_kwh(shared.parts, self._customers)
            deliveries.append(DeliveryPaths(location, starts, kwh, customer_kwh, use_kwh))
        return deliveries

    @property
    def what_if(self) -> WhatIf:
        """The model of the window's first day."""
        return self.days[0].what_if

    def split(self) -> list["Bidder"]:
        """Return a bidder for each set of locations that have the same events and price.

        The request is refused if settlement would hold every one of its homes.
        """
        request, day = self.request, self.days[0]
        alike: dict[object, list[str]] = defaultdict(list)
        for places in self.locations.values():
            events = day.events_in(places)
            price_notes = operators_price(request, day, places)[1] if request.product else []
            alike[(*events["event_id"][request.is_for(events)], *price_notes)] += places
        bidders = [replace(self, request=replace(request, places=(*p,))) for p in alike.values()]
        bidders = bidders if len(bidders) > 1 else [self]
        if all(each._participants.is_all_held for each in bidders):
            why = [note for each in bidders for note in each._participants.overlap_notes]
            raise RefusedError("product", " ".join(["No home is free for this bid.", *why]))
        return bidders

    @cached_property
    def places(self) -> list[str]:
        """The request's places, or else the default ones. An event keeps those with its homes."""
        request, day = self.request, self.days[0]
        names = list(dict.fromkeys(request.places)) or self._default_places
        if not request.event_id:
            return names
        if involved := Participants(request, day, names, self.now, self.min_homes).involved():
            return involved
        message = f"No home in {', '.join(names)} is in {request.event_id}, or may join it."
        raise RefusedError("location", message)

    @property
    def _default_places(self) -> list[str]:
        day, names = self.days[0], self.what_if.groups
        called_in = day.events["location"][day.events["event_id"] == self.request.event_id].dropna()
        level = rules.default_level(self.request.product, day.cells, next(iter(called_in), None))
        if level != "gsp_group":
            names = sorted(set(day.cells[level]) - {UNASSIGNED})
        return [n for n in names if all(n in day.what_if.places_with_baseline for day in self.days)]

    @cached_property
    def locations(self) -> dict[str, list[str]]:
        """The places that add up to each location that bids."""
        if not self.request.together or len(self.places) == 1:
            return {place: [place] for place in self.places}
        if not set(self.places) <= set(self.what_if.groups):
            raise RefusedError("location", "Only GSP Groups can bid together: others may overlap.")
        return {"+".join(self.places): self.places}

    @property
    def notes(self) -> list[str]:
        """The caveats that go with the bid."""
        request, last, product = self.request, self.days[-1], self.request.product
        # Under a product's rules, or with an event of its own, a bid replaces no other event.
        replaces = not (product or request.event_id) or last.marts is None
        notes = [
            note
            for day in self.days
            for note in day.what_if.notes(self.event, request.confidence, replaces=replaces)
        ]
        notes += self._participants.notes + self._check_rules()
        if (hours := self.event.notice_hours) != request.event.notice_hours:
            notes.append(f"Homes are taken to get {hours:g} h of notice, the time that is left.")
        if batteries := self._batteries.values():
            count, kwh = sum(len(o) for o, _ in batteries), sum(k.sum() for _, k in batteries)
            notes.append(f"Batteries that must be dispatched: {count:,}, which add {kwh:,.1f} kWh.")
        if count := sum(
            (offers["asset_class"] == EV).sum() for offers in self._storage_offers.values()
        ):
            notes.append(
                f"Cars that may export: {count:,}. They add what pays at the reward, and only if "
                "each is planned at plug-in, with its departure and its need, after dispatch."
            )
        if self._storage_needs and len(battery_offers(last.run)):
            notes.append(
                "Batteries and exporting cars count only for what they did in past events. To "
                f"count what more they could add, the bid needs {self._storage_needs}."
            )
        if last.lead_days:
            since = f"It looks ahead from the publication of {last.published.day}"
            notes.append(f"{since}, with no later weather or readings. Its band is wider for that.")
        for live in (part.live for part in self._parts if part.live):
            notes.append(
                f"It uses readings loaded since the publication, to {live.until:%F %H:%M} UTC."
            )
        if product:
            how = "floored for each meter" if self._is_floored else "net"
            notes.append(
                f"Delivery is {how}, on the {product.baseline} baseline ({product.title})."
            )
        if product and (stored := self._operators[0].stored):
            groups, lead_days = len(self.what_if.groups), self.days[0].lead_days
            if lacking := stored.lacking_homes[:groups, lead_days].sum():
                which = "Homes that have no such baseline, and so deliver nothing"
                notes.append(f"{which}: {lacking:,.0f}.")
        if unbuilt := ", ".join(self.days[0].unbuilt_tables):
            notes.append(f"The latest {unbuilt} are not in the marts yet, so the bid lacks them.")
        return list(dict.fromkeys(notes))

    def _forecasts(self, event: EventRequest) -> list[GroupForecast]:
        return [day.what_if.forecast_request(event, self.places) for day in self.days]

    def _check_rules(self) -> list[str]:
        """Refuse a request that breaks the product's rules, and return notes on those rules."""
        if (product := self.request.product) is None:
            return []
        notes = rules.check_window(product, self.request.event, self.now, self.days[0].lead_days)
        locations = list(self.locations.values())
        return notes + rules.check_places(product, self.days[0].cells, locations)

    @cached_property
    def _participants(self) -> Participants:
        return Participants(self.request, self.days[0], self.places, self.now, self.min_homes)

    @cached_property
    def event(self) -> EventRequest:
        """The request's event. Homes not yet called can have no more notice than is left."""
        event = replace(self.request.event, is_opt_in=self._participants.enrolment == "opt_in")
        past = self.what_if.fit.ranges.directions[event.direction].spans.get("notice_hours")
        hours_left = (event.start - self.now) / HOUR
        is_short = 0 <= hours_left < (past.typical if past else DAY / HOUR)
        if is_short and event.notice_hours is None and not self.request.event_id:
            return replace(event, notice_hours=round(hours_left, 1))
        return event

    @cached_property
    def _is_floored(self) -> bool:
        product = self.request.product
        return product is not None and product.is_floored(self._participants.enrolment)

    @cached_property
    def _counted(self) -> dict[str, list[PartPaths]]:
        """Each location's paths, with all the homes that the operator counts."""
        if (counted := self._participants.counted) is None:
            return self._paths
        return {at: [replace(p, counted=counted) for p in each] for at, each in self._paths.items()}

    @cached_property
    def _shared(self) -> dict[str, list[SharedHomes]]:
        paths = self._paths.items() if self._participants.overlaps else []
        return defaultdict(list, {at: list(SharedHomes.of(parts)) for at, parts in paths})

    @cached_property
    def _customers(self) -> list[BidBaseline]:
        return [day.baseline(self.request.event.direction) for day in self.days]

    @cached_property
    def _operators(self) -> list[BidBaseline]:
        direction, product = self.request.event.direction, self.request.product
        method = product.baseline if product else None
        return [day.baseline(direction, method, is_floored=self._is_floored) for day in self.days]

    @property
    def _storage_needs(self) -> str | None:
        """What a turn-down lacks for the offers of batteries and exporting cars to count."""
        if self.event.direction != "turn_down":
            return None
        if self.days[0].lead_days or len(self.days) > 1:
            return "a window within a published day, since their offers cover no other"
        return "a key with the scope `homes`" if self.min_homes else None

    @cached_property
    def _storage_offers(self) -> dict[str, pd.DataFrame]:
        """The offers of each location's batteries and exporting cars that count in the window."""
        day = self.days[0]
        if self._storage_needs or self.event.direction != "turn_down" or day.marts is None:
            return {}
        if (offers := offered_batteries(day.run, day.day, self._parts[0].periods)).empty:
            return {}
        is_available = self._participants.is_available
        return {
            name: offers[is_available(offers, places)] for name, places in self.locations.items()
        }

    @cached_property
    def _batteries(self) -> dict[str, tuple[pd.DataFrame, Floats]]:
        """Each location's batteries, and what they add as battery x half hour of the window."""
        return {
            name: (own, added_kwh(own, self._parts[0].periods))
            for name, offers in self._storage_offers.items()
            if len(own := offers[offers["asset_class"] != EV])
        }

    @cached_property
    def _car_plans(self) -> CarPlans:
        day, workspace = self.days[0], self.days[0].run.workspace
        assert day.marts is not None  # or there would be no offers
        return CarPlans(workspace, ForecastInputs(day.marts, workspace.settings, day.day))

    def _storage(self, location: str, reward: float) -> Iterator[tuple[pd.DataFrame, Floats]]:
        """Yield a location's batteries and then its exporting cars, with the kWh that each adds."""
        if location in self._batteries:
            yield self._batteries[location]
        offers = self._storage_offers.get(location)
        if offers is not None and len(cars := offers[offers["asset_class"] == EV]):
            periods, reward = self._parts[0].periods, np.nan_to_num(reward, posinf=0)
            yield cars, self._car_plans.added_kwh(cars, periods, reward)

    @cached_property
    def _stacked(self) -> dict[str, list[StackedClaim]]:
        """Each location's part in the events whose operators are served before this one."""
        found: dict[str, list[StackedClaim]] = defaultdict(list)
        for overlap in self._participants.overlaps:
            if claim := overlap.claim:
                event = replace(self.event, is_opt_in=claim.is_opt_in, price_per_kwh=None)
                forecasts = self._forecasts(event)
                baselines = [day.baseline(event.direction, claim.baseline) for day in self.days]
                for name, places in self.locations.items():
                    parts = self._paths[name]
                    found[name] += [
                        StackedClaim(claim, overlap, places, parts, forecasts, baselines)
                    ]
        return found

    @cached_property
    def _parts(self) -> list[WindowPart]:
        event, product, parts = self.request.event, self.request.product, []
        for day in self.days:
            model, live, errors_kwh = day.what_if, None, None
            shift_kwh = np.zeros(model.baseline_kwh.shape)
            if day.lead_days:
                usual_kwh, errors_kwh = day.ahead("usual_kwh")
                median_kwh = model.forecast_events(model.planned[:0]).median_kwh
                shift_kwh = usual_kwh - median_kwh[:, 0, : len(day.slots)]
            # An adjusted baseline follows the day's readings itself, so they foretell no delivery.
            method = product.baseline if product else day.customers_method
            if self.min_homes < np.inf and not method.endswith("-adjusted"):
                live = LiveReadings.read(day, event.start - HOUR)
            background = model.forecast_events(model.planned[~model.overlaps(event)])
            periods = day.periods(event.start, event.end)
            parts.append(WindowPart(day, periods, background, live, shift_kwh, errors_kwh))
        return parts

    @cached_property
    def _paths(self) -> dict[str, list[PartPaths]]:
        errors = [part.errors_kwh for part in self._parts if part.errors_kwh is not None]
        origins = min((each.shape[1] for each in errors), default=0)
        calibration = self.what_if.fit.calibration

        def paths(places: list[str], position: int) -> PartPaths:
            part = self._parts[position]
            rows = np.concatenate([part.day.what_if.members(place) for place in places])
            return PartPaths(part, rows, self._participants, calibration, position, origins)

        positions = range(len(self.days))
        return {
            name: [paths(places, n) for n in positions] for name, places in self.locations.items()
        }
