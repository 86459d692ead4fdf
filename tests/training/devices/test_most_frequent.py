from datetime import date, time

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from features.calendar import DAY, HALF_HOUR, Calendar
from market.offers.frame import OFFER_TYPES
from training.devices.most_frequent import HISTORY_DAYS, most_frequent_offers

CALENDAR = Calendar()
WEDNESDAY, SATURDAY = date(2024, 2, 28), date(2024, 3, 2)
SPRING, AUTUMN = date(2024, 3, 31), date(2024, 10, 27)
FORTNIGHT = range(2, 16)


def habit(start, end, kwh, days_ago=FORTNIGHT, day=WEDNESDAY, unit_id="a"):
    """Runs at the same wall-clock times. An end before the start is on the next morning."""
    return pd.DataFrame(
        {
            "unit_id": unit_id,
            "start": CALENDAR.at(day - ago * DAY, time.fromisoformat(start)),
            "end": CALENDAR.at(day - (ago - (end < start)) * DAY, time.fromisoformat(end)),
            "kwh": kwh,
        }
        for ago in days_ago
    )


def predict(*runs, asset_class="ev", power_kw=np.nan, day=WEDNESDAY):
    units = pd.DataFrame({"unit_id": ["a"], "asset_class": asset_class, "power_kw": power_kw})
    return most_frequent_offers(pd.concat(runs), units, day, CALENDAR)


def only_offer(*runs, **settings):
    offers, declined = predict(*runs, **settings)
    assert (len(offers), len(declined)) == (1, 0)
    return offers.iloc[0]


def test_an_ev_may_charge_at_any_time_between_plug_in_and_plug_out():
    assert only_offer(habit("18:10", "07:20", 10), power_kw=7).to_dict() == {
        "offer_id": "a-2024-02-28-1",
        "unit_id": "a",
        "earliest_start": pd.Timestamp("2024-02-28T18:30Z"),
        "latest_start": pd.Timestamp("2024-02-29T05:30Z"),
        "step_minutes": 30,
        "slice_min_kwh": [0, 0, 0],
        "slice_max_kwh": [3.5, 3.5, 3.5],
        "min_kwh": 10,
        "max_kwh": 10,
        "probability": 1,
    }


def test_an_unrated_charger_is_asked_for_no_more_power_than_it_has_shown():
    offer = only_offer(habit("18:00", "07:00", 6), habit("10:00", "12:00", 8, [4]))
    assert offer.slice_max_kwh == [2, 2, 2]


def test_a_driver_who_often_leaves_early_sets_the_deadline():
    early, late = habit("18:00", "05:00", 3, [2, 5, 6]), habit("18:00", "08:00", 3, range(7, 16))
    assert only_offer(early, late, power_kw=7).latest_start == pd.Timestamp("2024-02-29T04:30Z")


def test_an_appliance_has_a_fixed_profile_and_ends_before_its_next_start():
    runs = habit("08:00", "09:15", 1.25), habit("20:00", "21:00", 1)
    offers, _ = predict(*runs, asset_class="dishwasher")
    assert offers.offer_id.tolist() == ["a-2024-02-28-1", "a-2024-02-28-2"]
    assert offers.earliest_start.dt.strftime("%d %H:%M").tolist() == ["28 08:00", "28 20:00"]
    assert offers.latest_start.dt.strftime("%d %H:%M").tolist() == ["28 18:30", "29 07:00"]
    assert offers.slice_min_kwh.tolist() == [[0.5, 0.5, 0.25], [0.5, 0.5]]
    assert offers.slice_max_kwh.tolist() == offers.slice_min_kwh.tolist()


def test_a_device_used_less_than_daily_gets_an_offer_with_its_share_of_days():
    # Ten working days follow the first run, up to two days ago. It ran on four of them.
    offer = only_offer(habit("20:00", "21:00", 1, [16, 14, 9, 7, 2]), asset_class="dryer")
    assert offer.probability == 0.4
    assert offer.latest_start == pd.Timestamp("2024-02-29T19:00Z")


def test_two_starts_about_one_time_count_as_one_day():
    runs = habit("09:00", "18:00", 2, [16, 14, 9, 7, 2]), habit("09:30", "18:00", 2, [14, 9, 7])
    assert only_offer(*runs, power_kw=7).probability == 0.4


def test_working_days_and_other_days_have_their_own_habits():
    days = {ago: SATURDAY - ago * DAY for ago in range(2, 30)}
    working = [ago for ago, day in days.items() if CALENDAR.is_working(day)]
    runs = (
        habit("19:00", "07:00", 5, working, SATURDAY),
        habit("11:00", "17:00", 5, days.keys() - working, SATURDAY),
    )
    assert only_offer(*runs, power_kw=7, day=SATURDAY).earliest_start.hour == 11
    assert only_offer(*runs, power_kw=7, day=SATURDAY + 2 * DAY).earliest_start.hour == 19


def test_starts_either_side_of_midnight_are_one_habit():
    before = habit("23:30", "07:00", 3, range(3, 31, 2))
    after = habit("00:30", "07:00", 3, range(1, 31, 2))
    offer = only_offer(before, after, power_kw=7)
    assert offer.earliest_start == pd.Timestamp("2024-02-28T00:00Z")
    assert offer.latest_start == pd.Timestamp("2024-02-28T06:30Z")
    assert offer.probability == 1


