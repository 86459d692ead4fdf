"""Routes for the books. They read settlements as they are stored, and each write settles first."""

from dataclasses import asdict
from datetime import UTC, date, datetime
from typing import Annotated, Any, Literal

from fastapi import Depends, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field, StringConstraints

from market.settlement.ledger import whole_pence
from pipelines.settle.payments import decisions, payment_runs
from pipelines.settle.payments.due import AmountsDue
from pipelines.settle.payments.payment_runs import RunTotals, entry_rows, line_rows
from pipelines.settle.payments.unsettled import unsettled_notes
from pipelines.transform.build import transform
from serving.access import Bookkeeper, Payments
from serving.errors import ERROR_RESPONSES
from serving.pages import FIRST_DAY, LAST_DAY, TS, Listing, ResponseRows
from serving.view import PageRouter
from storage.books import Books
from storage.serving.actions import record_action
from storage.workspace import Workspace

router = PageRouter(prefix="/v1/payments", tags=["Payments"], responses=ERROR_RESPONSES)
Text = Annotated[str, StringConstraints(min_length=1, max_length=200)]
Note = Annotated[str, Field(max_length=1000, description="Why. The customer's statement shows it.")]
Through = Annotated[date, Field(ge=FIRST_DAY, le=LAST_DAY, description="The events' last day.")]
LINE = {"payment_run": 1, "customer_id": "c-1", "unit_id": "h-1", "amount": 1.2, "pence": 120}


class EventsToSettle(BaseModel):
    """The events to settle."""

    model_config = ConfigDict(extra="forbid")
    through: Through = LAST_DAY


class EventsToMarkPaid(EventsToSettle):
    """The events to mark as paid, and the sum that the caller was shown."""

    through: Through
    pence: int


class RunToClose(EventsToMarkPaid):
    """The payment run to close, with the `totals` that the caller was shown."""

    payment_run: int = Field(ge=1)
    customers: int


class Decision(BaseModel):
    """A decision on the payments that meet every filter. Name a unit to change an earlier one."""

    model_config = ConfigDict(extra="forbid")
    decision: Literal["released", "refused"]
    note: Note
    held: int = Field(description="How many of them are held, as the caller was shown.")
    event_id: Text | None = None
    unit_id: Text | None = None
    reason: Text | None = None


class Goodwill(BaseModel):
    """A sum to add to a customer's next payment. A negative one takes goodwill back."""

    model_config = ConfigDict(extra="forbid")
    unit_id: Text
    amount: Text = Field(description="As text, such as `2.50`, so that it is exact.")
    note: Note
    goodwill_pence: int = Field(description="The customer's so far, as their statement has it.")
    customer_id: Text | None = None


def current_workspace(request: Request) -> Workspace:
    """Return the workspace with its settings as they are now, which a command would pay by."""
    served: Workspace = request.app.state.workspace
    return Workspace.open(served.home, overrides=served.overrides)


Current = Annotated[Workspace, Depends(current_workspace)]


def _amounts_due(workspace: Current, through: Through | None = None) -> AmountsDue:
    today = workspace.calendar.day_of(datetime.now(UTC))
    return AmountsDue(workspace, min(through or today, today))


Due = Annotated[AmountsDue, Depends(_amounts_due)]


@router.page("/due", **LINE)
def due(key: Payments, listing: Listing, amounts: Due) -> Response:
    """Return the lines of the next payment run, with its `totals` and the day it goes `through`."""
    lines, totals, notes = listing.request.app.state.prepared.next_run(amounts)
    return listing.respond(
        None,
        ResponseRows(lines, notes=notes),
        totals=asdict(totals),
        through=str(amounts.through),
        held=sum(version.total["held_units"] for version in amounts.versions),
        unsettled=unsettled_notes(amounts, listing.serving),
    )


@router.post("/settle")
def settle(key: Bookkeeper, workspace: Current, body: EventsToSettle) -> dict[str, int]:
    """Settle the events that have ended, on all that is loaded, and return how many there are."""
    events = len(payment_runs.settle_due(_built(workspace), body.through).versions)
    record_action(workspace, "settled", "ended events", f"{events:,} in all")
    return {"events": events}


@router.post("/close")
def close(key: Bookkeeper, workspace: Current, body: RunToClose) -> RunTotals:
    """Close the next payment run for good, or answer 409 if its totals are not those sent."""
    shown = RunTotals(body.payment_run, body.pence, body.customers)
    payment_runs.close(_built(workspace), body.through, shown)
    return shown


