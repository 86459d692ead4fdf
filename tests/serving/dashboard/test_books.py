import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.serving.conftest import ODD_NAMES

pytestmark = pytest.mark.system
NOTE = "=<b>Sorry</b>"


def agree(page, opener, button, note=None):
    """Answer a dialog with a double click, and return what it said."""
    opener.click()
    dialog = page.get_by_role("dialog")
    if note:
        dialog.get_by_label("Reason").fill(note)
    said = dialog.inner_text()
    dialog.get_by_role("button", name=button, exact=True).dblclick()
    return said


def saved(page, button):
    with page.expect_download() as download:
        page.get_by_role("button", name=button).click()
    return download.value.path()


def test_from_a_customers_question_to_closed_books(visit, later, tmp_path):
    desk = visit(later.home)
    desk.sign_in("all")
    page, name = desk.open("homes"), desk.api.get("key").json()["name"]

    def button(text):
        return page.get_by_role("button", name=text, exact=True)

    page.get_by_label("Unit id").fill("deda")
    page.keyboard.press("Enter")
    page.get_by_role("link", name="dead", exact=True).click()
    expect(page.get_by_text("your meter read zero for hours")).to_be_visible()
    agree(page, button("Settle now"), "Settle")
    expect(button("Settle now")).to_have_count(0)
    button("Give goodwill").click()
    page.get_by_label("Amount").fill("2.50")
    page.get_by_label("Reason").fill(NOTE)
    button("Add to the next payment").dblclick()
    expect(page.get_by_text(f"Goodwill: {NOTE}: £2.50")).to_be_visible()
    later("statement", "--unit=dead", "--out", tmp_path / "page.html")
    assert saved(page, "Download statement").read_text() == (tmp_path / "page.html").read_text()
    desk.check_accessibility()

    page.get_by_role("link", name="Release or refuse").last.click()
    agree(page, page.get_by_role("row", name="dead main").get_by_text("Release"), "Release", NOTE)
    expect(page.get_by_role("row", name=f"dead main released {NOTE} {name}")).to_be_visible()
    agree(page, page.get_by_role("row", name="dead main").get_by_text("instead"), "Refuse", "No")
    expect(page.get_by_role("row", name="dead main released")).to_contain_text("changed since")
    expect(page.get_by_role("row", name="dead main refused")).to_contain_text("Release instead")

    desk.open("payments")
    shown = desk.tile("in payment run 2").inner_text().removeprefix("£")
    later.rows("payments", "goodwill", "--unit=rises", "--amount=1", "--note=Meanwhile")
    assert f"pays £{shown} to" in agree(page, button("Close payment run 2"), "Close the run")
    expect(page.get_by_role("alert")).to_contain_text("Nothing was closed")
    button("Cancel").click()
    expect(desk.tile("in payment run 2")).to_have_text(f"£{float(shown) + 1:.2f}")
    agree(page, button("Close payment run 2"), "Close the run")
    expect(desk.tile("Closed by")).to_have_text(name)
    runs, file = later.rows("payments", "show"), pd.read_csv(saved(page, "the payment file"))
    assert runs["pence"].tolist()[1:] == [file["pence"].sum()] == [round(100 * float(shown)) + 100]
    desk.check_accessibility()


def test_the_download_of_homes_follows_the_window_and_the_search(dashboard):
    dashboard.sign_in("homes", "aggregates")
    every = pd.DataFrame(dashboard.api.get("homes").json()["data"])
    part = every["unit_id"][every["is_control"]].min()[2:]
    page = dashboard.open("homes", window="16:00-19:00", **{"homes.search": part})
    rows = pd.read_csv(saved(page, "Download CSV"))
    assert set(rows["unit_id"]) == {unit_id for unit_id in every["unit_id"] if part in unit_id}
    assert set(rows["window"].dropna()) == {"16:00-19:00"}
    expect(page.get_by_text("control", exact=True)).to_have_count(sum(rows["is_control"]))
    page.get_by_label("Search").fill("script")
    page.get_by_role("link", name=ODD_NAMES[0]).click()  # with no `payments`, to its readings
    expect(page.get_by_role("heading", level=1)).to_contain_text(ODD_NAMES[0])
    expect(page.get_by_text("Your usual use is")).to_be_visible()
    assert page.evaluate("window.hacked") is None
