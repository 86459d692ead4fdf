"""`flexcast payments` and `flexcast statement`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import BadParameter, Option, echo

from flexcast.commands.options import AsFormat, HomeOnly, WorkspaceOptions, day_option
from flexcast.commands.output import Format, log_progress, print_rows, printable, write_out
from storage.errors import BadInputError

if TYPE_CHECKING:
    import pandas as pd

    from pipelines.settle.payments.due import AmountsDue

THROUGH = day_option("--through", "Take the events that ended by this local day.")
UNIT = Option("--unit", metavar="ID", help="A unit whose payment it is; it may repeat.")
REASON = Option(help="Part of the reason for the hold, such as dead.")
RowsBy = Annotated[
    Literal["customer", "entry"],
    Option(help="Print a row for each customer, or for each event, adjustment and goodwill sum."),
]
Billing = Annotated[Path | None, Option(metavar="FILE.csv", help="Write the billing file here.")]
Note = Annotated[str, Option(help="The reason, which is kept in the books and customers may see.")]


@dataclass(frozen=True, kw_only=True)
class HeldOptions:
    """The options that choose among held payments."""

    events: Annotated[
        list[str] | None, Option("--event", metavar="ID", help="An event's id; it may repeat.")
    ] = None
    units: Annotated[list[str] | None, UNIT] = None
    reason: Annotated[str | None, REASON] = None


@dataclass(frozen=True, kw_only=True)
class DecisionOptions(HeldOptions):
    """The options of a decision on held payments."""

    everything: Annotated[bool, Option("--all", help="Choose every held payment.")] = False
    note: Note


def due(
    options: HomeOnly,
    through: Annotated[date | None, THROUGH] = None,
    by: RowsBy = "customer",
    as_format: AsFormat = "table",
) -> None:
    """Print what the next payment run would pay, without writing anything."""
    from pipelines.settle.payments.payment_runs import payment_warnings, totals_text

    with _amounts_due(options, through) as amounts:
        log_progress("payments", f"due: {totals_text(amounts.lines)}", payment_warnings(amounts))
        _print_payments(amounts.lines if by == "customer" else amounts.entries, by, as_format)


def close(
    options: HomeOnly,
    through: Annotated[date, THROUGH],
    out: Billing = None,
    by: RowsBy = "customer",
    as_format: AsFormat = "table",
) -> None:
    """Settle what is due, and close the next payment run, which then never changes."""
    from pipelines.settle.payments import payment_runs

    if out is not None and (out.exists() or not out.parent.is_dir()):
        raise BadInputError(
            f"--out {out} must be a new file in a folder that exists, so nothing was closed. "
            "`flexcast payments show --run N --out FILE` writes an earlier run's file again."
        )
    show(options, payment_runs.close(options.open(), through).number, out, by, as_format)


def show(
    options: HomeOnly,
    run: Annotated[int | None, Option(help="The number of the payment run to print.")] = None,
    out: Billing = None,
    by: RowsBy = "customer",
    as_format: AsFormat = "table",
) -> None:
    """List the closed payment runs, or print one as it was closed."""
    from pipelines.settle.payments.payment_runs import payment_run_rows
    from storage.books import BILLING, Books

    if run is None and out is not None:
        raise BadParameter("name the run too, with --run.", param_hint="--out")
    books = Books(options.open(build=False))
    if run is None:
        print_rows(payment_run_rows(books), as_format)
        return
    rows = books.rows("lines" if by == "customer" else "entries", [run])
    billing = books.run_folder(run) / BILLING
    if out is not None:
        write_out(out, books.billing(run))
    log_progress("payments", f"the billing file of run {run} is {out or billing}")
    _print_payments(rows, by, as_format)


def held(
    chosen: HeldOptions,
    options: HomeOnly,
    decided: Annotated[bool, Option("--decided", help="List past decisions instead.")] = False,
    through: Annotated[date | None, THROUGH] = None,
    as_format: AsFormat = "table",
) -> None:
    """List the held payments, which are neither paid nor lost, without writing anything."""
    from pipelines.settle.payments.decisions import filter_payments
    from storage.books import Books

    if decided:
        rows = Books(options.open(build=False)).decisions
    else:
        with _amounts_due(options, through) as amounts:
            rows = amounts.held().drop(columns="note")
    rows = filter_payments(rows, chosen.events or [], chosen.units or [], chosen.reason)
    print_rows(rows, as_format)


def release(chosen: DecisionOptions, options: HomeOnly, as_format: AsFormat = "table") -> None:
    """Pay held payments in the next payment run, as they were measured."""
    print_rows(_decide("released", chosen, options), as_format)


def refuse(chosen: DecisionOptions, options: HomeOnly, as_format: AsFormat = "table") -> None:
    """Pay nothing for held payments."""
    print_rows(_decide("refused", chosen, options), as_format)


def goodwill(
    options: HomeOnly,
    units: Annotated[list[str], UNIT],
    amount: Annotated[
        str, Option(metavar="2.50", help="The sum for each unit; a negative one takes it back.")
    ],
    note: Note,
    customer: Annotated[str | None, Option(metavar="ID", help="An earlier tenant to pay.")] = None,
    as_format: AsFormat = "table",
) -> None:
    """Add a sum to a customer's next payment."""
    from pipelines.settle.payments.decisions import add_goodwill

    print_rows(add_goodwill(options.open(), units, amount, note, customer), as_format)


