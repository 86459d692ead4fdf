"""Close a payment run, and read one back."""

from datetime import UTC, date, datetime

import pandas as pd

from features.membership import is_among
from pipelines.payments.due import Due
from pipelines.rows import for_spreadsheets, some
from pipelines.settle.daily import summary
from pipelines.settle.settling import settle_events
from storage.books import Books, PaymentRun, who
from storage.runs import say
from storage.workspace import Workspace

LINE_COLUMNS = [
    *("payment_run", "customer_id", "unit_id", "amount", "pence"),
    *("brought_forward", "events", "adjustments", "carried", "causes"),
]
ENTRY_COLUMNS = [
    *("payment_run", "customer_id", "unit_id", "event_id", "version"),
    *("kind", "amount", "pence", "cause"),
]


def settle_due(workspace: Workspace, through: date) -> Due:
    """Bring the settlements up to date, and return what the next run would be."""
    say("settle", *summary(settle_events(workspace, last=through)))
    return Due(workspace, through)


def close(workspace: Workspace, through: date) -> PaymentRun:
    with workspace.lock("books"):
        due = settle_due(workspace, through)
        books, lines, entries = due.reader.books, due.lines, due.entries
        notes = notes_on(due)
        run = PaymentRun(
            number=len(books.runs) + 1,
            through=through,
            closed_at=datetime.now(UTC),
            closed_by=who(),
            pence=int(lines["pence"].sum()),
            events=sorted(entries["event_id"].dropna().unique()),
            versions={version.event_id: version.number for version in due.versions},
            paid_loads=due.paid_loads,
            goodwill=len(books.folders("goodwill")),
        )
        if entries.empty and books.runs:
            notes.append(f"Nothing is new since run {len(books.runs)}, which `payments show` has.")
        books.add_run(run, lines, entries, billing_text(lines))
    say("payments", f"run {run.number} is closed: {totals_text(lines)}", notes)
    return run


def notes_on(due: Due) -> list[str]:
    """What someone about to pay should know."""
    booked, marked = due.reader.books.versions, due.paid["event_id"].drop_duplicates()
    events = pd.Series([version.event_id for version in due.versions], dtype="str")
    is_old = [version.upgraded > 0 and version.event_id not in booked for version in due.versions]
    kinds = {
        "Settled before the workspace kept books, and not marked as paid "
        "(see `flexcast payments mark-paid`)": events[is_old & ~is_among(events, marked)]
        if len(events)
        else events,
        "`paid` names events that are not in this run": marked[~is_among(marked, events)],
    }
    return [f"{kind}: {some(names)}." for kind, names in kinds.items() if len(names)]


def totals_text(lines: pd.DataFrame) -> str:
    paid, carried = lines["pence"], lines["carried"]
    return (
        f"{paid.sum() / 100:,.2f} to {(paid > 0).sum():,} customers; "
        f"{-carried.sum() / 100:,.2f} overpaid to {(carried < 0).sum():,} is carried"
    )


def billing_text(lines: pd.DataFrame) -> str:
    """The CSV for a billing system: only the customers who are paid something."""
    rows = lines.loc[lines["pence"] > 0, ["payment_run", "customer_id", "unit_id", "pence"]]
    rows.insert(3, "amount", rows["pence"] / 100)
    return str(for_spreadsheets(rows).to_csv(index=False, float_format="%.2f"))


def shown_lines(lines: pd.DataFrame) -> pd.DataFrame:
    """In the currency's main unit, but for `pence`."""
    money = {name: lines[name] / 100 for name in ("brought_forward", "events", "adjustments")}
    rows = lines.assign(amount=lines["pence"] / 100, carried=lines["carried"] / 100, **money)
    return rows[LINE_COLUMNS]


def shown_entries(entries: pd.DataFrame) -> pd.DataFrame:
    rows = entries.assign(amount=entries["pence"] / 100).astype({"version": "Int64"})
    return rows.sort_values("customer_id", kind="stable")[ENTRY_COLUMNS]


def run_rows(books: Books) -> pd.DataFrame:
    """A row for each closed run."""
    rows = [
        (run.number, run.through, run.closed_at, run.closed_by, run.pence / 100, run.pence)
        for run in books.runs
    ]
    columns = ["payment_run", "through", "closed_at", "closed_by", "amount", "pence"]
    return pd.DataFrame(rows, columns=columns)
