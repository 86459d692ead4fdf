import shutil
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from features.calendar import DAY, HOUR
from market.products.product import BiddingRules
from pipelines.forecast.flexibility import save_scenarios
from pipelines.forecast.outlook import HOURS_LEFT, PlaceBaselines
from pipelines.forecast.what_if import RefusedError, WhatIf
from storage.marts import Marts, commit_version
from storage.products import load_product
from storage.runs import RunFiles
from storage.serving.publications import ServingDatabase
from storage.workspace import Workspace
from studies.bids.days import BidDay
from studies.bids.delivery import Bidder
from studies.bids.live import LiveReadings
from studies.bids.participants import HomeWeights, Participants
from studies.bids.request import BidRequest
from studies.bids.rows import bid_rows
from tests.serving.curious import api_of
from tests.support import PUBLISHED_DAY, command, load_workspace, write_portfolio
from training.flexibility.ranges import EventRequest

pytestmark = pytest.mark.slow

CALLED_DAY = PUBLISHED_DAY + 3 * DAY
BUSY_DAY = CALLED_DAY + DAY
JOINED = ["home-000003", "home-000006", "home-000012"]
SMALL = """title = "Small"\nbaseline = "bl01"\nfloor = "always"\ncurve = [[0, 0], [1, 1]]
[bidding]\nmin_kw = 1\nstep_kw = 0.5"""
NETWORK = """title = "Network"\nbaseline = "bl01"\ncurve = [[0, 0], [1, 1]]
[stacking]\nkind = 'network'"""
BUSY_EVENTS = f"""
unsettled,{BUSY_DAY}T10:00Z,{BUSY_DAY}T14:30Z,turn_down,0.9,dispatched,opt_out,,dfs,,
grid,{BUSY_DAY}T17:00Z,{BUSY_DAY}T18:00Z,turn_down,0.9,called,opt_out,_A,network,0.3,2
cheap,{BUSY_DAY}T17:00Z,{BUSY_DAY}T19:00Z,turn_down,0.9,called,opt_in,_B,dfs,0.5,
dear,{BUSY_DAY}T17:30Z,{BUSY_DAY}T19:00Z,turn_down,0.9,called,opt_out,_C,dfs,0.9,"""


def copy(home, folder):
    return shutil.copytree(home, folder / "home", ignore=shutil.ignore_patterns("*-wal", "*-shm"))


@pytest.fixture(scope="module")
def home(published_home, simulated_portfolio, tmp_path_factory):
    """After the publication come some events, and readings of a busy day in group _A."""
    home = copy(published_home, folder := tmp_path_factory.mktemp("bids"))
    units = pd.read_csv(simulated_portfolio / "units.csv").query("gsp_group == '_A'")
    old = pd.read_parquet(simulated_portfolio / "readings")
    is_today = old["ts"].between(f"{PUBLISHED_DAY}T00:00Z", f"{PUBLISHED_DAY}T15:30Z")
    today = old[is_today & old["unit_id"].isin(units["unit_id"])]
    more = write_portfolio(
        folder / "more",
        readings=today.assign(kwh=1.5 * today["kwh"]),
        events="event_id,start,end,direction,price_per_kwh,status,enrolment,"
        "location,product,revenue_per_kwh,required_kw\n"
        f"called,{CALLED_DAY}T17:00Z,{CALLED_DAY}T19:00Z,turn_down,0.9,called,opt_in,,,,"
        + BUSY_EVENTS,
        participation=pd.DataFrame({"event_id": "called", "unit_id": JOINED}),
    )
    (home / "products").mkdir()
    (home / "products" / "small.toml").write_text(SMALL)
    (home / "products" / "network.toml").write_text(NETWORK)
    load_workspace(home, more)
    return home


def bid(home, *options, window="17:00-19:00"):
    return command("bid", "--home", home, "--window", window, "--format=json", *options)


