"""The payments that an action, such as a load, would change."""

from collections.abc import Callable
from datetime import date

import pandas as pd

from market.settlement.ledger import change_causes
from pipelines.settle.payments.due import AmountsDue
from pipelines.settle.results import SettlementReader
from pipelines.settle.versions import settle_events
from storage.marts import current_version
from storage.runs import log_progress
from storage.settlements import SettlementVersion
from storage.workspace import Workspace

COLUMNS = [
    *("event_id", "unit_id", "customer_id", "status"),
    *("payment_before", "payment", "payment_change", "cause"),
]


def payments_changed_by(act: Callable[[Workspace], None], workspace: Workspace) -> pd.DataFrame:
    """Settle, `act` and settle again. Return a row for each payment that then differs."""
    before = settle_events(workspace).versions if current_version(workspace) else []
    was_due = _due(workspace, before)
    act(workspace)
    last, reader = {version.event_id: version for version in before}, SettlementReader(workspace)
    result = settle_events(workspace)
    by_event = [_changed(reader, version, last.get(version.event_id)) for version in result.changed]
    rows = pd.concat(by_event, ignore_index=True) if by_event else pd.DataFrame(columns=COLUMNS)
    line = f"{len(rows):,} payments would change, by {rows['payment_change'].sum():+,.2f} in all"
    line += f"; the next run would pay {_due(workspace, result.versions):,.2f}, not {was_due:,.2f}"
    log_progress("payments", line, result.notes)
    return rows


def _due(workspace: Workspace, versions: list[SettlementVersion]) -> float:
    return float(AmountsDue(workspace, date.max).lines["pence"].sum() / 100) if versions else 0


def _changed(
    reader: SettlementReader, version: SettlementVersion, last: SettlementVersion | None
) -> pd.DataFrame:
    last = last or version.model_copy(update={"parts": {}})
    now, then = (reader.units_with_terms(each).set_index("unit_id") for each in (version, last))
    now, then = (rows.reset_index() for rows in now.align(then, axis="index"))
    # Someone who is not in the event is paid nothing. A payment that is held stays blank.
    paid, was = (rows["payment"].mask(rows["status"].isna(), 0) for rows in (now, then))
    rows = now.assign(
        event_id=version.event_id,
        customer_id=now["customer_id"].fillna(then["customer_id"]),
        payment_before=was,
        payment=paid,
        payment_change=(paid.fillna(0) - was.fillna(0)).round(2),
        cause=version.reversal or change_causes(now, then),
    )
    has_moved = (rows["customer_id"] != then["customer_id"]) & (paid > 0)
    is_changed = (rows["payment_change"] != 0) | (paid.isna() != was.isna()) | has_moved
    return rows.loc[is_changed, COLUMNS]
