import shutil
from datetime import date

import pandas as pd
import pytest

from pipelines.settle.payments.due import AmountsDue
from pipelines.settle.payments.payment_runs import close, payment_warnings, settle_due
from storage.settings import SettingOverrides
from storage.workspace import Workspace
from tests.pipelines.settle.payments.homes import hour
from tests.pipelines.settle.payments.portfolio import DAY, MOVED
from tests.serving.curious import api_of
from tests.support import write_portfolio

pytestmark = pytest.mark.slow


def test_a_run_has_one_line_for_each_customer_and_adds_up(provider, tmp_path):
    lines = provider.close(DAY)
    (total,) = provider.rows("settle", "--event", "main", "--by", "event")["payment"]
    assert lines["pence"].sum() == round(100 * total) > 0
    assert lines.loc["landlord", "amount"] == 0.5
    assert lines.loc["old", ["payment_run", "unit_id", "amount"]].tolist() == [1, "let", 0.5]
    provider("payments", "show", "--run", 1, "--out", tmp_path / "bill.csv")
    billing = pd.read_csv(tmp_path / "bill.csv", index_col="customer_id", dtype={"amount": str})
    assert billing["pence"].equals(lines["pence"])
    assert billing.loc["plain", "amount"] == "0.80"
    again = provider("payments", "close", "--through", DAY, "--out", tmp_path / "bill.csv")
    assert (again.code, len(provider.rows("payments", "show"))) == (2, 1)
    assert provider.rows("payments", "close", "--through", DAY).empty


def test_naming_customers_after_a_close_pays_nothing_twice_and_keeps_their_debts(later, tmp_path):
    later.close(MOVED)
    units = {
        "dated": "unit_id,valid_from,customer_id\nrises,2024-01-01,ann\n",
        "undated": "unit_id,customer_id\nfalls,plain\nplain,cy\n",
    }
    write_portfolio(tmp_path / "names" / "units", **units)
    assert later("load", tmp_path / "names").code == 0
    lines = later.close(MOVED)
    assert lines["amount"].sum() == 0
    assert lines["carried"][lines["carried"] < 0].to_dict() == {"plain": -0.3, "cy": -0.45}
    assert "Paid so far: £1.50" in later("statement", "--customer", "ann").out
    assert later.close().loc["plain", "amount"] == 0.2


def test_a_name_that_is_lost_moves_nothing_and_another_name_moves_the_payment(provider, tmp_path):
    provider.close(DAY)
    rows = "flat-1,2024-01-01,\nflat-2,2024-01-01,ann\n"
    folder = write_portfolio(tmp_path / "names", units=f"unit_id,valid_from,customer_id\n{rows}")
    assert provider("load", folder).code == 0
    due = provider("payments", "due", "--through", DAY, "--by", "entry", "--format", "json")
    assert sorted(due.rows[["customer_id", "amount"]].to_numpy().tolist()) == [
        ["ann", 0.25],
        ["landlord", -0.25],
    ]
    assert "carries it as an overpayment: flat-2" in due.err


def test_no_run_closes_on_a_paid_table_that_would_pay_someone_again(provider):
    rows = "main,PLAIN,1\nmian,rises,1\nmain,falls,0.6\nmain,falls,0.6\nmain,gap,-1\n"
    provider.load("paid", paid=f"event_id,unit_id,amount\n{rows}")
    result = provider("payments", "close", "--through", DAY)
    assert result.code == 2
    for fault in ("units: PLAIN", "events: mian", "one event of: falls", "quarantined"):
        assert fault in result.err


def test_erasing_a_unit_spares_a_customer_who_has_the_same_id(provider):
    assert provider.close(DAY).loc["solar", ["unit_id", "amount"]].tolist() == ["empty", 0.9]
    assert provider("erase", "solar", "--yes").code == 0
    assert provider.rows("payments", "due", "--through", DAY).empty