def bidder(home, day=PUBLISHED_DAY, places=("portfolio",), **terms):
    workspace = Workspace.open(home)
    run = RunFiles(workspace, ServingDatabase(workspace).published()[PUBLISHED_DAY])
    start = workspace.calendar.at(day) + 17 * HOUR
    request = BidRequest(EventRequest("turn_down", start, start + 2 * HOUR), places, **terms)
    return Bidder(request, [BidDay(day, run, WhatIf.load(run))])


@pytest.mark.parametrize(
    ("day", "window", "terms"),
    [
        (PUBLISHED_DAY, "17:00-19:00", {"product": "small"}),
        (CALLED_DAY, "17:00-19:00", {"confidence": 0.6}),
        (PUBLISHED_DAY, "17:00-19:00", {"location": "portfolio", "confidence": 0.8}),  # the planner
        (PUBLISHED_DAY + 7 * DAY, "23:00-01:00", {"direction": "turn_up", "enrolment": "opt_in"}),
    ],
)
def test_the_command_and_the_api_give_one_answer(home, day, window, terms):
    shown = bid(home, f"--date={day}", *(f"--{k}={v}" for k, v in terms.items()), window=window)
    body = {"start": f"{day}T{window[:5]}Z", "duration_hours": 2, "direction": "turn_down"}
    answer = api_of(home, "all").post("/v1/firm", json=body | terms).json()
    served = pd.DataFrame(answer["data"])
    assert len(served) == (4 if "location" in terms else 12)
    assert served["expected_kwh"].sum() > 0
    pd.testing.assert_frame_equal(served, shown.rows[served.columns], check_dtype=False, atol=1e-5)
    assert all(note in shown.err for note in answer["notes"])
    assert "on a copy" not in shown.err


def test_a_bid_is_for_the_homes_that_opted_in_and_never_above_their_baseline(home):
    units, kwh = bidder(home).days[0].unit_baselines
    baseline_kwh = kwh[units["unit_id"].isin(JOINED), 34:38].sum()
    options = ["--location=portfolio", "--confidence=0.01"]
    by_window = bid(home, f"--date={CALLED_DAY}", "--price=0.9", *options)
    by_event = command("bid", "--home", home, "--event=called", "--format=json", *options)
    pd.testing.assert_frame_equal(by_window.rows, by_event.rows)
    assert "going by called: 3 of" in by_event.err
    everyone = bid(home, f"--date={CALLED_DAY - DAY}", *options).rows
    assert 0 < by_event.rows["event_firm_kwh"][0] < baseline_kwh < everyone["event_firm_kwh"][0]
    body = {"start": f"{CALLED_DAY}T17:00Z", "duration_hours": 2, "direction": "turn_down"}
    body |= {"event_id": "called", "location": "portfolio"}
    api = api_of(home, "all")
    unpriced, priced = (api.post("/v1/firm", json=body | p) for p in ({}, {"price_per_kwh": 0.9}))
    assert unpriced.json()["data"] == priced.json()["data"]
    assert "no event 'other'" in bid(home, "--event=other").err


def test_a_batterys_charge_is_not_counted_for_two_turn_downs_on_one_day(home):
    def is_counted(day, **terms):
        asked = bidder(home, day, **terms)
        devices = pd.DataFrame({"unit_id": "battery", "home_id": JOINED})
        return asked._participants.is_available(devices, asked.places).any()

    assert is_counted(CALLED_DAY, event_id="called")
    assert not is_counted(BUSY_DAY)  # `unsettled` ends hours before


def test_a_bid_says_when_it_cannot_count_batteries(home, monkeypatch):
    def notes(asked):
        return " ".join(asked.notes)

    assert "Batteries" not in notes(bidder(home, CALLED_DAY))
    monkeypatch.setattr("studies.bids.delivery.battery_offers", lambda run: ["battery"])
    assert "needs a window within a published day" in notes(bidder(home, CALLED_DAY))
    assert "needs a key with the scope `homes`" in notes(replace(bidder(home), min_homes=5))
    assert "Batteries" not in notes(bidder(home))