@router.page("/runs", payment_run=1, through="2025-01-31", closed_at=TS, closed_by="finance")
def runs(key: Payments, listing: Listing, workspace: Current) -> Response:
    """Return the closed payment runs."""
    return listing.respond(None, ResponseRows(payment_runs.payment_run_rows(Books(workspace))))


@router.page("/lines", **LINE)
def lines(
    key: Payments,
    listing: Listing,
    workspace: Current,
    run: int,
    by: Literal["customer", "entry"] = "customer",
) -> Response:
    """Return a closed run's line for each customer, or its entries, with its `totals`."""
    books = Books(workspace)
    closed = books.rows("lines", [run])
    rows = line_rows(closed) if by == "customer" else entry_rows(books.rows("entries", [run]))
    return listing.respond(None, ResponseRows(rows), totals=asdict(RunTotals.of(run, closed)))


@router.get("/file", responses={200: {"content": {"text/csv": {}}}})
def billing_file(key: Payments, workspace: Current, run: int) -> Response:
    """Return a closed run's file for a billing system, as it was written then."""
    return Response(Books(workspace).billing(run), media_type="text/csv")


@router.page("/held", event_id="e-1", unit_id="h-1", reason="dead meter", amount=1.2)
def held(
    key: Payments,
    listing: Listing,
    amounts: Due,
    event_id: Text | None = None,
    reason: Annotated[Text | None, Query(description="Any part of the reason.")] = None,
) -> Response:
    """Return the held payments, the `pence` that releasing them would pay, and the `choices`."""
    every = amounts.held().drop(columns="note")
    rows = decisions.filter_payments(every, _listed(event_id), [], reason)
    return listing.respond(
        None,
        ResponseRows(rows),
        pence=int(whole_pence(rows["amount"].dropna()).sum()),
        choices={name: sorted(every[name].unique()) for name in ("event_id", "reason")},
        unsettled=unsettled_notes(amounts, listing.serving),
    )


@router.page("/decisions", event_id="e-1", unit_id="h-1", decision="released", by="finance", at=TS)
def decided(key: Payments, listing: Listing, workspace: Current) -> Response:
    """Return each decision on a held payment, the latest first, with who made it and why.

    One `is_replaced` if a later decision is for the same payment.
    """
    rows = Books(workspace).decisions[::-1]
    rows = rows.assign(is_replaced=rows.duplicated(["event_id", "unit_id"]))
    return listing.respond(None, ResponseRows(rows))


@router.post("/decisions")
def decide(key: Bookkeeper, workspace: Current, body: Decision) -> dict[str, int]:
    """Release or refuse held payments, and return how many, or answer 409 if `held` is wrong."""
    chosen = _listed(body.event_id), _listed(body.unit_id), body.reason
    rows = decisions.decide(_built(workspace), body.decision, body.note, *chosen, body.held)
    return {"payments": len(rows)}


@router.post("/goodwill")
def goodwill(key: Bookkeeper, workspace: Current, body: Goodwill) -> dict[str, Any]:
    """Add goodwill to the next payment of the unit's customer, or of an earlier one as named.

    It answers 409 if `goodwill_pence` is wrong, so a request that is sent twice pays once.
    """
    rows = decisions.add_goodwill(
        _built(workspace),
        [body.unit_id],
        body.amount,
        body.note,
        body.customer_id,
        body.goodwill_pence,
    )
    return {"customer_id": rows["customer_id"].item(), "pence": int(rows["pence"].item())}


@router.get("/unmarked")
def unmarked(key: Payments, amounts: Due) -> dict[str, int]:
    """Return how many events marking as paid would cover, and the sum in pence."""
    rows = decisions.unmarked_payments(amounts)
    return {"events": rows["event_id"].nunique(), "pence": int(whole_pence(rows["amount"]).sum())}


@router.post("/mark-paid")
def mark_paid(key: Bookkeeper, workspace: Current, body: EventsToMarkPaid) -> dict[str, int]:
    """Record events as paid outside the books, or answer 409 if their sum is not the one sent."""
    return {"payments": len(decisions.mark_paid(_built(workspace), body.through, None, body.pence))}


def _built(workspace: Workspace) -> Workspace:
    """Return the workspace, once its marts have every load, such as an event just cancelled."""
    transform(workspace, with_features=False)
    return workspace


def _listed(name: str | None) -> list[str]:
    return [name] if name else []
