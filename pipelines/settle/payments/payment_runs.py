"""Close a payment run, and read one back."""

from datetime import UTC, date, datetime

import pandas as pd

from features.membership import is_among
from market.settlement.ledger import NEW_CUSTOMER
from pipelines.settle.daily import summary
from pipelines.settle.payments.due import UNMARKED, AmountsDue
from pipelines.settle.versions import settle_events
from storage.books import Books, PaymentRun, who
from storage.errors import BadInputError
from storage.export import for_spreadsheets, some
from storage.raw import RawLake
from storage.runs import log_progress
from storage.workspace import Workspace

LINE_COLUMNS = [
    *("payment_run", "customer_id", "unit_id", "amount", "pence"),
    *("brought_forward", "events", "adjustments", "carried", "causes"),
]
ENTRY_COLUMNS = [
    *("payment_run", "customer_id", "unit_id", "event_id", "version"),
    *("kind", "amount", "pence", "cause"),
]


def settle_due(workspace: Workspace, through: date) -> AmountsDue:
    """Bring the settlements up to date, and return what the next run would be."""
    log_progress("settle", *summary(settle_events(workspace, last=through)))
    return AmountsDue(workspace, through)


def close(workspace: Workspace, through: date) -> PaymentRun:
    through = min(through, workspace.calendar.day_of(datetime.now(UTC)))
    with workspace.lock("books"):
        due = settle_due(workspace, through)
        if faults := paid_faults(due):
            raise BadInputError(
                f"{' '.join(faults)} Those payments would be made again, so nothing was closed. "
                "Take the file back with `flexcast unload`, and load it mended."
            )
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
    log_progress("payments", f"run {run.number} is closed: {totals_text(lines)}", notes)
    return run


def notes_on(due: AmountsDue) -> list[str]:
    """What someone about to pay should know."""
    booked, marked = due.reader.books.versions, due.paid["event_id"].drop_duplicates()
    events = pd.Series([version.event_id for version in due.versions], dtype="str")
    is_old = [version.upgraded > 0 and version.event_id not in booked for version in due.versions]
    entries = due.entries
    moved = entries["unit_id"][(entries["cause"] == NEW_CUSTOMER) & (entries["pence"] < 0)]
    unmarked = entries["unit_id"][entries["cause"] == UNMARKED]
    kinds = {
        "Settled before the workspace kept books, and not marked as paid "
        "(see `flexcast payments mark-paid`)": events[is_old & ~is_among(events, marked)]
        if len(events)
        else events,
        "Paid before to another customer, who now carries it as an overpayment": moved,
        "Paid again, as `paid` no longer has what an earlier run deducted": unmarked,
    }
    return _listed(kinds) + paid_faults(due)


def paid_faults(due: AmountsDue) -> list[str]:
    """The rows of `paid` that do not say what was paid to whom."""
    raw = RawLake(due.workspace)
    if not (loads := raw.of("paid")):
        return []
    paid, events = due.paid, pd.Series([version.event_id for version in due.versions], dtype="str")
    events = pd.concat([events, due.roster.all_events["event_id"]])
    sent = raw.rows("paid")
    kinds = {
        "`paid` names unknown units": paid["unit_id"][
            ~is_among(paid["unit_id"], due.roster.units["unit_id"])
        ],
        "`paid` names unknown events": paid["event_id"][~is_among(paid["event_id"], events)],
        "A file of `paid` has several rows for one event of": sent["unit_id"][
            sent.duplicated(["load_id", "event_id", "unit_id"])
        ],
        "Rows of `paid` are quarantined, in": pd.Series(
            [load.source for load in loads if load.rows_quarantined]
        ),
    }
    return _listed(kinds)


def _listed(kinds: dict[str, pd.Series]) -> list[str]:
    return [f"{kind}: {some(ids.drop_duplicates())}." for kind, ids in kinds.items() if len(ids)]


def totals_text(lines: pd.DataFrame) -> str:
    paid, carried = lines["pence"], lines["carried"]
    return (
        f"{paid.sum() / 100:,.2f}; customers paid: {(paid > 0).sum():,}; "
        f"overpayments carried: {-carried.sum() / 100:,.2f}"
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
