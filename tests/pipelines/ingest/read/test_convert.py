"""Units, events, consent and prices: who is paid, and on what terms."""

import pytest

EVENTS = "event_id,start,end,direction"
EVENT = "2024-01-15T17:00Z,2024-01-15T18:00Z,turn_down"


@pytest.mark.parametrize("header", ["unit_id", "MPAN", "Site ID"])
def test_a_customer_id_beside_a_unit_id_is_who_is_paid(read, header):
    found = read(f"Customer ID,{header},Valid from\nc,u,2024-06-01\n", "homes.csv")
    assert (found.report.table, found["unit_id"], found["customer_id"]) == ("units", ["u"], ["c"])


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("units.csv", "customer_id,segment\nc,flat\n"),
        ("readings.csv", "Customer ID,ts,kwh\nc,2024-01-15T17:00Z,1\n"),
        ("participation.csv", "Customer ID,event_id\nc,e\n"),
    ],
)
def test_a_customer_id_alone_is_the_unit(read, name, text):
    found = read(text, name)
    assert (found["unit_id"], "customer_id" in found.report.columns) == (["c"], False)


def test_enrolment_is_read_as_people_type_it(read):
    words = ["Opt-in", "OPTIN", "opt out", "OptOut"]
    rows = "".join(f"{n},{EVENT},{word}\n" for n, word in enumerate(words))
    found = read(f"{EVENTS},Enrollment\n{rows}", "events.csv")
    assert found["enrolment"] == ["opt_in", "opt_in", "opt_out", "opt_out"]


def test_consent_is_on_the_wall_clock_and_may_be_blank(read):
    text = "event_id,unit_id,consented_at\ne,a,15/07/2024 09:00\ne,b,\n"
    found = read(text, "participation.csv")
    assert (found["consented_at"][0], found["unit_id"]) == ("2024-07-15 08:00", ["a", "b"])


@pytest.mark.parametrize(
    ("name", "header", "good", "bad"),
    [
        ("events.csv", f"{EVENTS},price_per_kwh", f"a,{EVENT},3", f"b,{EVENT},1e308"),
        ("events.csv", EVENTS, f"a,{EVENT}", "b,2024-01-15T17:00Z,2034-01-15T17:00Z,turn_down"),
        ("prices.csv", "ts,spot_per_mwh", "2024-01-15T17:00Z,-50", "2024-01-15T17:30Z,-1e308"),
    ],
)
def test_absurd_terms_are_refused_with_file_and_row(refusal, name, header, good, bad):
    assert f"{name}, row 4: " in refusal(f"{header}\n{good}\n{good}\n{bad}\n", name)