def test_corrections_arrive_in_the_next_run_and_an_overpayment_is_carried(later):
    first = later.rows("payments", "show", "--run", 1)
    second = later.close(MOVED)
    assert second.loc["rises", ["amount", "causes"]].tolist() == [
        0.3,
        "readings in the event were corrected",
    ]
    assert second.loc["falls", ["amount", "carried"]].tolist() == [0, -0.3]
    entries = later.rows("payments", "show", "--run", 2, "--by", "entry").query(
        "unit_id == 'plain'"
    )
    assert entries[["amount", "cause"]].to_numpy().tolist() == [
        [-0.5, "no longer counted in the event"],
        [0.35, "no longer in doubt"],
        [-0.3, "the event was reversed"],
    ]
    third = later.close().loc["falls", ["brought_forward", "events", "amount", "carried"]]
    assert third.tolist() == [-0.3, 0.5, 0.2, 0]
    assert later.rows("payments", "show", "--run", 1).equals(first)


def test_held_payments_are_released_or_refused_in_bulk_even_once_closed(provider, monkeypatch):
    provider.close(DAY)
    monkeypatch.setenv("FLEXCAST_SETTLEMENT__OPEN_DAYS", "15")
    (before,) = provider.rows("settle", "--event", "main", "--by", "event").itertuples()
    for verb, reason in (("release", "UNDECLARED"), ("refuse", "dead")):
        provider.rows("payments", verb, "--event", "main", "--reason", reason, "--note", "checked")
    lines = provider.close(DAY)
    assert lines["amount"].to_dict() == {"cased": 1, "undeclared": 1}
    assert set(lines["causes"]) == {"released: checked"}
    (after,) = provider.rows("settle", "--event", "main", "--by", "event").itertuples()
    assert after.net_kwh - before.net_kwh == pytest.approx(2)
    assert provider.settle().loc[("main", "dead"), "status"] == "refused"
    held = provider.rows("payments", "held", "--event", "main")
    assert sorted(held["unit_id"]) == ["event-in-wh", "patchy", "stuck"]
    assert provider.rows("payments", "held", "--decided")["by"].notna().sum() == 3
    metric = f"flexcast_held_payments {len(provider.rows('payments', 'held'))}.0"
    assert metric in api_of(provider.home, "metrics").get("/metrics").text


def test_a_paid_home_that_comes_to_be_held_keeps_what_it_was_paid(provider, monkeypatch):
    monkeypatch.setenv("FLEXCAST_QUALITY__MIN_WHOLE_DAYS_PCT", "0")
    assert provider.close(DAY).loc["patchy", "amount"] == 1
    monkeypatch.delenv("FLEXCAST_QUALITY__MIN_WHOLE_DAYS_PCT")
    assert provider.rows("payments", "due", "--through", DAY).empty
    held = provider.rows("payments", "held", "--unit", "patchy", "--event", "main")
    assert held[["earned", "paid", "amount"]].to_numpy().tolist() == [[1, 1, 0]]


def test_goodwill_is_paid_once_and_what_was_marked_as_paid_is_not_paid_again(provider):
    provider.rows("payments", "goodwill", "--unit", "let", "--amount", "2.50", "--note", "Sorry")
    provider.rows("payments", "mark-paid", "--through", DAY)
    lines = provider.close(DAY)
    assert lines["amount"][lines["amount"] > 0].to_dict() == {"new": 2.5}
    assert provider.rows("payments", "due", "--through", DAY).empty
    assert provider("unload", provider.rows("loads")["id"].max()).code == 0
    assert "Paid again, as `paid` no longer has" in provider("payments", "due").err