def test_a_few_homes_that_stay_out_cannot_be_told_from_the_total(home):
    asked = bidder(home, CALLED_DAY)
    [day], periods = asked.days, np.arange(34, 38)

    def is_average(is_in, min_homes, may_join=0.0):
        participants = Participants(
            asked.request, day, ["portfolio"], asked.request.event.start, min_homes
        )
        vars(participants)["weights"] = HomeWeights(1.0 * is_in, may_join + 0.0 * is_in)
        shares = participants.shares(day, day.published.members("portfolio"), periods, 1, None)
        return np.allclose(shares.energy, shares.homes)

    is_first = np.arange(len(day.units)) == 0
    assert is_average(is_first, 5)
    assert is_average(~is_first, 5)
    assert not is_average(~is_first, 0)
    is_half = np.arange(len(is_first)) % 2 == 1
    assert is_average(is_half, 5, may_join=is_first)
    assert not is_average(is_half, 5)


def test_a_bid_takes_account_of_its_units_strikes(home, monkeypatch):
    rows = pd.DataFrame({"ts": [pd.Timestamp(f"{PUBLISHED_DAY - DAY}T17:00Z")], "is_strike": True})
    struck = [(("dfs", "_A"), None, rows.assign(strikes_in_a_row=4, earned_kwh=1e4))]
    monkeypatch.setattr("studies.bids.strikes.unit_strikes", lambda _: struck)
    small = load_product(home, "dfs").model_copy(update={"bidding": BiddingRules()})

    def answer(day, place, **terms):
        asked = bidder(home, day, product=small, confidence=0.6, **terms)
        rows, notes = bid_rows(replace(asked, request=replace(asked.request, places=(place,))))
        return rows["firm_kwh"].sum(), " ".join(notes)

    (near_kwh, near), (free_kwh, free) = (
        answer(PUBLISHED_DAY, p, is_best=True) for p in ("_A", "_B")
    )
    assert near_kwh == 0 < free_kwh
    assert ("4 in a row and 1 in the" in near, "4 in a row" in free) == (True, False)
    # A firm bid is only warned of. By then the whole portfolio has nine half hours unsettled.
    firm_kwh, notes = answer(CALLED_DAY + 2 * DAY, "portfolio")
    assert (firm_kwh > 0, "1 in the period, with 9 half hours" in notes) == (True, True)


def test_bl01_moves_towards_usual_demand_by_the_days_that_are_not_read_yet(published_home):
    asked = bidder(
        published_home, PUBLISHED_DAY + 7 * DAY, product=load_product(published_home, "dfs")
    )
    [baseline], kwh = asked._operators, asked.delivery_paths()[0].kwh.mean(axis=0)
    raised = replace(asked)
    vars(raised)["_operators"] = [replace(baseline, kwh=baseline.kwh + 1)]
    assert baseline.unread >= 0.5
    np.testing.assert_allclose(
        raised.delivery_paths()[0].kwh.mean(axis=0) - kwh, 3 * (1 - baseline.unread), atol=1e-4
    )


def test_homes_are_likely_to_join_only_as_late_as_they_have_before(home, tmp_path):
    asked = bidder(copy(home, tmp_path), CALLED_DAY)
    event = replace(asked.request.event, notice_hours=6)  # or it would be the time that is left
    asked = replace(asked, request=replace(asked.request, event=event))
    run, start = asked.days[0].run, event.start
    rates = [joined[0] for joined in run.load("opt_ins").query("is_opt_in")["joined"]]
    np.testing.assert_allclose(rates, 0.7, atol=0.12)  # the simulator's take-up
    # Half of the homes join, all of them between two and three hours before.
    run.save("opt_ins", pd.DataFrame({"is_opt_in": [True], "joined": [0.5 * (HOURS_LEFT < 3)]}))
    early, late, begun = (
        replace(asked, now=start - timedelta(hours=hours)).delivery_paths()[0].kwh.mean()
        for hours in (6, 1, 0)
    )
    assert early > 4 * late
    assert late == begun


