import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.system


def test_tomorrow_has_its_figures_and_follows_the_events_of_its_own_place(own_dashboard):
    page = own_dashboard.sign_in("all")
    api, chart = own_dashboard.api, page.get_by_role("img", name="The baseline and its bands")
    total = api.get("demand/total?location=portfolio").json()
    day, day_kwh = total["run"]["date"], total["data"][0]["day_kwh"]
    expect(own_dashboard.tile("over the day")).to_have_text(f"{day_kwh:.0f} kWh")
    page.get_by_text("Show the numbers").first.click()
    first_row = page.locator("details").first.locator("tbody tr").first.locator("td")
    low, *_, high = [row["kwh"] for row in api.get("band?location=portfolio").json()["data"][:5]]
    expect(first_row.first).to_contain_text("00:00")
    shown_kw = [float(text) for text in first_row.all_inner_texts()[1:3]]
    assert shown_kw == pytest.approx([2 * low, 2 * high], abs=0.06)

    event = {"event_id": "late", "start": f"{day}T03:00Z", "duration_hours": 1, "location": "_A"}
    event |= {"direction": "turn_up", "price_per_kwh": 0.2}
    api.post("events", json=event).raise_for_status()
    page.get_by_role("combobox", name="Place").select_option("_A")
    expect(chart).to_contain_text("turn up _A")
    expect(page.get_by_text("does not count these events: late")).to_be_visible()
    own_dashboard.open("tomorrow", location="_B")
    expect(chart).to_contain_text("90% band")
    assert "turn up _A" not in page.locator("main").text_content()
    api.post("events", json=event | {"status": "cancelled"}).raise_for_status()
    own_dashboard.open("tomorrow", location="_A")
    expect(chart).to_contain_text("90% band")
    expect(page.get_by_text("turn up _A").or_(page.get_by_text("late", exact=True))).to_have_count(
        0
    )

    own_dashboard.open("tomorrow", date="2001-01-01").get_by_label("Day").fill(day)
    expect(chart).to_be_visible()
