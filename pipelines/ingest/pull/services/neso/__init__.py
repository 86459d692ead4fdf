"""NESO's Demand Flexibility Service: its auctions, the market's bids, and our events."""

from datetime import date
from functools import cached_property

import pandas as pd

from features.calendar import DAY
from pipelines.ingest.pull.faults import PullError
from pipelines.ingest.pull.feed import Feed, PullContext
from pipelines.ingest.pull.services.neso.changes import StoredEvents
from pipelines.ingest.pull.services.neso.events import (
    as_events,
    half_hours,
    undispatched,
    zone_numbers,
)
from pipelines.ingest.pull.services.neso.portal import (
    BRITAIN,
    DatastorePage,
    MarketBid,
    Portal,
    Requirement,
)
from storage.export import first_few
from storage.raw import RawLake
from storage.settings.pulls import NesoSettings
from storage.tables import AUCTIONS, MARKET_BIDS


def feeds(settings: NesoSettings, context: PullContext) -> list[Feed]:
    """Return the feeds, in an order by which an event is dispatched after its volume is loaded."""
    dfs = DfsPull(settings, context)
    tables = {
        "market_bids": dfs.market_bids,
        "auctions": dfs.auctions,
        "requirements": dfs.requirements,
        "events": dfs.events,
    }
    source = f"{settings.resource_id} {settings.bids_resource_id}"
    return [
        Feed(name, f"{name} {source}", name, how, days_ahead=31) for name, how in tables.items()
    ]


