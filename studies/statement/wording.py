"""A statement in a customer's words, as lines of text or as one page that runs no script."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd
from jinja2 import Environment, StrictUndefined

from market.settlement.delivery import PUBLISHED
from market.settlement.holds import HELD, MISSING_DATA, REFUSED
from market.settlement.ledger import GOODWILL, PAID_BEFORE
from pipelines.settle import holds
from studies.statement.statement import Statement, StatementEvent

HELD_BECAUSE = {
    holds.DEAD: "your meter read zero for hours, so it may be faulty",
    holds.WRONG_UNIT: "that day's readings look far too large or too small",
    holds.SUSPENDED: "your meter had not been sending sound readings",
    holds.UNDECLARED: "we must match your meter to your account",
    holds.CASE_TWIN: "we must match your meter to your account",
    holds.UNSAID: "we must confirm who took part",
    holds.NOT_ENROLLED: "we must confirm that you had joined by that day",
}
TOO_FEW_DAYS = "We had too few earlier days to know your usual use, so there is no reward."
STATUS_SAYS = {
    "provisional": "Some of your readings have not reached us yet, so this may change.",
    MISSING_DATA: "Some of your readings never reached us, and we can pay only on those we have.",
    "not_possible": TOO_FEW_DAYS,
    "insufficient_data": TOO_FEW_DAYS,
}


@dataclass(frozen=True)
class StatementSection:
    """One event. `bars` are kWh by label."""

    title: str
    amount: str
    bars: dict[str, float]
    sentences: list[str]
    changes: list[str]


@dataclass(frozen=True)
class StatementText:
    statement: Statement

    @property
    def title(self) -> str:
        simulated = " (simulated data)" * self.statement.is_simulated
        return f"Flexibility rewards for {self.statement.customer_id}{simulated}"

    @property
    def figures(self) -> dict[str, str]:
        lines, entries = self.statement.lines, self.statement.entries
        is_closed = lines["payment_run"] <= len(self.statement.runs)
        before = -entries["pence"][entries["kind"] == PAID_BEFORE].sum()
        found = {
            "Paid so far": self.money((lines["pence"][is_closed].sum() + before) / 100),
            "In your next payment": self.money(lines["pence"][~is_closed].sum() / 100),
        }
        if overpaid := -lines["carried"][~is_closed].sum():
            found["Overpaid, to come out of later rewards"] = self.money(overpaid / 100)
        if held := sum(p.unit.status == HELD and not p.is_removed for p in self.statement.parts):
            found["Rewards being checked"] = str(held)
        return found

    @property
    def sections(self) -> list[StatementSection]:
        return list(map(self._section, self.statement.parts))

    @property
    def payments(self) -> Iterator[tuple[str, str, list[str]]]:
        """Each run's heading and amount, and what it was made of."""
        runs, entries = self.statement.runs, self.statement.entries
        days = {p.version.event_id: self.day(p.version.start) for p in self.statement.parts}
        for line in self.statement.lines.itertuples():
            items = []
            if line.brought_forward:
                items.append(f"Overpaid before: {self.money(line.brought_forward / 100)}")
            for entry in entries[entries["payment_run"] == line.payment_run].itertuples():
                what = f"Event of {days.get(entry.event_id, entry.event_id)}"
                if entry.kind == GOODWILL:
                    what = entry.cause[0].upper() + entry.cause[1:]
                elif pd.notna(entry.cause):
                    what += f", {'already paid' if entry.kind == PAID_BEFORE else entry.cause}"
                items.append(f"{what}: {self.money(entry.pence / 100)}")
            if line.carried:
                overpaid = self.money(-line.carried / 100)
                items.append(
                    f"You owe nothing. The {overpaid} overpaid comes out of later rewards."
                )
            heading = "Your next payment, as it stands"
            if line.payment_run <= len(runs):
                closed_at = runs[line.payment_run - 1].closed_at
                heading = f"Payment run {line.payment_run}, {self.day(closed_at)}"
            yield heading, self.money(line.pence / 100), items

    def money(self, amount: float, places: int = 2) -> str:
        symbol = "£" if self.statement.calendar.country.startswith("GB") else ""
        return f"{'-' * bool(amount < 0)}{symbol}{abs(amount):,.{places}f}"

    def day(self, instant: datetime) -> str:
        return f"{self._local(instant):%-d %B %Y}"

    def _local(self, instant: datetime) -> datetime:
        return instant.astimezone(ZoneInfo(self.statement.calendar.timezone))

    def _section(self, part: StatementEvent) -> StatementSection:
        unit, version = part.unit, part.version
        start, end = self._local(version.start), self._local(version.end)
        title = f"{start:%A} {self.day(start)}, {start:%H:%M} to {end:%H:%M}"
        title += f", meter {unit.unit_id}" * (self.statement.unit_ids != [unit.unit_id])
        changes = [
            f"{self.day(change.at)}: from {self._amount(change.before)} to "
            f"{self._amount(change.after)} ({change.cause})."
            for change in part.changes
        ]
        if part.is_removed:
            return StatementSection(
                title, self.money(0), {}, ["This event no longer counts."], changes
            )
        bars = {"You usually use": unit.baseline_kwh, "You used": unit.metered_kwh}
        bars = {label: kwh for label, kwh in bars.items() if pd.notna(kwh)}
        amount = "Being checked" if unit.status == HELD else self._amount(unit.payment)
        return StatementSection(
            title, amount, bars, list(filter(None, self._sentences(part))), changes
        )

    def _amount(self, payment: float) -> str:
        return "not yet known" if pd.isna(payment) else self.money(payment)

    def _sentences(self, part: StatementEvent) -> Iterator[str | None]:
        unit, price = part.unit, part.version.price_per_kwh
        way = "less" if part.version.direction == "turn_down" else "more"
        rate = self.money(price or 0, max(len(f"{price or 0:g}".partition(".")[2]), 2))
        yield (
            f"We asked you to use {way} than usual"
            + f", for {rate} a kWh" * (price is not None)
            + "."
        )
        if pd.notna(unit.baseline_kwh) and unit.status != "insufficient_data":
            yield _why_usual(unit.basis, part.version.method)
        if unit.metered_kwh < 0 or unit.baseline_kwh < 0:
            yield "Use below zero means that you sent out more than you took."
        if unit.status == HELD:
            why = dict.fromkeys(HELD_BECAUSE.get(each, each) for each in unit.reason.split("; "))
            yield f"We are checking this reward, because {' and '.join(why)}. It is not lost."
        elif unit.status == REFUSED:
            yield f"After a check, this was not paid: {unit.note}"
        elif unit.status in STATUS_SAYS and not unit.payment > 0:
            yield STATUS_SAYS[unit.status]
        else:
            yield self._reward(unit, way, rate)
            yield STATUS_SAYS.get(unit.status)
            yield f"It was checked and released: {unit.note}" if pd.notna(unit.note) else None

    def _reward(self, unit: Any, way: str, rate: str) -> str:
        is_floored = unit.payment_rule == "floored"
        if (kwh := unit.floored_kwh if is_floored else unit.net_kwh) <= 0:
            return f"You did not use {way} than usual, so there is no reward, and no charge."
        you = "Counting only the half hours that went the right way, you" if is_floored else "You"
        earns = f", which at {rate} earns {self.money(unit.payment)}" * pd.notna(unit.payment)
        return f"{you} used {kwh:.3f} kWh {way} than usual{earns}."


def _why_usual(basis: str | float, method: str) -> str:
    adjusted = ", moved by your use in the hours before the event" * method.endswith("-adjusted")
    if basis == PUBLISHED:
        why = "the forecast that we made before the event, from your earlier days and the weather"
    elif method.startswith(("forecast", "regression")):
        why = "worked out from the weather and your own earlier days, the latest counting most"
    elif isinstance(basis, str) and basis:
        days = ", ".join(f"{date.fromisoformat(day):%-d %b}" for day in basis.split())
        why = f"your average at this time on like days without an event ({days})"
    else:
        why = f"worked out by the scheme's method, {method}"
    return f"Your usual use is {why}{adjusted}."


def as_text(statement: Statement) -> Iterator[str]:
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


def as_html(statement: Statement) -> str:
    pages = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    template = pages.from_string(Path(__file__).with_name("statement.html").read_text("utf-8"))
    return template.render(words=StatementText(statement), unit_ids=statement.unit_ids)
