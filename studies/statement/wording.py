"""A statement in a customer's words, as lines of text or as one page that runs no script."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd
from jinja2 import Environment, StrictUndefined

from market.settlement.delivery import PUBLISHED
from market.settlement.holds import HELD, MISSING_DATA, REFUSED, split_reasons
from market.settlement.ledger import GOODWILL, PAID_BEFORE
from pipelines.settle.baselines.methods import ADJUSTED, find_built_in
from storage.workspace import Workspace
from studies.explain.explanation import Explanation
from studies.statement.statement import Statement, StatementEvent

TOO_FEW_DAYS = "We had too few earlier days to know your usual use, so there is no reward."
STATUS_SENTENCES = {
    "provisional": "Some of your readings have not reached us yet, so this may change.",
    MISSING_DATA: "Some of your readings never reached us, and we can pay only on those we have.",
    "not_possible": TOO_FEW_DAYS,
    "insufficient_data": TOO_FEW_DAYS,
}


@dataclass(frozen=True)
class StatementSection:
    """The words on one event. `bars` are kWh by label."""

    title: str
    amount: str
    bars: dict[str, float]
    sentences: list[str]
    changes: list[str]


@dataclass(frozen=True)
class StatementText:
    """The words of a statement, which the text and the page share."""

    statement: Statement

    @property
    def title(self) -> str:
        due = self.statement.due
        simulated = " (simulated data)" * due.accounts.roster.marts.version.is_simulated
        return f"Flexibility rewards for {due.customer_id}{simulated}"

    @property
    def figures(self) -> dict[str, str]:
        """Return the headline figures, by label."""
        lines, entries = self.statement.lines, self.statement.entries
        is_closed = lines["payment_run"] <= len(self.statement.runs)
        before = -entries["pence"][entries["kind"] == PAID_BEFORE].sum()
        figures = {
            "Paid so far": self.money((lines["pence"][is_closed].sum() + before) / 100),
            "In your next payment": self.money(lines["pence"][~is_closed].sum() / 100),
        }
        if carried := -lines["carried"][~is_closed].sum():
            figures["To come out of later rewards"] = self.money(carried / 100)
        if held := sum(event.is_held for event in self.statement.events):
            figures["Rewards being checked"] = str(held)
        return figures

    @property
    def sections(self) -> list[StatementSection]:
        return list(map(self._section, self.statement.events))

    @property
    def payments(self) -> Iterator[tuple[str, str, list[str]]]:
        """Yield each payment run's heading, its amount and its items."""
        runs, entries = self.statement.runs, self.statement.entries
        days = {e.version.event_id: self.day(e.version.start) for e in self.statement.events}
        for line in self.statement.lines.to_dict("records"):
            number, items = line["payment_run"], []
            if line["brought_forward"]:
                items.append(f"Brought forward: {self.money(line['brought_forward'] / 100)}")
            for entry in entries[entries["payment_run"] == number].to_dict("records"):
                cause = entry["cause"]
                what = f"Event of {days.get(entry['event_id'], entry['event_id'])}"
                if entry["kind"] == GOODWILL:
                    what = cause[0].upper() + cause[1:]
                elif pd.notna(cause):
                    what += f", {'already paid' if entry['kind'] == PAID_BEFORE else cause}"
                items.append(f"{what}: {self.money(entry['pence'] / 100)}")
            if line["carried"]:
                debt = self.money(-line["carried"] / 100)
                items.append(f"You owe nothing. The {debt} comes out of later rewards.")
            heading = "Your next payment, as it stands"
            if number <= len(runs):
                heading = f"Payment run {number}, {self.day(runs[number - 1].closed_at)}"
            yield heading, self.money(line["pence"] / 100), items

    def money(self, amount: float, places: int = 2) -> str:
        symbol = self.statement.workspace.calendar.currency_symbol
        return f"{'-' * bool(amount < 0)}{symbol}{abs(amount):,.{places}f}"

    def day(self, instant: datetime) -> str:
        return f"{self._local(instant):%-d %B %Y}"

    def _local(self, instant: datetime) -> datetime:
        return instant.astimezone(ZoneInfo(self.statement.workspace.calendar.timezone))

    def _section(self, event: StatementEvent) -> StatementSection:
        unit, version = event.unit, event.version
        start, end = self._local(version.start), self._local(version.end)
        title = f"{start:%A} {self.day(start)}, {start:%H:%M} to {end:%H:%M}"
        if version.last_day(self.statement.workspace.calendar) > start.date():
            title += f" on {end:%A}"
        title += f", meter {unit.unit_id}" * (self.statement.unit_ids != [unit.unit_id])
        changes = [
            f"{self.day(change.at)}: from {self._amount(change.before)} to "
            f"{self._amount(change.after)} ({change.cause})."
            for change in event.changes
        ]
        if event.is_removed:
            sentences = ["This event no longer counts."]
            return StatementSection(title, self.money(0), {}, sentences, changes)
        bars = {"You usually use": unit.baseline_kwh, "You used": unit.metered_kwh}
        bars = {label: kwh for label, kwh in bars.items() if pd.notna(kwh)}
        amount = "Being checked" if unit.status == HELD else self._amount(unit.payment)
        return StatementSection(title, amount, bars, list(self._sentences(event)), changes)

    def _amount(self, payment: float) -> str:
        return "not yet known" if pd.isna(payment) else self.money(payment)

    def _sentences(self, event: StatementEvent) -> Iterator[str]:
        unit, price = event.unit, event.version.price_per_kwh
        way = "less" if event.version.direction == "turn_down" else "more"
        rate = self.money(price or 0, max(len(f"{price or 0:g}".partition(".")[2]), 2))
        terms = "" if price is None else f", for {rate} a kWh"
        yield f"We asked you to use {way} than usual{terms}."
        if pd.notna(unit.baseline_kwh) and unit.status != "insufficient_data":
            yield usual_use(self.statement.workspace, unit.basis, event.version.method)
        if unit.metered_kwh < 0 or unit.baseline_kwh < 0:
            yield "Use below zero means that you sent out more than you took."
        if unit.status == HELD:
            why = dict.fromkeys(reason.customer_text for reason in split_reasons(unit.reason))
            yield f"We are checking this reward, because {' and '.join(why)}. It is not lost."
        elif unit.status == REFUSED:
            yield f"After a check, this was not paid: {unit.note}"
        elif unit.status in STATUS_SENTENCES and not abs(unit.payment) > 0:
            yield STATUS_SENTENCES[unit.status]
        else:
            if is_shared := pd.notna(unit.shared_kwh):
                yield (
                    "You were in another event for some or all of this time. Each kWh is rewarded "
                    f"once, so {max(unit.shared_kwh, 0):.3f} kWh counts in that event and not here."
                )
            if unit.floored_kwh > 0 or unit.payment < 0 or not is_shared:
                yield self._reward(
                    unit, way, rate, "In the rest of this event, you" if is_shared else "You"
                )
            if unit.status in STATUS_SENTENCES:
                yield STATUS_SENTENCES[unit.status]
        if pd.notna(unit.note) and unit.status not in (HELD, REFUSED):
            yield f"It was checked and released: {unit.note}"

    def _reward(self, unit: pd.Series, way: str, rate: str, you: str) -> str:
        if unit.payment < 0:
            other, shortfall = "more" if way == "less" else "less", self.money(-unit.payment)
            return (
                f"{you} used {-unit.net_kwh:.3f} kWh {other} than usual, so {shortfall} comes out "
                "of your other rewards. You are never charged."
            )
        is_floored = unit.payment_rule == "floored"
        if (kwh := unit.floored_kwh if is_floored else unit.net_kwh) <= 0:
            return f"{you} did not use {way} than usual, so there is no reward, and no charge."
        if is_floored:
            you = f"Counting only the half hours that went the right way, {you.lower()}"
        earns = f", which at {rate} earns {self.money(unit.payment)}" * pd.notna(unit.payment)
        return f"{you} used {kwh:.3f} kWh {way} than usual{earns}."