def test_a_bid_counts_only_what_an_operator_that_is_served_first_leaves(home):
    asked = bidder(home, BUSY_DAY, ("_A",), product=load_product(home, "dfs"))
    alone = bidder(home, BUSY_DAY, ("_A",), product=asked.request.product)
    vars(alone.days[0])["events"] = asked.days[0].events.query("event_id != 'grid'")
    left_kwh, whole_kwh = (each.delivery_paths()[0].kwh for each in (asked, alone))
    # Both have one baseline, so the network's 1 kWh comes off whatever is over it.
    is_over = whole_kwh[:, :2] > 1
    assert is_over.any()
    assert (left_kwh[:, :2][is_over] <= whole_kwh[:, :2][is_over] - 1 + 1e-4).all()
    assert (left_kwh[:, :2][~is_over] <= 1e-4).all()
    np.testing.assert_allclose(left_kwh[:, 2:], whole_kwh[:, 2:], atol=1e-4)
    assert "grid, whose operator is served first, with up to 2 kW" in " ".join(asked.notes)


def test_a_stacked_bid_pays_no_reward_while_the_other_event_pays_a_better_one(home):
    asked = bidder(home, BUSY_DAY, ("_A",), product=load_product(home, "dfs"))
    [less], [more] = (asked.delivery_paths(price) for price in (0.85, 0.95))  # `grid` pays 0.9
    np.testing.assert_allclose(less.customer_kwh[:, :2], 0, atol=1e-4)
    assert (less.customer_kwh[:, 2:].mean(axis=0) > 0.1).all()
    assert (more.customer_kwh.mean(axis=0) > 0.1).all()
    np.testing.assert_allclose(less.use_kwh, more.use_kwh / 2, rtol=1e-4)


def test_a_bid_to_an_operator_that_counts_every_home_has_those_that_stay_out(home):
    def raised_by(counts_every_home):
        """Return what a baseline that is higher by 1 kWh in each place adds to a half hour."""
        update = {"counts_every_home": counts_every_home}
        product = load_product(home, "network").model_copy(update=update)
        asked = bidder(home, CALLED_DAY, product=product, event_id="called")
        asked = replace(asked, now=asked.request.event.start)
        raised, [baseline] = replace(asked), asked._operators
        vars(raised)["_operators"] = [replace(baseline, kwh=baseline.kwh + 1)]
        more_kwh = raised.delivery_paths()[0].kwh - asked.delivery_paths()[0].kwh
        return more_kwh.mean() / (1 - baseline.unread)

    assert raised_by(False) < 0.5
    assert raised_by(True) == pytest.approx(3, abs=1e-3)


def test_a_bid_loses_to_such_an_operator_homes_that_did_not_join_its_event(home, tmp_path):
    home = copy(home, tmp_path)
    (home / "products" / "network.toml").write_text("counts_every_home = true\n" + NETWORK)
    asked = bidder(home, BUSY_DAY, ("_A",), product=load_product(home, "dfs"))
    [day] = asked.days
    vars(day)["events"] = day.events.assign(event_id=day.events["event_id"].replace("grid", "new"))
    # Nobody is in that event, and with no rows of requirements it has its `required_kw`.
    assert "also counted in new" in " ".join(asked.notes)
    free = bidder(home, BUSY_DAY, ("_A",), product=asked.request.product)
    vars(free.days[0])["events"] = day.events.query("event_id != 'new'")
    lost_kwh = (free.delivery_paths()[0].kwh - asked.delivery_paths()[0].kwh).mean(axis=0)
    assert (lost_kwh > 0.1).tolist() == [True, True, False, False]