def mark_paid(
    options: HomeOnly,
    through: Annotated[date, THROUGH],
    method: Annotated[
        str | None, Option(help="The baseline method that you paid on, by default the settings'.")
    ] = None,
    as_format: AsFormat = "table",
) -> None:
    """Record what you paid before you kept books here, so that no run pays it again."""
    from pipelines.settle.payments import decisions

    rows = decisions.mark_paid(options.open(), through, method)
    undo = "`flexcast loads` lists it as a load of `paid`, which `flexcast unload` takes back."
    log_progress("payments", f"{rows['amount'].sum():,.2f} is marked as paid", [undo])
    print_rows(rows, as_format)


def statement(
    options: HomeOnly,
    unit: Annotated[str | None, Option(metavar="ID", help="A unit, for its latest tenant.")] = None,
    customer: Annotated[str | None, Option(metavar="ID", help="The customer's id.")] = None,
    out: Annotated[Path | None, Option(metavar="FILE.html", help="Also write a web page.")] = None,
    as_settled: Annotated[
        bool, Option("--as-settled", help="Use the settlements as they are, which is quicker.")
    ] = False,
) -> None:
    """Print one customer's events and payments in plain words, without changing the workspace."""
    from pipelines.settle.payments.unsettled import unsettled_notes
    from storage.serving.publications import ServingDatabase
    from studies.statement.statement import build_statement
    from studies.statement.wording import as_html, as_text

    if unit is None and customer is None:
        raise BadParameter("name a unit, or a customer with --customer.", param_hint="--unit")
    if as_settled:
        account = build_statement(options.open(build=False), unit, customer)
        notes = unsettled_notes(account.due, ServingDatabase(account.workspace))
        log_progress("statement", "this is as last settled", notes)
    else:
        with _amounts_due(options, None) as amounts:
            account = build_statement(amounts.workspace, unit, customer)
    if out is not None:
        write_out(out, as_html(account))
    for line in as_text(account):
        echo(printable(line))


@contextmanager
def _amounts_due(options: WorkspaceOptions, through: date | None) -> Iterator["AmountsDue"]:
    from pipelines.settle.payments.payment_runs import settle_due

    with options.sandbox() as workspace:
        yield settle_due(workspace, through or date.max)


def _decide(decision: str, chosen: DecisionOptions, options: WorkspaceOptions) -> "pd.DataFrame":
    from pipelines.settle.payments.decisions import decide

    events, units = chosen.events or [], chosen.units or []
    if chosen.everything == bool(events or units or chosen.reason):
        raise BadInputError("Choose the payments with --event, --unit and --reason, or else --all.")
    rows = decide(options.open(), decision, chosen.note, events, units, chosen.reason)
    paid = rows["paid"].sum() if decision == "refused" else 0
    notes = [f"{paid:,.2f} of it was paid already, and will come out of later earnings."]
    line = f"{decision}: {len(rows):,}, which earned {rows['earned'].sum():,.2f}"
    log_progress("payments", line, notes if paid else [])
    return rows


def _print_payments(rows: "pd.DataFrame", by: RowsBy, as_format: Format) -> None:
    from pipelines.settle.payments.payment_runs import entry_rows, line_rows

    rows = line_rows(rows) if by == "customer" else entry_rows(rows)
    print_rows(rows.drop(columns="pence") if as_format == "table" else rows, as_format)