def test_an_event_whose_price_may_be_per_mwh_waits_until_the_price_is_allowed(later):
    usual = settle_due(Workspace.open(later.home), date.max)
    usual_pence = usual.entries.query("event_id != 'moved'")["pence"].sum()
    strict = Workspace.open(later.home, overrides=SettingOverrides({"max_revenue_per_kwh": 0.5}))
    assert "may be per MWh: main, opt-in" in payment_warnings(AmountsDue(strict, date.max))[0]
    assert close(strict, date.max).events == ["moved"]  # a reversal pays nobody
    waited = AmountsDue(usual.workspace, date.max).entries
    assert waited["pence"].sum() == usual_pence > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["release", "--note", "x"], "or else --all"),
        (["release", "--all", "--note", " "], "note is empty"),
        (["refuse", "--event=main", "--unit=dead", "--unit=plain", "--note=x"], "matches plain"),
        (["goodwill", "--unit", "plain", "--amount", "0.005", "--note", "x"], "whole pence"),
        (["goodwill", "--unit", "plain", "--amount", "nan", "--note", "x"], "whole pence"),
        (["goodwill", "--unit", "plain", "--amount", "-1", "--note", "x"], "more goodwill than"),
        (["show", "--run", "1"], "no payment run 1"),
        (["close", "--through", DAY, "--out", "no/such/folder.csv"], "folder that exists"),
    ],
)
def test_bad_input_is_refused_and_books_nothing(provider, arguments, message):
    result = provider("payments", *arguments)
    assert (result.code, result.out) == (2, "")
    assert message in result.err
    assert not (provider.home / "lake" / "books").exists()


def test_questions_write_nothing_and_due_is_what_a_close_pays(later):
    before = later.files()
    due = later.rows("payments", "due").set_index("customer_id")
    assert later("payments", "held").code == later("statement", "--unit", "plain").code == 0
    assert later.files() == before
    assert later.close().equals(due)


def test_erasing_a_person_leaves_invoiced_totals_and_enrols_nobody(provider):
    lines = provider.close(DAY)
    totals = provider.rows("settle", "--by", "event").set_index("event_id")
    assert "1.30 is due or held" in provider("erase", "plain", "--yes").err
    assert provider("erase", "let", "--yes").code == 0
    assert sorted(provider.rows("payments", "show", "--run", 1)["pence"]) == sorted(lines["pence"])
    now = provider.rows("settle", "--by", "event").set_index("event_id")
    assert now.loc["main"].equals(totals.loc["main"])
    assert now.loc["opt-in", ["units", "held_units", "payment"]].tolist() == [0, 0, 0]
    assert provider.rows("payments", "due", "--through", DAY).empty
    for path in (provider.home / "lake").rglob("*.parquet"):
        assert not pd.read_parquet(path).astype(str).isin(["plain", "old"]).any(axis=None), path
    assert "plain" not in next(provider.home.rglob("billing.csv")).read_text()
    assert "broken" not in set(provider.rows("doctor")["state"])


@pytest.mark.parametrize(
    ("pattern", "check"),
    [
        ("books/runs/*/billing.csv", "books"),
        ("settlements/*/*/parts/*/half_hours.parquet", "settlements"),
        ("settlements/*/*/000001.json", "settlements"),
    ],
)
def test_doctor_names_a_damaged_file(later, pattern, check):
    path = next((later.home / "lake").glob(pattern))
    path.write_bytes(path.read_bytes()[:-9])
    result = later("doctor", "--format", "csv")
    assert result.code == 1
    assert f"{check},broken," in result.out
    assert check != "books" or later("erase", "plain", "--yes").code == 0


def test_no_run_is_closed_after_the_last_was_lost(later):
    shutil.rmtree(later.home / "lake" / "books" / "runs" / "000001")
    assert "lacks number 1" in later("payments", "close", "--through", DAY).err


def test_a_dry_run_lists_what_a_load_would_change_and_unload_takes_it_back(provider, tmp_path):
    provider.close(DAY)
    folder = write_portfolio(tmp_path / "wrong", readings=hour("plain", DAY, 0.9))
    before = provider.files()
    changes = provider.rows("load", folder, "--dry-run").set_index(["event_id", "unit_id"])
    assert provider.files() == before
    assert changes.loc[:, "payment_before":].to_numpy().tolist() == [
        [0.8, 0.1, -0.7, "readings in the event were corrected"]
    ]
    assert provider("load", folder).code == 0
    assert provider.close(DAY).loc["plain", "carried"] == -0.7
    assert provider("unload", provider.rows("loads")["id"].max(), "--note", "Not ours").code == 0
    assert provider.close(DAY).loc["plain", ["adjustments", "amount", "carried"]].tolist() == [
        0.7,
        0,
        0,
    ]
