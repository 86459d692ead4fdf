import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.browser import new_page
from tests.serving.conftest import ODD_NAMES
from tests.serving.curious import SUSPENDED
from tests.support import new_key, serving

pytestmark = [pytest.mark.system, pytest.mark.xdist_group("servers")]


@pytest.fixture
def page(home):
    with serving(home) as url, new_page(url) as page:
        problems = []
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.goto(url)
        yield page
        assert problems == []


def sign_in(page, key):
    page.get_by_label("API key").fill(key)
    page.keyboard.press("Enter")


def open_page(page, title):
    page.get_by_role("navigation").get_by_role("link", name=title).click()
    expect(page).to_have_title(f"{title} · flexcast")
    expect(page.get_by_role("alert")).to_have_count(0)


def test_a_user_signs_in_plans_an_event_and_opens_a_home(page, home):
    sign_in(page, "fxc_wrong")
    expect(page.get_by_role("alert")).to_contain_text("valid key")
    sign_in(page, new_key(home, "all"))
    expect(
        page.get_by_role("img", name="The baseline and its bands").locator("svg").first
    ).to_be_visible()

    open_page(page, "Plan an event")
    expected = page.locator(".tile", has_text="net of homes").locator("b")
    before = expected.inner_text()
    expect(page.locator(".tile", has_text="payments to customers")).to_contain_text("Cost")
    page.locator("[name=hours]").press("ArrowLeft")
    expect(expected).not_to_have_text(before)
    page.locator("[name=start]").press("Home")
    expect(page.get_by_text("No past turn-down event").first).to_contain_text("band is wider")

    for title in ("Offers", "Substations", "Models", "Data quality", "Events", "Homes"):
        open_page(page, title)
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").click()
    assert "\n'=1+1," in download.value.path().read_text()
    assert pd.read_csv(download.value.path())["unit_id"].is_unique
    page.get_by_role("link", name=ODD_NAMES[0]).click()
    expect(page.get_by_role("heading", level=1)).to_contain_text(ODD_NAMES[0])
    expect(page.get_by_text("Days used and left out")).to_be_visible()
    assert page.evaluate("window.hacked") is None

    page.set_viewport_size({"width": 380, "height": 700})
    open_page(page, "Tomorrow")
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_a_key_without_the_homes_scope_sees_no_home(page, home):
    sign_in(page, new_key(home))
    expect(page.get_by_text("Too few homes to show")).to_be_visible()
    expect(page.get_by_text(f"lack {SUSPENDED} homes")).to_be_visible()
    open_page(page, "Plan an event")
    expect(page.get_by_text(f"lack {SUSPENDED} homes")).to_be_visible()
    for title in ("Offers", "Homes", "Substations", "Models", "Data quality", "Events"):
        open_page(page, title)
        assert "home-0" not in page.locator("main").inner_text()
    # A figure that is withheld must not be added up to zero.
    expect(page.get_by_text("Net delivery")).to_have_count(0)

    held = []
    page.route("**/v1/runs?*", lambda route: held.append(route))
    with page.expect_request("**/v1/runs?*"):
        page.get_by_role("link", name="Models").click()
    page.get_by_role("button", name="Sign out").click()
    with page.expect_request_finished(lambda request: "models/offers" in request.url):
        held[0].continue_()
    page.wait_for_timeout(500)
    expect(page.get_by_role("heading", level=1)).to_have_text("Sign in", timeout=1)
