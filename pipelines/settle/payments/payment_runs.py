"""Close a payment run, and read one back."""

from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Self

import pandas as pd

from features.membership import is_among
from market.settlement.ledger import CUSTOMER_CORRECTED, PAID_BEFORE
from pipelines.settle.daily import summarise
from pipelines.settle.doubts import OVERPRICED
from pipelines.settle.notes import id_notes
from pipelines.settle.payments.due import AmountsDue
from pipelines.settle.payments.unsettled import record_settling
from pipelines.settle.versions import settle_events
from storage.books import Books, PaymentRun
from storage.errors import BadInputError, ChangedError
from storage.export import for_spreadsheets
from storage.runs import log_progress
from storage.serving.actions import record_action
from storage.users import current_user
from storage.workspace import Workspace

LINE_COLUMNS = [
    *("payment_run", "customer_id", "unit_id", "amount", "pence"),
    *("brought_forward", "events", "adjustments", "carried", "causes"),
]
ENTRY_COLUMNS = [
    *("payment_run", "customer_id", "unit_id", "event_id", "version"),
    *("kind", "amount", "pence", "cause"),
]


@dataclass(frozen=True)
class RunTotals:
    """What a payment run comes to: its number, its sum, and how many customers it pays."""

    payment_run: int
    pence: int
    customers: int

    @classmethod
    def of(cls, number: int, lines: pd.DataFrame) -> Self:
        return cls(number, int(lines["pence"].sum()), int((lines["pence"] > 0).sum()))

    def __str__(self) -> str:
        return f"run {self.payment_run}, of {self.pence / 100:,.2f} to {self.customers:,} customers"


def settle_due(workspace: Workspace, through: date) -> AmountsDue:
    """Bring the settlements up to date, and return what the next run would be."""
    with record_settling(workspace):
        log_progress("settle", *summarise(settle_events(workspace, last=through)))
    return AmountsDue(workspace, through)


def close(workspace: Workspace, through: date, shown: RunTotals | None = None) -> PaymentRun:
    """Settle the events that ended by `through`, and record the next payment run for good.

    If the person was `shown` its totals, it is closed only if it still has them.
    """
    through = min(through, workspace.calendar.day_of(datetime.now(UTC)))
    with workspace.lock("books"):
        due = settle_due(workspace, through)
        if faults := _paid_faults(due):
            raise BadInputError(
                f"{' '.join(faults)} Those payments would be made again, so nothing was closed. "
                "Take the file back with `flexcast unload`, and load it mended."
            )
        books, lines, entries = due.reader.books, due.lines, due.entries
        totals, notes = RunTotals.of(len(books.runs) + 1, lines), payment_warnings(due)
        if shown and shown.payment_run <= len(books.runs):
            raise ChangedError(f"Payment run {shown.payment_run} has been closed already.")
        if shown and shown != totals:
            raise ChangedError(f"Nothing was closed. You were shown {shown}. It is now {totals}.")
        run = PaymentRun(
            number=totals.payment_run,
            through=through,
            closed_at=datetime.now(UTC),
            closed_by=current_user(),
            pence=totals.pence,
            events=sorted(entries["event_id"].dropna().unique()),
            versions={version.event_id: version.number for version in due.versions},
            paid_loads=due.paid_loads,
            goodwill=len(books.folders("goodwill")),
        )
        if entries.empty and books.runs:
            notes.append(f"Nothing is new since run {len(books.runs)}, which `payments show` has.")
        books.add_run(run, lines, entries, billing_text(lines))
    record_action(workspace, "closed", f"payment run {run.number}", totals_text(lines))
    log_progress("payments", f"run {run.number} is closed: {totals_text(lines)}", notes)
    return run


def payment_warnings(due: AmountsDue) -> list[str]:
    """Return the warnings that someone about to close a run should read."""
    entries, known = due.entries, {*due.reader.books.versions, *due.paid["event_id"].unique()}
    old = [v.event_id for v in due.versions if v.upgraded and v.event_id not in known]
    moved = entries["unit_id"][(entries["cause"] == CUSTOMER_CORRECTED) & (entries["pence"] < 0)]
    unmarked = entries["unit_id"][(entries["kind"] == PAID_BEFORE) & (entries["pence"] > 0)]
    ids_by_heading = {
        OVERPRICED: pd.Series(due.overpriced),
        "Settled before the workspace kept books, and not marked as paid "
        "(see `flexcast payments mark-paid`)": pd.Series(old),
        "Paid before to another customer, who now carries it as an overpayment": moved,
        "Paid again, as `paid` no longer has what an earlier run deducted": unmarked,
    }
    return id_notes(ids_by_heading) + _paid_faults(due)


def _paid_faults(due: AmountsDue) -> list[str]:
    """Return a note for each way in which `paid` fails to say what was paid to whom."""
    if not (loads := due.raw.loads_of("paid")):
        return []
    roster, sent = due.accounts.roster, due.raw.rows("paid")
    settled = pd.Series([version.event_id for version in due.versions], dtype="str")
    known_events = pd.concat([settled, roster.all_events["event_id"]])
    units, events = due.paid["unit_id"], due.paid["event_id"]
    repeated = sent["unit_id"][sent.duplicated(["load_id", "event_id", "unit_id"])]
    quarantined = [load.source for load in loads if load.rows_quarantined]
    ids_by_heading = {
        "`paid` names unknown units": units[~is_among(units, roster.units["unit_id"])],
        "`paid` names unknown events": events[~is_among(events, known_events)],
        "A file of `paid` has several rows for one event of": repeated,
        "Rows of `paid` are quarantined, in": pd.Series(quarantined),
    }
    return id_notes(ids_by_heading)


def totals_text(lines: pd.DataFrame) -> str:
    """Return one line on what a run's lines pay and carry."""
    paid, carried = lines["pence"], lines["carried"]
    return (
        f"{paid.sum() / 100:,.2f}; customers paid: {(paid > 0).sum():,}; "
        f"overpayments carried: {-carried.sum() / 100:,.2f}"
    )


def billing_text(lines: pd.DataFrame) -> str:
    """Return the CSV for a billing system, of the customers who are paid something."""
    rows = lines.loc[lines["pence"] > 0, ["payment_run", "customer_id", "unit_id", "pence"]]
    rows.insert(3, "amount", rows["pence"] / 100)
    return str(for_spreadsheets(rows).to_csv(index=False, float_format="%.2f"))


def line_rows(lines: pd.DataFrame) -> pd.DataFrame:
    """Return a run's lines for printing, in the currency's main unit except for `pence`."""
    sums = ("brought_forward", "events", "adjustments", "carried")
    money = {name: lines[name] / 100 for name in sums}
    return lines.assign(amount=lines["pence"] / 100, **money)[LINE_COLUMNS]


def entry_rows(entries: pd.DataFrame) -> pd.DataFrame:
    """Return ledger entries for printing, in order of customer."""
    rows = entries.assign(amount=entries["pence"] / 100).astype({"version": "Int64"})
    return rows.sort_values("customer_id", kind="stable")[ENTRY_COLUMNS]


def payment_run_rows(books: Books) -> pd.DataFrame:
    """Return a row for each closed payment run."""
    rows = [
        (run.number, run.through, run.closed_at, run.closed_by, run.pence / 100, run.pence)
        for run in books.runs
    ]
    columns = ["payment_run", "through", "closed_at", "closed_by", "amount", "pence"]
    return pd.DataFrame(rows, columns=columns)