@pytest.mark.parametrize(
    ("day", "plug_in", "earliest", "latest"),
    [
        (SPRING - DAY, "18:00", "2024-03-30T18:00Z", "2024-03-31T05:00Z"),
        (SPRING, "01:30", "2024-03-31T01:00Z", "2024-03-31T05:00Z"),
        (SPRING + 3 * DAY, "18:00", "2024-04-03T17:00Z", "2024-04-04T05:00Z"),
        (AUTUMN - DAY, "18:00", "2024-10-26T17:00Z", "2024-10-27T06:00Z"),
        (AUTUMN, "01:30", "2024-10-27T00:30Z", "2024-10-27T06:00Z"),
    ],
)
def test_habits_follow_the_wall_clock_through_a_clock_change(day, plug_in, earliest, latest):
    offer = only_offer(habit(plug_in, "07:00", 7, range(2, 30), day), power_kw=7, day=day)
    assert offer.earliest_start == pd.Timestamp(earliest)
    assert offer.latest_start == pd.Timestamp(latest)


def test_aberrant_repeated_old_and_future_runs_change_nothing():
    runs = habit("18:00", "07:00", 10), habit("12:00", "13:00", 4, [3])
    noise = (
        *runs,
        habit("09:00", "10:00", 900),
        habit("14:00", "15:00", 5).assign(end=lambda rows: rows.end.shift(len(rows))),
        habit("10:00", "11:00", 11, [0, -1, HISTORY_DAYS + 1]),
    )
    assert only_offer(*noise, *runs).equals(only_offer(*runs))


@pytest.mark.parametrize(
    ("runs", "asset_class", "reason"),
    [
        (habit("18:00", "07:00", 9, [2, 5, 6]), "ev", "too few runs"),
        (habit("18:00", "07:00", 9, range(22, 50)), "ev", "silent for more than 21 days"),
        (habit("18:00", "07:00", 9)[:0], "ev", "no plausible run"),
        (habit("18:00", "07:00", 9), "dryer", "no plausible run"),
        (habit("18:00", "20:00", 14), "ev", "no room to shift"),
        (habit("18:00", "19:00", 1), "oven", "asset_class is oven"),
        (habit("18:00", "19:00", 1), None, "asset_class is household"),
    ],
)
def test_a_device_without_an_offer_has_a_reason(runs, asset_class, reason):
    offers, declined = predict(runs, asset_class=asset_class)
    assert offers.dtypes.astype(str).to_dict() == OFFER_TYPES
    assert offers.empty
    assert declined.unit_id.tolist() == ["a"]
    assert reason in declined.reason[0]


def test_homes_are_not_devices_but_runs_of_an_undeclared_unit_are_reported():
    runs = habit("18:00", "07:00", 9, unit_id="stranger")
    assert predict(runs, asset_class="household")[1].unit_id.tolist() == ["stranger"]
    assert all(frame.empty for frame in predict(runs[:0], asset_class="household"))


def test_a_unit_listed_twice_is_refused():
    units = pd.DataFrame({"unit_id": ["a", "a"], "asset_class": "ev", "power_kw": [3.6, 7]})
    with pytest.raises(ValueError, match="'a' is listed twice"):
        most_frequent_offers(habit("18:00", "07:00", 9), units, WEDNESDAY, CALENDAR)


@given(st.integers(0, 2**32), st.sampled_from([WEDNESDAY, SPRING - DAY, SPRING, AUTUMN]))
def test_any_history_gives_offers_that_each_device_can_keep(seed, day):
    random = np.random.default_rng(seed)
    units = pd.DataFrame(
        {
            "unit_id": list("abcd"),
            "asset_class": ["ev", "dryer"] * 2,
            "power_kw": [7, 2, None, None],
        }
    )
    start = pd.Timestamp(CALENDAR.at(day)) - pd.to_timedelta(random.integers(1, 80_000, 500), "min")
    runs = pd.DataFrame(
        {
            "unit_id": random.choice(units.unit_id, 500),
            "start": start,
            "end": start + pd.to_timedelta(random.exponential(300, 500).round(), "min"),
            "kwh": random.exponential(3, 500),
        }
    )
    offers, declined = most_frequent_offers(runs, units, day, CALENDAR)
    assert sorted([*offers.unit_id.unique(), *declined.unit_id]) == list("abcd")
    assert offers.earliest_start.isin(CALENDAR.period_starts(day)).all()
    assert all(max(kwh) <= 3.5 for kwh in offers[offers.unit_id == "a"].slice_max_kwh)
    latest_end = offers.latest_start + offers.slice_max_kwh.map(len) * HALF_HOUR
    assert not (latest_end > offers.groupby("unit_id").earliest_start.shift(-1)).any()
    alone, _ = most_frequent_offers(runs[runs.unit_id == "c"], units, day, CALENDAR)
    assert alone.to_dict("records") == offers[offers.unit_id == "c"].to_dict("records")


@pytest.mark.parametrize(
    ("name", "day", "calendar"),
    [
        ("norway-evs", date(2020, 1, 15), Calendar("Europe/Oslo", "NO")),
        ("uk-appliances", date(2014, 11, 12), CALENDAR),
    ],
)
def test_most_real_devices_in_use_get_an_offer(real_data, name, day, calendar):
    runs = pd.read_parquet(real_data / name / "runs.parquet")
    runs = runs[runs.end < calendar.at(day)]
    units = pd.read_csv(real_data / name / "units.csv").assign(power_kw=np.nan)
    offers, _ = most_frequent_offers(runs, units, day, calendar)
    in_use = runs[runs.start > calendar.at(day - 7 * DAY)].unit_id.nunique()
    assert in_use / 2 < offers.unit_id.nunique() < len(units)
