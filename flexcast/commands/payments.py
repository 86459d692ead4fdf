"""`flexcast payments` and `flexcast statement`."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexcast.commands.options import AsFormat, Format, Home, open_workspace, parse_day, sandboxed

if TYPE_CHECKING:
    import pandas as pd

    from pipelines.settle.payments.due import AmountsDue


class PaymentRows(StrEnum):
    CUSTOMER = "customer"
    ENTRY = "entry"


THROUGH = typer.Option(
    parser=parse_day, metavar="YYYY-MM-DD", help="Events that ended by this local day."
)
Through = Annotated[date, THROUGH]
RowsBy = Annotated[
    PaymentRows, typer.Option(help="An entry is one event, adjustment or goodwill payment.")
]
Billing = Annotated[
    Path | None, typer.Option(metavar="FILE.csv", help="Also write the billing file here.")
]
Events = Annotated[list[str] | None, typer.Option("--event", metavar="ID", help="It may repeat.")]
Units = Annotated[list[str] | None, typer.Option("--unit", metavar="ID", help="It may repeat.")]
Reason = Annotated[str | None, typer.Option(help="Part of the reason, such as `dead`.")]
Everything = Annotated[bool, typer.Option("--all", help="Every held payment.")]
Note = Annotated[str, typer.Option(help="Why. It is kept in the books, and customers may see it.")]


def close(
    through: Through,
    out: Billing = None,
    by: RowsBy = PaymentRows.CUSTOMER,
    as_format: AsFormat = Format.TABLE,
    home: Home = None,
) -> None:
    """Settle what is due, and close the next payment run, which then never changes."""
    from pipelines.settle.payments import payment_runs
    from storage.errors import BadInputError

    if out is not None and (out.exists() or not out.parent.is_dir()):
        raise BadInputError(
            f"--out {out} must be a new file in a folder that exists, so nothing was closed. "
            "`flexcast payments show --run N --out FILE` writes an earlier run's file again."
        )
    show(payment_runs.close(open_workspace(), through).number, out, by, as_format)


def show(
    run: Annotated[int | None, typer.Option(help="Without it, the runs are listed.")] = None,
    out: Billing = None,
    by: RowsBy = PaymentRows.CUSTOMER,
    as_format: AsFormat = Format.TABLE,
    home: Home = None,
) -> None:
    """A closed payment run, as it was."""
    from flexcast.commands.output import print_rows, write_out
    from pipelines.settle.payments.payment_runs import run_rows
    from storage.books import BILLING, Books
    from storage.runs import log_progress

    if run is None and out is not None:
        raise typer.BadParameter("name the run too, with --run.", param_hint="--out")
    books = Books(open_workspace(builds=False))
    if run is None:
        print_rows(run_rows(books), as_format)
        return
    rows = books.rows("lines" if by == PaymentRows.CUSTOMER else "entries", [run])
    billing = books.run_folder(run) / BILLING
    if out is not None:
        write_out(out, billing.read_text(encoding="utf-8"))
    log_progress("payments", f"the billing file of run {run} is {out or billing}")
    _print(rows, by, as_format)


def due(
    through: Annotated[date | None, THROUGH] = None,
    by: RowsBy = PaymentRows.CUSTOMER,
    as_format: AsFormat = Format.TABLE,
    home: Home = None,
) -> None:
    """What the next run would pay. Nothing is written."""
    from pipelines.settle.payments.payment_runs import notes_on, totals_text
    from storage.runs import log_progress

    with _due(through) as found:
        log_progress("payments", f"due: {totals_text(found.lines)}", notes_on(found))
        _print(found.lines if by == PaymentRows.CUSTOMER else found.entries, by, as_format)


def held(
    events: Events = None,
    units: Units = None,
    reason: Reason = None,
    decided: Annotated[
        bool, typer.Option("--decided", help="List the decisions that were made instead.")
    ] = False,
    through: Annotated[date | None, THROUGH] = None,
    as_format: AsFormat = Format.TABLE,
    home: Home = None,
) -> None:
    """The payments in doubt, which are neither paid nor lost. Nothing is written."""
    from flexcast.commands.output import print_rows
    from pipelines.settle.payments.decisions import picked
    from storage.books import Books

    if decided:
        rows = Books(open_workspace(builds=False)).decisions
    else:
        with _due(through) as found:
            rows = found.held().drop(columns="note")
    print_rows(picked(rows, events or [], units or [], reason), as_format)


def release(
    note: Note,
    events: Events = None,
    units: Units = None,
    reason: Reason = None,
    everything: Everything = False,
    as_format: AsFormat = Format.TABLE,
    home: Home = None,
) -> None:
    """Pay held payments in the next run, as they were measured."""
    _decide("released", note, events or [], units or [], reason, everything, as_format)


def refuse(
    note: Note,
    events: Events = None,
    units: Units = None,
    reason: Reason = None,
    everything: Everything = False,
    as_format: AsFormat = Format.TABLE,
    home: Home = None,
) -> None:
    """Pay nothing for held payments."""
    _decide("refused", note, events or [], units or [], reason, everything, as_format)


def goodwill(
    units: Annotated[list[str], typer.Option("--unit", metavar="ID", help="It may repeat.")],
    amount: Annotated[str, typer.Option(metavar="2.50", help="For each unit. Minus takes back.")],
    note: Note,
    customer: Annotated[str | None, typer.Option(metavar="ID", help="An earlier tenant.")] = None,
    as_format: AsFormat = Format.TABLE,
    home: Home = None,
) -> None:
    """Add a sum to a customer's next payment."""
    from flexcast.commands.output import print_rows
    from pipelines.settle.payments.decisions import add_goodwill

    print_rows(add_goodwill(open_workspace(), units, amount, note, customer), as_format)