class DfsPull:
    """One pull. Each of the portal's tables is fetched once, and serves several feeds."""

    def __init__(self, settings: NesoSettings, context: PullContext) -> None:
        self.settings, self.context = settings, context
        self.portal, self.raw = Portal(context.service(settings.url)), RawLake(context.workspace)
        self.new_bids: list[pd.DataFrame] = []
        self.recently = context.now - context.workspace.settings.pull.recent_days * DAY

    def market_bids(self, first: date, last: date) -> pd.DataFrame:
        """Return every provider's bids."""
        table = self.settings.bids_resource_id
        table = table or self.portal.find("DFS Utilisation Report", "bids_resource_id")
        if not (bids := self.portal.rows(table, DatastorePage[MarketBid])):
            return pd.DataFrame()
        rows = pd.DataFrame([bid.as_row() for bid in bids])
        self.new_bids = [rows[_days(rows["ts"]).between(first, last)]]
        return self.new_bids[0]

    def auctions(self, first: date, last: date) -> pd.DataFrame:
        """Return the caps and deadlines. A half hour that has been withdrawn has a cap of zero."""
        if not (rows := [row for each in self._notices() for row in each.auction_rows()]):
            return pd.DataFrame()
        known = self.raw.latest("auctions")[AUCTIONS.schema.names]
        coming = known[known["ts"] > self.context.now].assign(cap_kw=0.0)
        # Of rows with the same key, the last counts.
        both: pd.DataFrame = pd.concat([coming, pd.DataFrame(rows)], ignore_index=True)
        return both[_days(both["ts"]).between(first, last)]

    def requirements(self, first: date, last: date) -> pd.DataFrame:
        """Return our accepted volume and price in each half hour of the `events`."""
        if not self._notices():
            return pd.DataFrame()
        events, accepted = self._changes
        return accepted[accepted["event_id"].isin(_within(events, first, last)["event_id"])]

    def events(self, first: date, last: date) -> pd.DataFrame:
        """Return the events that are ours to load."""
        known = self.raw.latest("events")
        events = _within(self._changes[0], first, last) if self._notices() else known[:0]
        bids = self._own_bids[self._own_bids["ts"] > self.recently]
        missed = undispatched(bids, [known[~known["event_id"].isin(events["event_id"])], events])
        self._note(
            "Accepted bids of yours are in no dispatched event, so no home will be called or paid "
            "for them unless you load one",
            missed["market_unit_id"] + missed["ts"].dt.strftime(" at %Y-%m-%d %H:%M UTC"),
        )
        return events if self._notices() else pd.DataFrame()

    def _notices(self) -> list[Requirement]:
        if isinstance(self._reply, PullError):
            raise self._reply
        return self._reply

    @cached_property
    def _reply(self) -> list[Requirement] | PullError:
        try:
            table = self.settings.resource_id
            table = table or self.portal.find("DFS Service Requirement", "resource_id")
            return self.portal.rows(table, DatastorePage[Requirement])
        except PullError as error:
            return error

    @cached_property
    def _changes(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The events to load, with what the provider has added to them, and their volumes."""
        places, known = self._places(), StoredEvents.read(self.raw, self.context)
        steps = half_hours(self._notices(), self._own_bids, set(places))
        events, accepted = as_events(steps, places)
        is_won = (events["status"] == "dispatched") & (events["end"] > self.recently)
        left = events["event_id"][is_won & known.is_manual(events)]
        self._note("These have accepted bids, but stay as you loaded them", left)
        events = known.changes(events, steps, self.context.now)
        is_empty = ~events["location"].isin(places.values()) & (events["zone"] > 0)
        unplaced = events["event_id"][is_empty & (events["status"] == "dispatched")]
        self._note("No unit's `zone` is the location of these dispatched events", unplaced)
        return events, accepted

    @cached_property
    def _own_bids(self) -> pd.DataFrame:
        """Return our bids, from the lake too, so that a report that is down takes none away."""
        schema, settings = MARKET_BIDS.schema, self.settings
        bids = pd.concat([self.raw.latest("market_bids")[schema.names], *self.new_bids])
        participants = [settings.participant] if settings.participant else []
        is_own = pd.Series(bool(participants or settings.unit_ids), bids.index)
        for column, names in {
            "participant": participants,
            "market_unit_id": settings.unit_ids,
        }.items():
            if names:
                spelt = bids[column].astype("str").str.lower()
                is_own &= spelt.isin([name.strip().lower() for name in names]).to_numpy()
                unseen = [name for name in names if not spelt.eq(name.strip().lower()).any()]
                self._note("No bid in NESO's report is in these names", pd.Series(unseen))
        own: pd.DataFrame = bids[is_own.to_numpy()].astype(
            {"direction": "str", "auction_id": "str"}
        )
        own = own.drop_duplicates(list(MARKET_BIDS.key), keep="last").reset_index(drop=True)
        recent = own[own["ts"] > self.recently]
        shared = recent.duplicated(["ts", "auction_id", "zone"], keep=False)
        message = "These units of yours bid in one zone, so their accepted bids are settled as one"
        self._note(message, recent["market_unit_id"][shared])
        return own

    def _places(self) -> dict[int, str]:
        """Return the portfolio's name for each of NESO's zones in which it has a unit."""
        units = self.raw.latest("units").dropna(subset="zone")
        names = units.drop_duplicates("unit_id", keep="last")["zone"].drop_duplicates()
        names = names[zone_numbers(names) > 0]
        if (is_repeated := zone_numbers(names).duplicated(keep=False)).any():
            spellings = first_few(sorted(names[is_repeated]))
            raise PullError(f"units spell one zone in several ways ({spellings}). Use one of them")
        return dict(zip(zone_numbers(names), names, strict=True))

    def _note(self, text: str, names: pd.Series) -> None:
        if len(names):
            self.context.notes.append(f"{text}: {first_few(sorted(set(names)))}.")


def _within(events: pd.DataFrame, first: date, last: date) -> pd.DataFrame:
    """Return the called events of these days, and the others up to the last, as bids come late."""
    days = _days(events["start"])
    return events[(days <= last) & ((days >= first) | (events["status"] != "called"))]


def _days(times: pd.Series) -> pd.Series:
    return pd.to_datetime(times, utc=True).dt.tz_convert(BRITAIN).dt.date
