from datetime import date

import pandas as pd
import pytest

from features.calendar import Calendar
from tests.pipelines.ingest.read.files import LONDON, csv, times

AUTUMN, SPRING = "2024-10-26 23:00", "2024-03-31 00:00"
FIFTY = [at % 7 + at / 64 for at in range(50)]


def day_rows(labels, **days):
    lines = [",".join(["MPAN", "Date", "Total", *labels])]
    for day, values in days.items():
        cells = [*map(str, values), *[""] * (len(labels) - len(values))]
        lines.append(",".join(["007", day, str(sum(values)), *cells]))
    return "\n".join(lines)


def numbered(count):
    return [f"HH{number}" for number in range(1, count + 1)]


@pytest.mark.parametrize(
    "text",
    [
        csv("ts,kwh", times(AUTUMN, 50, pattern="%Y-%m-%dT%H:%MZ"), FIFTY),
        csv("time,kwh", times(AUTUMN, 50, LONDON), FIFTY),
        csv("time,kwh", times(AUTUMN, 50, LONDON)[::-1], FIFTY[::-1]),
        csv("interval end,kwh", times("2024-10-26 23:30", 50, LONDON), FIFTY),
        csv("Settlement Date,Settlement Period,kwh", "27/10/2024", list(range(1, 51)), FIFTY),
        day_rows(numbered(50), **{"27/10/2024": FIFTY}),
        day_rows(times(AUTUMN, 50, LONDON, "%H:%M"), **{"27/10/2024": FIFTY}),
    ],
    ids=["utc", "wall", "newest-first", "wall-ends", "periods", "day-row", "day-row-times"],
)
def test_the_autumn_day_keeps_all_fifty_half_hours(read, text):
    rows = read(text).rows.sort_values("ts")
    assert list(rows["ts"]) == list(pd.date_range(AUTUMN, periods=50, freq="30min", tz="UTC"))
    assert list(rows["kwh"]) == FIFTY
    assert set(map(Calendar(LONDON, "GB-ENG").day_of, rows["ts"])) == {date(2024, 10, 27)}


@pytest.mark.parametrize(("zone", "clock"), [(LONDON, "wall clock"), ("UTC", "GMT all year")])
def test_the_spring_change_shows_which_clock_a_file_keeps(read, zone, clock):
    found = read(csv("time,kwh", times(SPRING, 12, zone), 1))
    assert found["ts"] == times(SPRING, 12)
    assert found.report.assumptions["clock"].startswith(clock)


def test_a_short_day_to_a_row_has_46_periods(read):
    assert read(day_rows(numbered(50), **{"31/03/2024": [1] * 46}))["ts"] == times(SPRING, 46)


@pytest.mark.parametrize("columns", [48, 50])
def test_48_periods_on_a_clock_change_day_mean_gmt_all_year(read, columns):
    found = read(day_rows(numbered(columns), **{"26/10/2024": [1] * 48, "27/10/2024": [1] * 48}))
    assert found["ts"] == times("2024-10-26", 96)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "labels",
    [
        times("2024-01-15", 48, pattern="%H:%M"),
        times("2024-01-15 00:30", 48, pattern="%H:%M"),
        [*times("2024-01-15 00:30", 47, pattern="[%H:%M]"), "[24:00]"],
        [f"kWh_{number}" for number in range(1, 49)],
    ],
    ids=["starts", "ends", "ends-to-24", "numbers"],
)
def test_a_days_columns_may_be_headed_by_starts_ends_or_numbers(read, labels, order):
    found = read(day_rows(labels[::order], **{"15/01/2024": FIFTY[:48][::order]}))
    assert found["ts"][::order] == times("2024-01-15", 48)
    assert found["kwh"][::order] == FIFTY[:48]


def test_an_autumn_hour_that_comes_once_is_ambiguous(read, refusal):
    text = csv("time,kwh", times(AUTUMN, 12), 1)
    assert "clock=utc" in refusal(text)
    assert read(text, clock="utc")["ts"] == times(AUTUMN, 12)
    assert ["showed twice" in reason for reason in read(text, clock="wall").reasons] == [True] * 2