def mark_paid(
    through: Through,
    method: Annotated[
        str | None, typer.Option(help="If you paid on another method than the settings'.")
    ] = None,
    as_format: AsFormat = Format.TABLE,
    home: Home = None,
) -> None:
    """Record what you paid before you kept books here, so that no run pays it again."""
    from flexcast.commands.output import print_rows
    from pipelines.settle.payments import decisions
    from storage.runs import log_progress

    rows = decisions.mark_paid(open_workspace(), through, method)
    undo = "`flexcast loads` lists it as a load of `paid`, which `flexcast unload` takes back."
    log_progress("payments", f"{rows['amount'].sum():,.2f} is marked as paid", [undo])
    print_rows(rows, as_format)


def statement(
    unit: Annotated[str | None, typer.Option(metavar="ID", help="Its latest customer's.")] = None,
    customer: Annotated[str | None, typer.Option(metavar="ID")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a page.")] = None,
    home: Home = None,
) -> None:
    """One customer's events and payments, in plain words. Nothing is written to the workspace."""
    from flexcast.commands.output import CONTROL, write_out
    from studies.statement.statement import statement_of
    from studies.statement.wording import as_html, as_text

    if unit is None and customer is None:
        raise typer.BadParameter("name a unit, or a customer with --customer.", param_hint="--unit")
    with _due(None) as found:
        account = statement_of(found, unit, customer)
    if out is not None:
        write_out(out, as_html(account))
    for line in as_text(account):
        typer.echo(CONTROL.sub(" ", line))


@contextmanager
def _due(through: date | None) -> Iterator["AmountsDue"]:
    from pipelines.settle.payments.payment_runs import settle_due

    with sandboxed() as workspace:
        yield settle_due(workspace, through or date.max)


def _decide(
    decision: str,
    note: str,
    events: list[str],
    units: list[str],
    reason: str | None,
    everything: bool,
    as_format: Format,
) -> None:
    from flexcast.commands.output import print_rows
    from pipelines.settle.payments.decisions import decide
    from storage.errors import BadInputError
    from storage.runs import log_progress

    if everything == bool(events or units or reason):
        raise BadInputError("Choose the payments with --event, --unit and --reason, or else --all.")
    rows = decide(open_workspace(), decision, note, events, units, reason)
    paid = rows["paid"].sum() if decision == "refused" else 0
    notes = [f"{paid:,.2f} of it was paid already, and will come out of later earnings."]
    line = f"{decision}: {len(rows):,}, which earned {rows['earned'].sum():,.2f}"
    log_progress("payments", line, notes if paid else [])
    print_rows(rows, as_format)


def _print(rows: "pd.DataFrame", by: PaymentRows, as_format: Format) -> None:
    from flexcast.commands.output import print_rows
    from pipelines.settle.payments.payment_runs import shown_entries, shown_lines

    rows = shown_lines(rows) if by == PaymentRows.CUSTOMER else shown_entries(rows)
    print_rows(rows.drop(columns="pence") if as_format == Format.TABLE else rows, as_format)