def usual_use(workspace: Workspace, basis: str | float, name: str) -> str:
    """Return a sentence on how the method `name` made a baseline, from a settlement's `basis`."""
    method = find_built_in(workspace, name.removesuffix(ADJUSTED))
    if basis == PUBLISHED:
        why = "the forecast that we made before the event, from your earlier days and the weather"
    elif method and method.customer_text:
        why = method.customer_text
    elif isinstance(basis, str) and basis:
        days = ", ".join(f"{date.fromisoformat(day):%-d %b}" for day in basis.split())
        why = f"your average at this time on like days without an event ({days})"
    else:
        why = f"worked out by the scheme's method, {name}"
    if name.endswith(ADJUSTED):
        why += ", moved by your use in the hours before the event"
    return f"Your usual use is {why}."


def day_in_words(workspace: Workspace, found: Explanation) -> str:
    """Return what to tell a customer about their usual use on one day."""
    if found.half_hours["status"].isin(["not_possible", "insufficient_data"]).all():
        return TOO_FEW_DAYS
    days = " ".join(map(str, sorted({*found.days["date"][found.days["is_used"]]})))
    is_published = found.terms.filter(["as_published_kwh"]).any(axis=None)
    return usual_use(workspace, PUBLISHED if is_published else days, found.method)


def as_text(statement: Statement) -> Iterator[str]:
    """Yield the statement as lines of plain text."""
    words = StatementText(statement)
    yield words.title
    yield from (f"{label}: {figure}" for label, figure in words.figures.items())
    for section in words.sections:
        yield from ("", f"{section.title}: {section.amount}")
        yield from (f"  {label} {kwh:.3f} kWh." for label, kwh in section.bars.items())
        yield from (f"  {sentence}" for sentence in section.sentences)
        yield from (f"  Changed on {change}" for change in section.changes)
    for heading, amount, items in words.payments:
        yield from ("", f"{heading}: {amount}", *(f"  {item}" for item in items))


def as_json(statement: Statement) -> dict[str, Any]:
    """Return the statement's words as plain values, with the ids and days that they are about."""
    words, calendar = StatementText(statement), statement.workspace.calendar
    events = [
        asdict(section)
        | {"event_id": event.version.event_id, "unit_id": event.unit.unit_id}
        | {"date": str(calendar.day_of(event.version.start)), "is_held": event.is_held}
        for event, section in zip(statement.events, words.sections, strict=True)
    ]
    parts = ("title", "amount", "items")
    return {
        "title": words.title,
        "customer_id": statement.due.customer_id,
        "unit_ids": statement.unit_ids,
        "other_tenants": statement.other_tenants,
        "figures": words.figures,
        "goodwill_pence": statement.due.reader.books.goodwill_pence([statement.due.customer_id]),
        "events": events,
        "payments": [dict(zip(parts, payment, strict=True)) for payment in words.payments],
    }


def as_html(statement: Statement) -> str:
    """Return the statement as one self-contained page."""
    pages = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    template = pages.from_string(Path(__file__).with_name("statement.html").read_text("utf-8"))
    return template.render(words=StatementText(statement), unit_ids=statement.unit_ids)