def test_local_times_are_not_taken_for_utc_and_the_report_says_so(read):
    found = read("unit_id,start,end,kwh\nev,2024-04-01 16:00,2024-04-01 22:00,5\n")
    assert (found["start"], found["end"]) == (["2024-04-01 15:00"], ["2024-04-01 21:00"])
    assert "assumed" in found.report.assumptions["clock"]


def test_an_event_off_the_grid_is_not_rounded(read):
    found = read("event_id,start,end,direction\ne,2024-01-15 13:10,2024-01-15 14:10,turn_down\n")
    assert (found["start"], found["end"]) == (["2024-01-15 13:10"], ["2024-01-15 14:10"])


@pytest.mark.parametrize(
    ("heading", "clock", "hour"),
    [
        ("time (UTC),kwh", None, 12),
        ("All times are UTC\ntime,kwh", None, 12),
        ("Printed at 09:00 UTC\ntime,kwh", None, 11),
        ("Time zone: Europe/Oslo\ntime,kwh", None, 10),
        ("time,kwh", "-05:00", 17),
        ("time (UTC),kwh", "Europe/Oslo", 10),
    ],
)
def test_the_clock_may_be_stated_by_the_file_or_the_user(read, heading, clock, hour):
    assert read(f"{heading}\n2024-07-15 12:00,1\n", clock=clock)["ts"] == [f"2024-07-15 {hour}:00"]


@pytest.mark.parametrize("midnight", ["24:00", "00:00"])
def test_a_day_that_finishes_at_midnight_is_stamped_by_its_ends(read, midnight):
    found = read(csv("date,time,kwh", "15/01/2024", ["23:00", "23:30", midnight], 1))
    assert found["ts"] == times("2024-01-15 22:30", 3)
    assert "set stamp=start" in found.report.assumptions["stamp"]


@pytest.mark.parametrize(("filler", "rows"), [(0, 46), ("", 46), (1, 48)])
@pytest.mark.parametrize("labels", [times(SPRING, 48, pattern="%H:%M"), numbered(48)])
def test_a_spring_day_with_an_empty_lost_hour_is_on_the_wall_clock(read, labels, filler, rows):
    values = [1, 1, filler, filler, *[1] * 44]
    text = csv(f"Date,{','.join(labels)}", ["31/03/2024"], *values)
    found = read(text)
    assert (found["ts"], found.reasons) == (times(SPRING, rows), [])


def test_a_range_of_times_starts_at_its_first(read):
    text = csv("date,time,kwh", "15/01/2024", ["23:00 - 23:30", "23:30 - 00:00"], 1)
    assert read(text)["ts"] == times("2024-01-15 23:00", 2)


def test_daily_totals_are_not_taken_for_half_hours(refusal):
    assert "no time of day" in refusal("date,kwh\n2024-01-15,9.5\n2024-01-16,8.1\n")


@pytest.mark.parametrize(
    ("zone", "first"), [(LONDON, "2024-05-14 00:00"), ("Europe/Rome", "2024-05-13 22:00")]
)
def test_a_day_to_a_row_keeps_winter_time_only_where_the_market_does(read, zone, first):
    text = day_rows(numbered(48), **{"14/05/2024": [1] * 48})
    assert read(text, timezone=zone)["ts"] == times(first, 48)


@pytest.mark.parametrize("header", ["Zeit (MEZ),kWh", "Time zone: CET\ntime,kWh"])
def test_a_winter_name_gives_the_zone_and_the_file_or_the_user_gives_the_rest(
    read, refusal, header
):
    fixed, wall = "Etc/GMT-1", "Europe/Berlin"
    for start, zone in (("2024-01-15", wall), ("2024-03-30 20:00", wall), (SPRING, fixed)):
        assert read(csv(header, times(start, 20, zone), 1))["ts"] == times(start, 20)
    summer = csv(header, times("2024-05-14", 2, fixed), 1)
    assert "clock=standard" in refusal(summer)
    assert read(summer, clock="standard")["ts"] == times("2024-05-14", 2)


@pytest.mark.parametrize("header", ["Zeit (MEZ/MESZ),kWh", "Start (CET),Price (EUR/MWh)"])
def test_both_names_or_a_markets_prices_are_on_the_wall_clock(read, header):
    text = csv(header, times("2024-05-14", 2, "Europe/Berlin"), 1)
    assert read(text)["ts"] == times("2024-05-14", 2)
