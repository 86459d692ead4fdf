import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.serving.conftest import ODD_NAMES

pytestmark = pytest.mark.system

PAGES = "import('/static/pages/index.js').then(({ PAGES }) => PAGES.filter((page) => page.group))"
SHOW_SCORES = """async () => {
  const { pagedTable } = await import("/static/table.js");
  const columns = [["Unit", "unit_id"], ["Score", "flexiscore"], ["Hidden", "absent"]];
  document.querySelector("main").replaceChildren(pagedTable("homes/scores", {}, columns));
}"""
ASK = """async () => {
  const [{ act }, { el, field }] = await Promise.all(
    ["actions", "parts"].map((name) => import(`/static/${name}.js`)));
  const fields = field("Hours", el("input", { type: "number", name: "hours" }));
  act({ title: "Try", summary: "It is tried.", fields, button: "Go", path: "try", body: { a: 1 } });
}"""


def test_every_page_is_accessible_and_fits_a_phone(dashboard):
    page = dashboard.page
    page.get_by_label("API key").fill("fxc_wrong")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("valid key")
    dashboard.check_accessibility()
    dashboard.sign_in("all")
    page.set_viewport_size({"width": 380, "height": 700})
    for each in reversed(page.evaluate(PAGES)):
        page.get_by_role("button", name="Menu").press("Enter")
        link = page.get_by_role("navigation").get_by_role("link", name=each["title"], exact=True)
        link.press("Enter")
        expect(page).to_have_title(f"{each['title']} · flexcast")
        dashboard.wait()
        assert page.get_by_role("alert").all_inner_texts() == []
        assert page.evaluate("document.documentElement.scrollWidth") <= 380, each["title"]
        dashboard.check_accessibility()


def test_a_narrow_key_sees_no_home_and_nothing_shows_after_signing_out(dashboard):
    page = dashboard.sign_in()
    for each in page.evaluate(PAGES):
        dashboard.open(each["name"])
        assert page.get_by_role("alert").all_inner_texts() == []
        assert "home-0" not in page.locator("main").inner_text()
    dashboard.open("no-such-page").get_by_role("link", name="Go to Tomorrow").click()
    expect(page).to_have_title("Tomorrow · flexcast")

    page.route("**/v1/runs*", lambda route: None)  # it is never answered
    with page.expect_request("**/v1/runs*"):
        page.get_by_role("navigation").get_by_role("link", name="Models").click()
    expect(page.get_by_role("progressbar", name="Loading")).to_be_visible()
    page.get_by_role("button", name="Sign out").click()
    assert dashboard.wait().get_by_role("heading").all_inner_texts() == ["Sign in"]


def test_the_menu_has_the_pages_that_the_key_can_read(dashboard):
    links = dashboard.page.get_by_role("list", name="Customers").get_by_role("link")
    dashboard.sign_in("homes", "payments")
    expect(links).to_have_text(["Homes", "Payments", "Held payments"])
    dashboard.sign_in("aggregates", "payments")
    expect(links).to_have_text(["Homes"])


def test_a_table_keeps_and_downloads_what_is_chosen_and_an_action_asks_first(dashboard):
    page = dashboard.sign_in("homes")
    page.evaluate(SHOW_SCORES)
    cells = page.locator("tbody td:first-child")
    page.get_by_label("Search").fill("SCRIPT")
    expect(cells.first).to_have_text(ODD_NAMES[0])
    assert page.evaluate("window.hacked") is None
    page.get_by_label("Search").fill("home-")
    expect(cells).to_have_count(15)
    for _ in range(2):
        page.get_by_role("columnheader", name="Unit").click()
    page.get_by_label("Next").click()
    chosen = dashboard.api.get("homes/scores?search=home-&sort=-unit_id").json()["data"]
    ids = [row["unit_id"] for row in chosen]
    expect(cells).to_have_text(ids[15:30])
    page.evaluate(SHOW_SCORES)  # from the address alone
    expect(cells).to_have_text(ids[15:30])
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").click()
    assert pd.read_csv(download.value.path())["unit_id"].tolist() == ids

    sent = []
    page.route("**/v1/try*", lambda route: sent.append(route))
    page.evaluate(ASK)
    page.get_by_label("Hours").fill("2")
    dashboard.check_accessibility()
    for answer in ({"status": 422, "json": {"error": {"message": "Too long."}}}, {"json": {}}):
        with page.expect_request("**/v1/try*"):
            page.get_by_role("button", name="Go").dblclick()
        expect(page.get_by_role("button", name="Go")).to_be_disabled()
        sent[-1].fulfill(**answer)
        expect(
            page.get_by_text("Too long." if "status" in answer else "Try: done.")
        ).to_be_visible()
    assert [route.request.post_data_json for route in sent] == [{"a": 1, "hours": 2}] * 2