@pytest.mark.parametrize("name", ["dno-operational-utilisation", "dno-variable-availability"])
def test_a_second_networks_bid_has_none_of_the_firsts_homes_whichever_is_served_first(home, name):
    asked = bidder(home, BUSY_DAY, ("_A",), product=load_product(home, name))
    [day] = asked.days
    first = day.events.query("event_id == 'grid'").assign(product="dno-scheduled-utilisation")
    vars(day)["events"] = first.assign(event_id="new")  # which nobody has joined
    with pytest.raises(RefusedError, match="also counted in new"):
        bid_rows(asked)


def test_a_bid_with_no_product_gives_the_payments_to_a_key_that_may_see_them(home):
    body = {"start": f"{PUBLISHED_DAY}T17:00Z", "duration_hours": 2, "direction": "turn_down"}
    body |= {"location": "portfolio", "price_per_kwh": 0.9}
    hidden, rows = (
        pd.DataFrame(api_of(home, "flexibility", scope).post("/v1/firm", json=body).json()["data"])
        for scope in ("metered", "payments")
    )
    assert "expected_payment" not in hidden
    assert rows["expected_payment"].sum() > 0.9 * rows["expected_kwh"].sum() > 0
    with_product, without = (
        bid_rows(bidder(home, product=product))[0]["expected_payment"]
        for product in (load_product(home, "small"), None)
    )
    np.testing.assert_allclose(with_product, without, rtol=0.05)


def test_homes_that_settlement_would_hold_are_left_out(home):
    small = load_product(home, "small")
    with pytest.raises(RefusedError, match=r"also in grid.*stacking\.same_time"):
        bid_rows(bidder(home, BUSY_DAY, ("_A",), product=small))
    rows, _ = bid_rows(bidder(home, BUSY_DAY, ("_A", "_B"), product=small))
    kwh = rows.groupby("location")["expected_kwh"].sum()
    assert kwh["_A"] == 0 < kwh["_B"]


def test_each_place_has_its_own_enrolment_and_price(home):
    dfs = load_product(home, "dfs")
    rows, notes = bid_rows(bidder(home, BUSY_DAY, ("_C", "_B"), product=dfs, enrolment="opt_in"))
    prices = rows.groupby("location", sort=False)["revenue_per_kwh"].first()
    assert list(prices.items()) == [("_C", 0.9), ("_B", 0.5)]
    assert {"_B: Delivery is floored", "_C: Delivery is net, on"} <= {note[:23] for note in notes}
    for enrolment, how in (("opt_out", "is net"), ("opt_in", "is floored")):
        elsewhere = bidder(home, BUSY_DAY, ("_A",), product=dfs, enrolment=enrolment)
        assert how in " ".join(elsewhere.notes)
        assert "cheap" not in " ".join(elsewhere.notes)


def test_an_event_alone_gives_its_own_places_bid_by_command_and_api(home):
    shown = command("bid", "--home", home, "--event=dear", "--format=json").rows
    api = api_of(home, "all")
    served = pd.DataFrame(api.post("/v1/firm", json={"event_id": "dear"}).json()["data"])
    assert list(shown["location"]) == ["_C"] * 3
    pd.testing.assert_frame_equal(served, shown[served.columns], check_dtype=False, atol=1e-5)
    unnamed = api.post("/v1/firm", json={})
    assert (unnamed.status_code, "event_id" in unnamed.text) == (422, True)


def test_homes_join_by_the_prior_until_past_events_move_it(home, monkeypatch):
    def joining(*rates):
        asked = bidder(home, enrolment="opt_in")
        joined = [np.full(len(HOURS_LEFT), rate) for rate in rates]
        past = pd.DataFrame({"is_opt_in": np.ones(len(rates), bool), "joined": joined})
        vars(asked._participants)["_past"] = past
        return asked._participants.joining

    assert (joining().mean(), joining().std()) == pytest.approx((0.25, 0.125), abs=0.01)
    assert joining(0.65, 0.75, 0.75).mean() == pytest.approx(0.6, abs=0.01)
    monkeypatch.setenv("FLEXCAST_PRIOR__JOINING", "0.1")
    assert joining().mean() == pytest.approx(0.1, abs=0.01)


