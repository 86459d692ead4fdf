"""What a person adds to the books: decisions on held payments, goodwill, and earlier payments."""

from datetime import UTC, date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd

from features.membership import is_among
from market.settlement.holds import HELD, RELEASED, conflicts_in, is_in_conflict
from market.settlement.ledger import ACCOUNT, whole_pence
from pipelines.ingest.loading import ingest
from pipelines.settle.baselines.methods import find_method
from pipelines.settle.baselines.roster import Roster
from pipelines.settle.overlaps import Overlaps
from pipelines.settle.payments.due import AmountsDue
from pipelines.settle.payments.payment_runs import settle_due
from pipelines.settle.results import find_version
from pipelines.settle.versions import settle_events
from storage.books import Books
from storage.erasures import is_pseudonym
from storage.errors import BadInputError, ChangedError
from storage.export import first_few
from storage.files import remove
from storage.serving.actions import record_action
from storage.settlements import RECORD, SettlementStore, SettlementVersion
from storage.workspace import Workspace

MAX_GOODWILL = 10_000


def filter_payments(
    held: pd.DataFrame, events: list[str], units: list[str], reason: str | None
) -> pd.DataFrame:
    """Return the rows that meet every filter given. `reason` is any part of one, in any case."""
    for column, ids in (("event_id", events), ("unit_id", units)):
        held = held[is_among(held[column], pd.Series(ids))] if ids else held
    if reason:
        held = held[held["reason"].astype("str").str.contains(reason, case=False, regex=False)]
    return held


def decide(
    workspace: Workspace,
    decision: str,
    note: str,
    events: list[str],
    units: list[str],
    reason: str | None,
    shown: int | None = None,
) -> pd.DataFrame:
    """Release or refuse the held payments that the filters pick, and return them.

    Naming the unit also changes a decision that was made before. Releasing a home from a conflict
    releases it in the overlapping events too, or the same time could stand paid in both.
    If the person was `shown` how many of the payments are held, that many must still be.
    """
    _check_note(note)
    with workspace.lock("books"):
        rows = settle_due(workspace, date.max).held(with_decided=True)
        rows = rows if units else rows[rows["status"] == HELD]
        rows = filter_payments(rows, events, units, reason)
        if shown not in (None, held := (rows["status"] == HELD).sum()):
            raise ChangedError(
                f"Nothing was {decision}. Of these payments {shown:,} were held when you were "
                f"shown them, and now {held:,} are."
            )
        named = pd.Series([*events, *units], dtype="str")
        unmatched = named[~is_among(named, pd.concat([rows["event_id"], rows["unit_id"]]))]
        if rows.empty or len(unmatched):
            which = f" {first_few(unmatched)}" if len(unmatched) else ""
            raise BadInputError(
                f"No held payment matches{which}, so nothing was "
                f"{decision}. `flexcast payments held` lists them."
            )
        Books(workspace).add("decisions", rows.assign(decision=decision, note=note))
        settle_events(workspace, last=date.min)
        if decision == RELEASED and len(others := _held_with(workspace, rows)):
            # This answers the conflict alone, so a payment that has another reason stays held.
            conflicts = others["reason"].map(conflicts_in)
            answers = others.assign(reason=conflicts, decision=decision, note=note)
            Books(workspace).add("decisions", answers)
            settle_events(workspace, last=date.min)
            rows = pd.concat([rows, others[others["reason"] == conflicts]], ignore_index=True)
    what = f"held payments of {first_few(rows['unit_id'].unique())}"
    record_action(workspace, decision, what, f"{rows['earned'].sum():,.2f} in all: {note}")
    return rows.assign(status=decision, note=note)


def _held_with(workspace: Workspace, released: pd.DataFrame) -> pd.DataFrame:
    """Return the same homes' payments in overlapping events that a conflict still holds."""
    if (released := released[is_in_conflict(released)]).empty:
        return released
    due = AmountsDue(workspace, date.max)
    roster, held = due.accounts.roster, due.held()
    overlaps = Overlaps(roster, due.reader.books.decisions)
    units = roster.units.set_index("unit_id")
    homes = units["parent_unit_id"].fillna(units.index.to_series())
    is_theirs = np.zeros(len(held), bool)
    for event_id, unit_ids in released.groupby("event_id")["unit_id"]:
        is_linked = held["event_id"].isin(overlaps.linked([str(event_id)])).to_numpy()
        is_theirs |= is_linked & is_among(held["unit_id"].map(homes), unit_ids.map(homes))
    return held[is_theirs & is_in_conflict(held)]


