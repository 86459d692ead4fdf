from datetime import date

import numpy as np
import pytest

from pipelines.inputs import ForecastInputs
from pipelines.quality.meters import meter_health, suspensions
from storage.marts import Marts
from storage.workspace import Workspace

pytestmark = pytest.mark.slow


@pytest.fixture
def rows(settled_provider):
    return settled_provider[1].rows.set_index(["event_id", "unit_id"]).sort_index()


def test_each_home_is_paid_on_what_was_true_and_can_be_believed(rows):
    rows = rows.loc["main"]
    assert rows["payment"].dropna().to_dict() == {
        "plain": 0.8,
        "rises": 1.2,
        "falls": 1.2,
        "exporter": 3,  # its export has a meter of its own
        "channels": 3,  # its export came in another file
        "empty": 0.9,
        "battery": 0,
        "solar": 0,
        "in-wh": 0.05,
        "rejoins": 0.5,
        "let": 0.5,
        "flat-1": 0.25,
        "flat-2": 0.25,
        "gap": 0,
        "floors": 0,
        "backdated": 0,
    }
    held = rows[rows["status"] == "held"]
    assert held["reason"].str.findall(r"(?:^|; )([^:;]+):").to_dict() == {
        "dead": ["dead meter"],
        "event-in-wh": ["wrong unit"],
        "patchy": ["suspended meter"],
        "stuck": ["suspended meter"],
        "undeclared": ["undeclared meter"],
        "cased": ["undeclared meter", "letter case"],
    }
    assert len(rows) == 22  # neither the control, the export meter, nor one that first read later


def test_held_homes_are_in_no_total_and_dead_days_in_no_baseline(settled_provider, rows):
    provider, _ = settled_provider
    (total,) = provider.rows("settle", "--event", "main", "--by", "event").itertuples()
    paid = rows.loc["main"].dropna(subset="payment")
    assert (total.units, total.held_units) == (16, 6)
    assert total.net_kwh == pytest.approx(paid["net_kwh"].sum())
    assert total.revenue == pytest.approx(2 * total.net_kwh)
    assert total.payment == pytest.approx(paid["payment"].sum())
    assert rows.loc[("late", "dead"), ["baseline_kwh", "payment"]].tolist() == [1, 0.6]


def test_the_meters_held_as_suspended_are_those_that_the_gate_suspends(settled_provider, rows):
    workspace = Workspace.open(settled_provider[0].home)
    inputs = ForecastInputs(Marts.open(workspace), workspace.settings, date(2024, 1, 31))
    gate = set(suspensions(inputs, meter_health(inputs))["unit_id"]) - {"joins"}
    rows = rows.loc["main"]
    assert gate == set(rows.index[rows["reason"].str.contains("suspended")]) == {"patchy", "stuck"}


def test_only_timely_consent_enrols_and_what_is_unknown_is_reported(settled_provider, rows):
    assert rows.loc["opt-in"]["payment"].to_dict() == {"plain": 0.5}
    assert set(rows.loc["unsaid"]["status"]) == {"held"}
    for named in ("unknown units: nobody", "unknown events: nothing", "held: cased, undeclared"):
        assert named in settled_provider[1].err


def test_a_spell_and_a_tenancy_each_keep_their_own_events_and_days(rows):
    # It was in no event between its spells, so one of its ten days is a day of no use.
    assert rows.xs("rejoins", level=1)["payment"].to_dict() == {"main": 0.5, "late": 0.9}
    let = rows.xs("let", level=1).loc[["main", "late"], ["customer_id", "status", "payment"]]
    assert let.to_numpy().tolist() == [["old", "settled", 0.5], ["new", "insufficient_data", 0]]


def test_an_event_stops_waiting_for_readings_ten_days_on(provider, monkeypatch):
    gap = provider.settle().xs("gap", level=1)["status"]
    assert (gap["main"], gap["late"]) == ("missing_data", "provisional")
    monkeypatch.setenv("FLEXCAST_SETTLEMENT__FINAL_AFTER_DAYS", "5")
    versions = provider.rows("settle", "--event", "late", "--by", "version")
    assert versions["status"].tolist() == ["provisional", "settled"]
    assert versions["cause"][1] == "it became final"


def test_later_files_change_what_they_say_and_no_more(later):
    rows = later.settle()
    main = rows.loc["main"]
    moved = main["payment_change"][main["payment_change"].fillna(0) != 0]
    assert moved.to_dict() == {"rises": 0.3, "falls": -0.3, "backdated": 0.5}
    assert "control" not in main.index
    assert main.loc["flat-1", "customer_id"] == "landlord"
    assert rows.loc["opt-in"][["status", "payment"]].to_numpy().tolist() == [["removed", 0]]
    # The day of the event that it withdrew from is now one of its ten.
    assert rows.loc[("unsaid", "plain"), "payment"] == 0.35
    assert set(rows.loc["moved"]["status"]) == {"removed"}
    assert later.rows("settle", "--event", "moved", "--by", "version")["status"][1] == "reversed"


def test_a_new_customer_moves_no_regression_baseline(provider, later):
    before, after = (each.settle("--method", "forecast").loc["main"] for each in (provider, later))
    assert "newcomer" in after.index.difference(before.index)
    assert np.allclose(before["baseline_kwh"], after["baseline_kwh"][before.index], 0, 1e-6, True)


@pytest.mark.parametrize("options", [(), ("--event", "main")])
def test_no_data_changes_a_closed_event_however_it_is_settled(later, monkeypatch, options):
    monkeypatch.setenv("FLEXCAST_SETTLEMENT__OPEN_DAYS", "15")
    assert later.settle(*options).loc[("main", "rises"), ["payment", "version"]].tolist() == [
        1.2,
        1,
    ]


def test_another_method_is_a_comparison_until_the_settings_choose_it(provider, monkeypatch):
    provider.settle()
    assert provider.settle("--method", "zero").loc[("main", "plain"), "payment"] == 0
    assert provider.close().loc["rises", "amount"] == 1.2
    monkeypatch.setenv("FLEXCAST_SETTLEMENT__METHOD", "zero")
    versions = provider.rows("settle", "--event", "main", "--by", "version")
    assert versions["method"].tolist() == ["bl01", "zero"]
    assert provider.close().loc["rises", "causes"] == "the method changed to zero"