def test_a_workspace_of_totals_bids_with_no_events(published_home):
    asked, named = bidder(published_home), bidder(published_home, event_id="any")
    for each in (asked, named):
        vars(each.days[0])["marts"] = None
    assert bid_rows(asked)[0]["expected_kwh"].sum() > 0
    with pytest.raises(RefusedError, match="totals alone"):
        bid_rows(named)


def test_homes_get_no_more_notice_than_the_time_that_is_left(published_home):
    asked = bidder(published_home)
    event = asked.request.event
    late = replace(asked, now=event.start - HOUR)
    told = replace(asked, request=replace(asked.request, event=replace(event, notice_hours=1)))
    short, same, usual = (each.delivery_paths()[0].kwh.mean() for each in (late, told, asked))
    assert short == same != usual
    assert any("1 h of notice" in note for note in late.notes)


def test_the_portfolio_leaves_out_a_group_that_has_history_but_no_homes(published_home):
    asked = bidder(published_home)
    [day] = asked.days
    kwh = day.published.baseline_kwh.copy()
    kwh[day.published.places.index("_C")] = np.nan
    without = replace(
        asked, days=[replace(day, published=replace(day.published, baseline_kwh=kwh))]
    )
    rest = replace(asked, request=replace(asked.request, places=("_A", "_B"), together=True))
    found, expected = (each.delivery_paths()[0].kwh for each in (without, rest))
    np.testing.assert_allclose(found, expected, equal_nan=False)


def test_the_band_widens_beyond_the_published_day(published_home):
    dfs = load_product(published_home, "dfs")
    for product in (None, dfs):
        today, next_week = (
            bidder(published_home, day, product=product).delivery_paths()[0].kwh.sum(axis=1).std()
            for day in (PUBLISHED_DAY, PUBLISHED_DAY + 7 * DAY)
        )
        assert next_week > 1.02 * today


def test_new_readings_move_only_their_own_groups_bid_and_need_the_scope(home, published_home):
    before, after = (
        bid(each).rows.groupby("location")["expected_kwh"].sum() for each in (published_home, home)
    )
    assert after["_A"] < before["_A"] - 0.1
    assert after["_B"] == before["_B"]
    body = {"start": f"{PUBLISHED_DAY}T17:00Z", "duration_hours": 2, "direction": "turn_down"}
    api = api_of(home, "flexibility")
    rows = pd.DataFrame(api.post("/v1/firm", json=body | {"location": "_A"}).json()["data"])
    assert rows["expected_kwh"].sum() == pytest.approx(before["_A"], abs=1e-4)
    assert api.post("/v1/firm", json=body | {"product": "dfs"}).status_code == 403


def test_a_product_has_its_own_baseline_flooring_and_rounding(home, monkeypatch):
    def expected_kwh(*options):
        return bid(home, "--location=portfolio", *options).rows["expected_kwh"].sum()

    monkeypatch.setattr("studies.bids.days.unread_share", lambda *_: 0)
    net = bid(home, "--product=dfs", "--location=portfolio")
    assert "bidding.min_kw" in net.err
    assert (net.rows["firm_kw"] == 0).all()
    floored = bid(home, "--product=small", "--location=portfolio").rows
    assert floored["expected_kwh"].sum() > 1.1 * net.rows["expected_kwh"].sum()
    assert (floored["firm_kw"] >= 1).all()
    assert (floored["firm_kw"] % 0.5 == 0).all()

    day = bidder(home).days[0]
    units, kwh = day.unit_baselines
    bl01 = PlaceBaselines.load(day.run, "bl01", "turn_down").kwh[:3, 0, 34:38].sum()
    customers = expected_kwh() - kwh[:, 34:38].sum()
    assert net.rows["expected_kwh"].sum() == pytest.approx(customers + bl01, abs=1e-3)

    dno = "--product=dno-scheduled-utilisation"
    assert "no reference profile" in bid(home, dno).err
    profiles = '{"all": {"household": 2, "ev": 0, "dishwasher": 0, "washing_machine": 0}}'
    monkeypatch.setenv("FLEXCAST_SETTLEMENT__REFERENCE_KW", profiles)
    assert expected_kwh(dno) == pytest.approx(customers + 4 * len(units), abs=1e-3)


