import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.serving.conftest import allow_small_bids

pytestmark = pytest.mark.system

NEED = {"event_id": "need", "start": "2025-02-12T17:00Z", "duration_hours": 2, "status": "called"}
NEED |= {"direction": "turn_down", "location": "south", "product": "dfs", "revenue_per_kwh": 2.5}


def test_a_requirement_becomes_a_bid_and_an_event_which_is_corrected_and_cancelled(own_dashboard):
    dashboard = own_dashboard
    allow_small_bids(dashboard.home)
    page = dashboard.sign_in("all")
    dashboard.api.post("events", json=NEED | {"required_kw": 2.5})

    def press(name):
        page.get_by_role("button", name=name, exact=True).click()

    def downloaded(name):
        with page.expect_download() as download:
            press(name)
        return pd.read_csv(download.value.path())

    def expect_status(status):
        expect(page.get_by_role("heading", level=1)).to_have_text(f"need {status}")

    dashboard.open("events", status="called").get_by_role("link", name="need").click()
    page.get_by_role("link", name="Plan a bid").click()
    expect(page.get_by_label("Required kW")).to_have_value("2.5")
    expect(page.get_by_text("The bid is for nothing")).to_be_visible()
    page.get_by_label("Confidence").select_option("70%")
    expect(dashboard.tile("Reward.*recommended")).to_be_visible()
    page.get_by_label("Reward per kWh").fill("0.37")
    page.keyboard.press("Tab")
    expect(dashboard.tile("Reward")).to_have_text("£0.37")
    page.reload()  # the address has the terms
    expect(dashboard.tile("Reward")).to_have_text("£0.37")
    bid = downloaded("Download bid")
    assert bid["firm_kw"].max() == 2.5
    expect(dashboard.tile("Margin")).to_have_text(f"£{bid['expected_margin'].sum():.2f}")
    expect(dashboard.tile("Cost")).to_have_text(f"£{bid['expected_payment'].sum():.2f}")

    press("Save")
    press("Save plan")
    expect_status("planned")
    assert downloaded("Download CSV").equals(bid)
    press("Dispatch")
    expect(page.get_by_role("dialog")).to_contain_text("2.50 per kWh")
    assert dashboard.api.get("events/one?event_id=need").json()["event"]["status"] == "planned"
    press("Dispatch event")
    expect_status("dispatched")
    expect(dashboard.tile("Expected margin")).to_have_text(f"£{bid['expected_margin'].sum():.2f}")
    name = dashboard.api.get("key").json()["name"]
    expect(page.get_by_role("row").filter(has_text="dispatched")).to_contain_text(name)

    press("Correct")
    page.get_by_label("Accepted kW").fill("3")
    press("Correct event")
    expect(dashboard.tile("as accepted")).to_have_text("6.00 kWh")
    press("Cancel event")
    press("Yes, cancel it")
    expect_status("cancelled")

    dashboard.open("events")
    events = downloaded("Download CSV").set_index("event_id")
    assert events.index.is_unique
    assert events["status"]["need"] == "cancelled"
    expect(dashboard.tile("Paid to customers")).to_have_text(f"£{events['payment'].sum():,.2f}")
    dashboard.open("event", id=events["payment"].idxmax())
    expect(dashboard.tile("Paid to customers")).to_have_text(f"£{events['payment'].max():,.2f}")
    expect(page.get_by_role("link", name="home-0").first).to_be_visible()
    dashboard.check_accessibility()
