import pytest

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


def test_a_held_payment_is_explained_in_the_customers_words(later):
    text = later("statement", "--unit", "cased").out
    assert "because we must match your meter to your account. It is not lost." in text
