"""Bring a source's feeds up to date, a window of days at a time, from where each left off."""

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
from pipelines.ingest.scale import RefusedFilesError, WrongScale
from storage.errors import BadInputError, FlexcastError
from storage.export import first_few
from storage.raw import Load

# Rows are gathered into few loads, but never so many that a crash loses much.
ROWS_PER_LOAD = 500_000
SECONDS_PER_LOAD = 60
MAX_CAUSES = 5


@dataclass
class PullResult:
    """The loads that a pull made, the labels of the feeds that failed by cause, and notes."""

    loads: list[Load] = field(default_factory=list)
    failures: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    notes: list[str] = field(default_factory=list)
    wrong_scale: list[WrongScale] = field(default_factory=list)


class CatchUp:
    """One pull of a source. `first` and `last` are the days that the user chose, if any."""

    def __init__(
        self, context: PullContext, name: str, first: date | None, last: date | None
    ) -> None:
        self.context, self.name, self.first, self.last = context, name, first, last
        self.today = context.now.date()
        self.state = PullState.of(context.workspace, name)
        self.result = PullResult()
        self.batch: list[tuple[Feed, pd.DataFrame]] = []
        self.loaded_at = time.monotonic()
        self.unloadable: set[Feed] = set()

    def pull(self, feeds: list[Feed]) -> PullResult:
        """Load each feed in turn. One that fails does not hold up the rest."""
        for feed in feeds:
            try:
                for first, last in self._windows(feed):
                    self._add(feed, feed.fetch(first, last), last)
            except FlexcastError as error:
                self._fail(feed, error)
        self._load_batch()
        self.result.notes = self.state.notes = self._notes()
        if not self.result.failures:
            self.state.succeeded_at = self.context.now
        self.state.save(self.context.workspace, self.name)
        return self.result

    def _windows(self, feed: Feed) -> Iterator[tuple[date, date]]:
        """Yield each window's first and last day. Stop at a failure, so as to leave no gap."""
        settings = self.context.workspace.settings
        if reached := self.state.reached.get(feed.digest):
            resume_from = reached - settings.pull.recent_days * DAY
        else:
            resume_from = self.today - settings.history_days * DAY
        first = max(self.first or resume_from, feed.earliest)
        last = min(self.last or date.max, self.today + feed.days_ahead * DAY)
        while first <= last and feed not in self.unloadable:
            following = first + feed.days_at_a_time * DAY
            yield first, min(following - DAY, last)
            first = following

    def _add(self, feed: Feed, rows: pd.DataFrame | ExportFile, last: date) -> None:
        if isinstance(rows, ExportFile):
            loads = load_export(self.context, feed.table, rows)
            self.result.loads += loads
            ends = [part.last.date() for load in loads for part in load.parts if part.last]
            if loads:
                self._advance(feed, max(ends, default=last))
                self.state.save(self.context.workspace, self.name)
        elif len(rows):
            self.batch.append((feed, rows))
            is_due = time.monotonic() - self.loaded_at > SECONDS_PER_LOAD
            if is_due or sum(len(rows) for _, rows in self.batch) >= ROWS_PER_LOAD:
                self._load_batch()

    def _load_batch(self) -> None:
        for table in dict.fromkeys(feed.table for feed, _ in self.batch):
            windows = [(feed, rows) for feed, rows in self.batch if feed.table == table]
            try:
                together = pd.concat([rows for _, rows in windows], ignore_index=True)
                self.result.loads += load_rows(self.context, table, together)
            except BadInputError as error:
                for feed in dict.fromkeys(feed for feed, _ in windows):
                    self.unloadable.add(feed)
                    self._fail(feed, error)
            else:
                for feed, rows in windows:
                    self._advance(feed, rows["ts" if "ts" in rows else "start"].max().date())
        self.state.save(self.context.workspace, self.name)
        self.batch, self.loaded_at = [], time.monotonic()

    def _advance(self, feed: Feed, day: date) -> None:
        """Move the day from which a feed resumes, unless the user's days would leave a gap."""
        reached = self.state.reached.get(feed.digest)
        if not self.last and not (self.first and reached and reached < self.first):
            self.state.reached[feed.digest] = min(day, self.today)

    def _fail(self, feed: Feed, error: FlexcastError) -> None:
        cause = str(error).replace(f"{self.context.scratch}/", "").rstrip(".")
        self.result.failures[cause].append(feed.label)
        if isinstance(error, RefusedFilesError):
            found = self.result.wrong_scale
            found += [each for each in error.wrong_scale if each not in found]

    def _notes(self) -> list[str]:
        notes = []
        for cause, labels in list(self.result.failures.items())[:MAX_CAUSES]:
            notes.append(f"Could not pull {first_few(labels)} from {self.name}: {cause}.")
        if (others := len(self.result.failures) - MAX_CAUSES) > 0:
            notes.append(f"{self.name} failed for {others:,} other causes too.")
        if notes:
            at = self.state.succeeded_at
            notes.append(
                f"Older data stands in: {self.name} was last pulled in full at {at:%F %H:%M} UTC."
                if at
                else f"{self.name} has never been pulled in full."
            )
        if quarantined := sum(load.rows_quarantined for load in self.result.loads):
            advice = "`flexcast report` says why."
            notes.append(f"Rows from {self.name} were quarantined: {quarantined:,}. {advice}")
        return notes + self.context.notes[:MAX_CAUSES]
