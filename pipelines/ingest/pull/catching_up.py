"""Bring a source's feeds up to date, a window of days at a time, from where each left off."""

import hashlib
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date

import pandas as pd

from features.calendar import DAY
from pipelines.ingest.pull.feed import ExportFile, Feed, PullContext
from pipelines.ingest.pull.loading import load_export, load_rows
from pipelines.ingest.pull.state import PullState
from storage.errors import BadInputError, FlexcastError
from storage.raw import Load

# Rows are gathered into few loads, but never so many that a crash loses much.
ROWS_PER_LOAD = 500_000
SECONDS_PER_LOAD = 60
CAUSES_NAMED = 5


@dataclass
class PullResult:
    """`failures` holds the labels of the feeds that failed, by cause."""

    loads: list[Load] = field(default_factory=list)
    failures: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    notes: list[str] = field(default_factory=list)


class CatchUp:
    def __init__(
        self, context: PullContext, name: str, first: date | None, last: date | None
    ) -> None:
        self.context, self.name, self.first, self.last = context, name, first, last
        self.today = context.now.date()
        self.state = PullState.of(context.workspace, name)
        self.pulled = PullResult()
        self.gathered: list[tuple[Feed, pd.DataFrame]] = []
        self.loaded_at = time.monotonic()
        self.unloadable: set[Feed] = set()

    def run(self, feeds: list[Feed]) -> PullResult:
        for feed in feeds:
            try:
                for first, last in self._windows(feed):
                    self._take(feed, feed.fetch(first, last), last)
            except FlexcastError as error:
                self._fail(feed, error)
        self._load_gathered()

        state = self.state
        self.pulled.notes = state.notes = self._notes()
        state.tried_at = self.context.now
        if not self.pulled.failures:
            state.succeeded_at = self.context.now
        state.save(self.context.workspace, self.name)
        return self.pulled

    def _windows(self, feed: Feed) -> Iterator[tuple[date, date]]:
        """They end at the first failure, so that no later window can hide a hole."""
        first = max(self.first or self._resumption(feed), feed.earliest)
        last = min(self.last or date.max, self.today + feed.days_ahead * DAY)
        while first <= last and feed not in self.unloadable:
            following = first + feed.days_at_a_time * DAY
            yield first, min(following - DAY, last)
            first = following

    def _resumption(self, feed: Feed) -> date:
        settings = self.context.workspace.settings
        if reached := self.state.reached.get(_key(feed)):
            return reached - settings.pull.recent_days * DAY
        return self.today - settings.history_days * DAY

    def _take(self, feed: Feed, rows: pd.DataFrame | ExportFile, last: date) -> None:
        if isinstance(rows, ExportFile):
            loads = load_export(self.context, feed.table, rows)
            self.pulled.loads += loads
            ends = [part.last.date() for load in loads for part in load.parts if part.last]
            if loads:
                self._reach(feed, max(ends, default=last))
                self.state.save(self.context.workspace, self.name)
        elif len(rows):
            self.gathered.append((feed, rows))
            is_due = time.monotonic() - self.loaded_at > SECONDS_PER_LOAD
            if is_due or sum(len(rows) for _, rows in self.gathered) >= ROWS_PER_LOAD:
                self._load_gathered()

    def _load_gathered(self) -> None:
        for table in dict.fromkeys(feed.table for feed, _ in self.gathered):
            windows = [(feed, rows) for feed, rows in self.gathered if feed.table == table]
            try:
                together = pd.concat([rows for _, rows in windows], ignore_index=True)
                self.pulled.loads += load_rows(self.context, table, together)
            except BadInputError as error:
                for feed in dict.fromkeys(feed for feed, _ in windows):
                    self.unloadable.add(feed)
                    self._fail(feed, error)
            else:
                for feed, rows in windows:
                    self._reach(feed, rows["ts" if "ts" in rows else "start"].max().date())
        self.state.save(self.context.workspace, self.name)
        self.gathered, self.loaded_at = [], time.monotonic()

    def _reach(self, feed: Feed, day: date) -> None:
        """Days that the user chose move the mark only if they leave no hole behind it."""
        reached = self.state.reached.get(_key(feed))
        if not self.last and not (self.first and reached and reached < self.first):
            self.state.reached[_key(feed)] = min(day, self.today)

    def _fail(self, feed: Feed, error: FlexcastError) -> None:
        cause = str(error).replace(f"{self.context.scratch}/", "").rstrip(".")
        self.pulled.failures[cause].append(feed.label)

    def _notes(self) -> list[str]:
        notes = []
        for cause, labels in list(self.pulled.failures.items())[:CAUSES_NAMED]:
            more = f" and {len(labels) - 3:,} more" if len(labels) > 3 else ""
            notes.append(f"Could not pull {', '.join(labels[:3])}{more} from {self.name}: {cause}.")
        if (others := len(self.pulled.failures) - CAUSES_NAMED) > 0:
            notes.append(f"{self.name} failed for {others:,} other causes too.")
        if notes:
            at = self.state.succeeded_at
            notes.append(
                f"Older data stands in: {self.name} was last pulled in full at {at:%F %H:%M} UTC."
                if at
                else f"{self.name} has never been pulled in full."
            )
        if quarantined := sum(load.rows_quarantined for load in self.pulled.loads):
            notes.append(
                f"Rows from {self.name} were quarantined: {quarantined:,}. "
                "`flexcast report` says why."
            )
        return notes + self.context.notes[:CAUSES_NAMED]


def _key(feed: Feed) -> str:
    return hashlib.sha256(feed.identity.encode()).hexdigest()[:16]