def add_goodwill(
    workspace: Workspace,
    unit_ids: list[str],
    amount: str,
    note: str,
    customer_id: str | None,
    shown: int | None = None,
) -> pd.DataFrame:
    """Record and return a goodwill payment for each unit, to its customer today or as named.

    If the person was `shown` the pence of goodwill that they have had, that must still be so.
    """
    _check_note(note)
    roster = Roster.open(workspace)
    positions = pd.Index([roster.position(each) for each in dict.fromkeys(unit_ids)]).to_numpy()
    rows = roster.units_on(workspace.calendar.day_of(datetime.now(UTC)), positions)
    if customer_id is not None:
        theirs = roster.history["unit_id"][roster.history["customer_id"] == customer_id]
        if len(others := rows["unit_id"][~is_among(rows["unit_id"], theirs)]):
            raise BadInputError(
                f"{customer_id!r} has never been the customer of {first_few(others)}."
            )
        rows = rows.assign(customer_id=customer_id)
    rows = rows[ACCOUNT].assign(pence=_parse_pence(amount), note=note)
    with workspace.lock("books"):
        books = Books(workspace)
        if shown not in (None, pence := books.goodwill_pence(rows["customer_id"])):
            raise ChangedError(
                f"Nothing was added. The customer's goodwill so far is {pence / 100:,.2f}, and not "
                f"{shown / 100:,.2f}, so this may have been given already."
            )
        given = pd.concat([books.goodwill, rows]).groupby(ACCOUNT, as_index=False)["pence"].sum()
        if len(short := given["unit_id"][given["pence"] < 0]):
            raise BadInputError(
                f"{amount} takes back more goodwill than {first_few(short)} was given."
            )
        books.add("goodwill", rows)
    record_action(workspace, "gave goodwill", first_few(rows["unit_id"]), f"{amount} each: {note}")
    return rows.assign(amount=rows["pence"] / 100)


def unmarked_payments(due: AmountsDue, method: str | None = None) -> pd.DataFrame:
    """Return the payments that `mark_paid` would record, as rows of the `paid` table.

    They are those of the last version before the upgrade, where there is one. An event that is
    in the books, or was marked before, is left as it is.
    """
    done, by_event = {*due.reader.books.versions, *due.paid["event_id"].unique()}, []
    for event_id in (each.event_id for each in due.versions if each.event_id not in done):
        units = due.reader.units(_version_paid(due.workspace, event_id, method))
        units = units[(units["payment"] > 0) & ~is_pseudonym(units["unit_id"])]
        by_event.append(units.assign(event_id=event_id, amount=units["payment"]))
    if not any(map(len, by_event)):
        raise BadInputError(f"No payment up to {due.through} is left to mark as paid.")
    return pd.concat(by_event)[["event_id", "unit_id", "amount"]]


def mark_paid(
    workspace: Workspace, through: date, method: str | None, shown: int | None = None
) -> pd.DataFrame:
    """Load the payments of events that ended by `through` as the `paid` table, and return them.

    If the person was `shown` their sum in pence, they must still come to it.
    """
    method = method and find_method(workspace, method).name
    with workspace.lock("books"):
        rows = unmarked_payments(settle_due(workspace, through), method)
        if shown not in (None, pence := whole_pence(rows["amount"]).sum()):
            raise ChangedError(
                f"Nothing was marked as paid. You were shown {shown / 100:,.2f}, and the payments "
                f"now come to {pence / 100:,.2f}."
            )
        path = workspace.home / "scratch" / f"paid-through-{through}.parquet"
        path.parent.mkdir(exist_ok=True)
        try:
            rows.to_parquet(path, index=False)
            ingest(workspace, [path], table="paid", again=True).raise_refusals()
        finally:
            remove(path)
    total = f"{rows['amount'].sum():,.2f} in all"
    record_action(workspace, "marked as paid", f"events up to {through}", total)
    return rows


def _version_paid(workspace: Workspace, event_id: str, method: str | None) -> SettlementVersion:
    """Return the last version by this method from before the upgrade, or else the latest by it."""
    for store in (SettlementStore(workspace), SettlementStore(workspace, method or RECORD)):
        if (latest := store.latest(event_id)) and latest.upgraded:
            version = store.version(event_id, latest.upgraded)
            if method in (None, version.method):
                return version
    return find_version(workspace, event_id, method)


def _check_note(note: str) -> None:
    if not note.strip():
        raise BadInputError("The note is empty. Say why, for whoever reads the books later.")


def _parse_pence(amount: str) -> int:
    try:
        exact = Decimal(amount) * 100
        if exact == exact.to_integral() and 0 < abs(exact) <= MAX_GOODWILL * 100:
            return int(exact)
    except ArithmeticError:
        pass
    raise BadInputError(
        f"The amount {amount!r} is not a sum such as 5 or 2.50, in whole pence and up to "
        f"{MAX_GOODWILL:,}."
    )
