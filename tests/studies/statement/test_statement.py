from datetime import date

import pytest

from pipelines.settle.payments.payment_runs import settle_due
from pipelines.settle.payments.reconciliation import check_books, check_settlements
from storage.workspace import Workspace
from studies.statement.customer import CustomerDue
from tests.pipelines.settle.payments.homes import Provider

pytestmark = pytest.mark.slow


def test_a_statement_tells_one_customer_what_was_paid_and_what_changed(later, tmp_path):
    later.rows("payments", "goodwill", "--unit", "rises", "--amount", "1", "--note", "<b>Sorry</b>")
    text = later("statement", "--unit", "rises", "--out", tmp_path / "page.html").out
    for said in (
        "Paid so far: £1.20",
        "In your next payment: £1.30",
        "You usually use 1.000 kWh",
        "like days without an event (17 Jan, 18 Jan,",
        "1.500 kWh less than usual, which at £1.00 earns £1.50",
        "from £1.20 to £1.50 (readings in the event were corrected)",
    ):
        assert said in text
    assert "&lt;b&gt;Sorry" in (tmp_path / "page.html").read_text()
    assert "31 January" not in later("statement", "--unit", "let").out
    assert "31 January" in later("statement", "--customer", "old").out


def test_one_customers_line_is_that_of_the_whole_run(later):
    workspace = Workspace.open(later.home)
    whole = settle_due(workspace, date.max).lines.set_index("customer_id")
    for customer in ("rises", "falls", "old", "plain"):
        own = CustomerDue(workspace, date.max, None, customer).lines.set_index("customer_id")
        assert own.loc[customer].equals(whole.loc[customer])


def test_an_unknown_customer_is_named(later):
    result = later("statement", "--customer", "nobody", "--as-settled")
    assert (result.code, "There is no customer 'nobody'" in result.err) == (2, True)


def test_a_held_payment_is_explained_in_the_customers_words(later):
    result = later("statement", "--unit", "cased", "--as-settled")
    assert "loaded since the last settlement" in result.err
    text = result.out
    assert "because we must match your meter to your account. It is not lost." in text
    later("settle")
    assert "loaded since" not in later("statement", "--unit", "cased", "--as-settled").err


def test_a_running_account_nets_events_and_never_charges(small):
    settings = 'units_per_shard = 3\n[settlement]\nmethod = "zero"\npayment_rule = "running"\n'
    (small.home / "flexcast.toml").write_text(settings)
    provider = Provider(small.home)
    lines = provider.close()[["amount", "carried"]]
    # Against a zero baseline Ann's turn-up earns 0.64, and her turn-downs fall 0.10 and 0.60 short.
    assert lines.loc["ann"].tolist() == [0, -0.06]
    text = provider("statement", "--unit", "ann").out
    assert "0.100 kWh more than usual, so £0.10 comes out of your other rewards" in text
    assert "You owe nothing. The £0.06 comes out of later rewards." in text
    assert (check_settlements(small), len(check_books(small).runs)) == (5, 1)
