"""Results that are slow for a large portfolio, worked out before anyone asks for them.

Each is kept under a key of everything that it depends on, which every request makes afresh. So a
result that is out of date is never given: at worst, the request waits for a new one.
"""

import logging
import time
from contextlib import suppress
from datetime import UTC, datetime
from threading import Event, Thread

import pandas as pd

from pipelines.settle.baselines.portfolio import SettlementPortfolio
from pipelines.settle.payments.due import AmountsDue
from pipelines.settle.payments.payment_runs import RunTotals, line_rows, payment_warnings
from serving.publication import Publications, SharedCache
from storage import products
from storage.errors import BadInputError
from storage.raw import QUARANTINE, RawLake
from storage.serving.actions import count_actions
from storage.workspace import Workspace
from studies.quality_report.quarantine import Replacements, quarantine_by_cause

POLL_SECONDS, MAX_START_SECONDS = 2, 20


class Prepared:
    """The next payment run, the quarantine's causes, and the portfolio's units and events."""

    def __init__(self, publications: Publications) -> None:
        self.publications, self.serving = publications, publications.serving
        self._runs, self._causes, self._portfolios = SharedCache(2), SharedCache(1), SharedCache(1)
        self._replacements: Replacements = {}

    def next_run(self, due: AmountsDue) -> tuple[pd.DataFrame, RunTotals, list[str]]:
        """Return the next payment run's lines, totals and warnings."""

        def compute() -> tuple[pd.DataFrame, RunTotals, list[str]]:
            totals = RunTotals.of(len(due.reader.books.runs) + 1, due.lines)
            return line_rows(due.lines), totals, payment_warnings(due)

        # An erasure is counted as it begins, and rewrites these after it has the settlements.
        written = [path.stat().st_mtime for path in due.accounts.roster.marts.paths("units")]
        return self._runs.get((due.fingerprint(), *written), compute)

    def quarantine_causes(self) -> pd.DataFrame:
        """Return `quarantine_by_cause`, having read only the files that are new to it."""
        raw = RawLake(self.serving.workspace)
        # An erasure rewrites files without adding a load.
        faulty = [load for load in raw.active if load.rows_quarantined]
        files = [(load.source, (raw.folder(load) / QUARANTINE).stat().st_mtime) for load in faulty]
        key = raw.next_id, *files
        return self._causes.get(key, lambda: quarantine_by_cause(raw, self._replacements))

    def portfolio(self, workspace: Workspace) -> SettlementPortfolio:
        """Return the portfolio of the current marts, with whatever it has read of them so far."""
        fresh = SettlementPortfolio.open(workspace)
        tables = ("units", "unit_history", "participation")  # which an erasure rewrites
        paths = [path for name in tables for path in fresh.marts.paths(name)]
        paths += sorted((workspace.home / products.FOLDER).glob("*.toml"))
        files = [(path, path.stat().st_mtime) for path in paths]
        key = fresh.marts.version.number, workspace.settings.model_dump_json(), *files
        return self._portfolios.get(key, lambda: fresh)

    def prepare(self) -> None:
        """Work out the latest publication's model, and each of the results here."""
        served = self.serving.workspace
        workspace = Workspace.open(served.home, overrides=served.overrides)
        today = workspace.calendar.day_of(datetime.now(UTC))
        for result in (
            lambda: self.publications.find()[0].what_if,
            lambda: self.portfolio(workspace).is_affected,
            lambda: self.next_run(AmountsDue(workspace, today)),
            self.quarantine_causes,
        ):
            with suppress(BadInputError):  # the workspace has no such thing yet
                result()

    def keep_preparing(self) -> None:
        """Prepare now, and then in the background after each daily run and each person's action."""
        has_tried = Event()

        def watch() -> None:
            seen = None
            while True:
                try:
                    now = self.serving.published(), count_actions(self.serving)
                    if now != seen:
                        seen = now
                        self.prepare()
                except Exception as error:  # a request that meets the same fault will report it
                    logging.getLogger("flexcast.api").debug("Nothing is prepared: %s", error)
                has_tried.set()
                time.sleep(POLL_SECONDS)

        Thread(target=watch, daemon=True).start()
        has_tried.wait(MAX_START_SECONDS)