def test_a_publication_with_no_outlook_answers_from_its_model_alone(home, tmp_path):
    asked = bidder(copy(home, tmp_path))
    shutil.rmtree(asked.days[0].run.folder / "outlook")
    (asked.days[0].run.folder / "opt_ins.parquet").unlink()
    model, periods = asked.what_if, np.arange(34, 38)
    rows = model.members("portfolio")
    total = model.forecast_request(asked.request.event, ["portfolio"]).total(rows, 0, periods)
    expected_kwh = model.baseline_kwh[rows][:, periods].sum(axis=0) - total.paths_kwh()
    np.testing.assert_allclose(asked.delivery_paths()[0].kwh, expected_kwh, atol=1e-9)


def test_just_after_an_upgrade_a_bid_builds_the_marts_again(home, tmp_path, monkeypatch):
    run = bidder(home := copy(home, tmp_path)).days[0].run
    shutil.rmtree(run.folder / "outlook")
    (run.folder / "opt_ins.parquet").unlink()
    marts = Marts.open(run.workspace)
    marts.table("events").drop(columns="product").to_parquet(marts.root / "events.parquet")
    tables = marts.version.tables | {"events": ["events.parquet"]}
    del tables["event_units"]
    earlier = {"number": marts.version.number + 1, "recipe": "earlier", "tables": tables}
    commit_version(run.workspace, marts.version.model_copy(update=earlier))
    # These are the marts that dbt would build.
    monkeypatch.setattr("pipelines.transform.build._build_marts", lambda *_: (marts.version, ""))
    result = bid(home, "--product", "small", "--event", "called", "--date", PUBLISHED_DAY)
    assert result.code == 0, result.err
    assert "going by called: 3 of" in result.err
    api = api_of(home, "flexibility")
    asked = {"start": f"{PUBLISHED_DAY}T17:00Z", "duration_hours": 2, "direction": "turn_down"}
    assert api.post("/v1/firm", json=asked).status_code == 200


def test_a_called_event_is_forecast_on_a_day_with_no_other(home):
    asked = bidder(home)
    model, run = asked.what_if, RunFiles(asked.days[0].run.workspace, "trial")
    terms = vars(asked.request.event) | {"event_id": "x", "gsp_group": "_A", "share": 0.5}
    save_scenarios(run, model, pd.DataFrame([terms]).astype({"price_per_kwh": float}), "label")
    assert "x" in set(run.load("flexibility")["scenario"])


def test_the_live_outlook_starts_after_the_new_readings_and_follows_them(home, monkeypatch):
    # The simulated readings run on to later days.
    read, now = LiveReadings.read, pd.Timestamp(f"{PUBLISHED_DAY}T16:00Z")
    monkeypatch.setattr(LiveReadings, "read", lambda day, _: read(day, now))
    options = "outlook", "--home", home, "--location", "_A", "--format=json"
    published, live = (command(*options, *more).rows.set_index("ts") for more in ([], ["--live"]))
    assert (live.index[0], live["horizon_hours"].iloc[0]) == (f"{PUBLISHED_DAY}T16:00:00Z", 0)
    assert live["kwh"].iloc[0] > published["kwh"][live.index[0]]
    pd.testing.assert_frame_equal(live[16:], published[48:])
