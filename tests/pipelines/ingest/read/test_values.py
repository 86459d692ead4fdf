"""The spellings of dates, numbers and words."""

import pytest

from pipelines.ingest.read.columns import names
from tests.pipelines.ingest.read.files import csv, times

DAY = "2024-01-15"


@pytest.mark.parametrize(
    "text",
    [
        "2024-07-15T16:30:00Z",
        "2024-07-15 17:30:00.000+0100",
        "2024/07/15 17:30",
        "202407151730",
        "15/07/24 17:30",
        "15.07.2024 17:30:00",
        "7/15/2024 5:30 PM",
        "15-Jul-2024 17:30 BST",
        "Mon, 15 Jul 2024 16:30:00 GMT",
        "July 15th, 2024 at 5:30pm",
        "15JUL2024 17.30",
        "15 Jul 2024 17:30 GMT+1",
        "2024-07-15T17:30+01:00[Europe/London]",
        "1721061000",
        "1721061000000",
        "45488.7291666667",
    ],
)
def test_the_usual_spellings_of_a_time(read, text):
    assert read(f'time,kwh\n"{text}",1\n')["ts"] == ["2024-07-15 16:30"]


@pytest.mark.parametrize(
    "text",
    ["Jul 2024", "15 Jul 17:30", "03 04 2024 17:30", f"{DAY} 17:00/17:30", f"{DAY} 17:30 EST"],
)
def test_no_part_of_a_time_is_made_up_or_ignored(read, text):
    found = read(csv("time,kwh", [*times(DAY, 2), text], 1))
    assert [row for row, _ in found.report.examples] == [4]


@pytest.mark.parametrize("form", [{}, {"day_first": True}])
@pytest.mark.parametrize("day", [f"{DAY} ", f"{DAY}T", "15/01/2024 "])
@pytest.mark.parametrize(
    "ranges",
    [
        ["00:00-00:30"],
        ["05:00-05:30", "05:30-06:00"],
        ["05:00-06:00", "06:00-07:00"],
        ["04:00", "04:30-05:00"],
        ["20:00-20:30"],
        ["23:30-00:00"],
        ["23:30-24:00"],
        ["0500-0530"],
        ["5:00-5:30"],
        ["05:00:00-05:30"],
    ],
    ids=" ".join,
)
def test_a_range_after_a_date_is_not_taken_for_an_offset(refusal, day, ranges, form):
    text = csv("time,kwh", [day + each for each in ranges], 1)
    assert "a range of times" in refusal(text, **form)


def test_a_range_in_a_later_block_is_refused(refusal, set_block_size):
    set_block_size(60)
    text = csv("time,kwh", [*times(DAY, 10), f"{DAY} 05:00-06:00"], 1)
    assert "a range of times" in refusal(text)


@pytest.mark.parametrize("day", [DAY, "15/01/2024"])
@pytest.mark.parametrize(
    ("shown", "utc"),
    [
        (["04:00-05:00", "04:30-05:00"], ["09:00", "09:30"]),
        (["04:30:00-05:00"], ["09:30"]),
        (["00:00-05:00"], ["05:00"]),
        (["03:00-03:30", "03:30-03:30"], ["06:30", "07:00"]),
        (["06:00+05:30"], ["00:30"]),
        (["09:00-00:00"], ["09:00"]),
    ],
)
def test_real_offsets_are_not_taken_for_ranges(read, day, shown, utc):
    found = read(csv("time,kwh", [f"{day} {each}" for each in shown], 1))
    assert found["ts"] == [f"{DAY} {each}" for each in utc]


def test_a_date_format_settles_that_it_is_an_offset(read):
    found = read(f"time,kwh\n{DAY} 04:30-05:00,1\n", date_format="%Y-%m-%d %H:%M%z")
    assert found["ts"] == [f"{DAY} 09:30"]


@pytest.mark.parametrize(
    "row",
    [
        "{day};{0}-{1}",
        "x;{day} {0}-{1}",
        "x;{day} {0} - {1}",
        "x;15.01.2024 {0} \u2013 15.01.2024 {1}",
        "x;{day}T{0}Z/{day}T{1}Z",
    ],
)
def test_a_range_of_times_gives_the_start_and_the_step(read, row):
    edges = times(f"{DAY} 05:00", 5, pattern="%H:%M", minutes=15)
    rows = [f"{row.format(*edges[at:], day=DAY)};4\n" for at in range(4)]
    found = read(f"{'note' if 'x' in row else 'date'};MTU;kW\n{''.join(rows)}")
    assert (found["ts"], found["kwh"]) == (times(f"{DAY} 05:00", 4, minutes=15), [1] * 4)


@pytest.mark.parametrize("text", ["17:00-05:00", "5:00-5:30 pm"])
def test_what_only_looks_like_a_range_is_not_read_from_its_start(refusal, text):
    assert "row 2" in refusal(f"date,time,kwh\n{DAY},{text},1\n")


def test_a_date_that_fits_both_orders_is_day_first_only_where_that_is_usual(read, refusal):
    text = "time,kwh\n12/11/18 09:00,1\n"
    assert read(text)["ts"] == ["2018-11-12 09:00"]
    assert "assumed" in read(text).report.assumptions["dates"]
    assert "Set day_first" in refusal(text, timezone="America/New_York")
    assert read(text, day_first=False)["ts"] == ["2018-12-11 09:00"]


def test_dates_in_both_orders_are_refused_with_their_rows(refusal):
    message = refusal("time,kwh\n13/01/2024 09:00,1\n01/14/2024 09:00,1\n")
    assert "row 3: '01/14/2024 09:00' is month first" in message


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("1234,5", 1234.5),
        ("1.234,5", 1234.5),
        ("1,234.5", 1234.5),
        ("1\u00a0234,5", 1234.5),
        ("1.2345E+3", 1234.5),
        ("0,125", 0.125),
        ("0.5 kWh", 0.5),
        ("\u22120.5", -0.5),
        ("(0.5)", -0.5),
        ("0,5-", -0.5),
    ],
)
def test_the_usual_spellings_of_a_number(read, text, number):
    assert read(f"time;kwh\n{DAY} 09:00;{text}\n")["kwh"] == [number]


@pytest.mark.parametrize("text", ["1,234", "1,234 Wh"])
def test_a_comma_that_may_mark_thousands_is_asked_about(read, refusal, text):
    text = f"time;Wh\n{DAY} 09:00;{text}\n"
    assert "Set decimal" in refusal(text)
    assert read(text, decimal="point")["kwh"] == [1.234]
    assert read(text, decimal="comma")["kwh"] == [0.001234]


@pytest.mark.parametrize("text", ["", "n/a", "NaN", "inf", "1e999", "#DIV/0!", "about 3", "0x10"])
def test_what_is_no_number_is_quarantined_and_never_zero(read, text):
    found = read(csv("time,kwh", times(DAY, 2), [1, text]))
    assert (found["kwh"], found.report.examples[0][0]) == ([1], 3)


@pytest.mark.parametrize(
    ("text", "unit_id"),
    [
        *((name, name) for name in ("007", "1.10", "1e5", "NA", "10.100.200.250", "o'; drop --")),
        ('=""007""', "007"),
        ("1900000000001.0", "1900000000001"),
        ("1,900,000,000,001", "1900000000001"),
    ],
)
def test_ids_are_text(read, text, unit_id):
    assert read(f'unit_id,ts,kwh\n"{text}",{DAY} 09:00,1\n')["unit_id"] == [unit_id]


def test_an_id_that_a_spreadsheet_has_rounded_is_refused(refusal):
    assert "lost digits" in refusal(f"mpan,ts,kwh\n1.9E+12,{DAY} 09:00,1\n")


@pytest.mark.parametrize(
    ("header", "column", "value"),
    [
        ("Price (p/kWh)", "spot_per_mwh", 500),
        ("Price (p)", "spot_per_mwh", 500),
        ("Price (£/MWh)", "spot_per_mwh", 50),
        ("Temperature (°F)", "temp_c", 10),
        ("GHI (W/m²)", "ghi_w_m2", 50),
        ("shortwave_radiation (W/m²)", "ghi_w_m2", 50),
        ("solarradiation", "ghi_w_m2", 50),
        ("ALLSKY_SFC_SW_DWN", "ghi_w_m2", 50),
        ("cloud_cover (%)", "cloud_pct", 50),
        ("Wind Speed (m/s)", "wind_m_s", 50),
        ("wind_speed_10m (km/h)", "wind_m_s", pytest.approx(13.889, abs=0.001)),
        ("Wind (mph)", "wind_m_s", 22.352),
    ],
)
def test_other_tables_are_brought_to_our_units(read, header, column, value):
    assert read(f"time,{header}\n{DAY} 09:00,50\n")[column] == [value]


def test_a_new_weather_variable_may_have_its_unit_in_a_header(monkeypatch):
    monkeypatch.setitem(names.WEATHER, "snow_cm", "snowfall")
    monkeypatch.setitem(names.ALIASES, "snow_cm", ["snowfall"])
    assert names.match_rank("Snowfall (cm)", "snow_cm")
    assert names.match_rank("Snowfall in cm", "snow_cm")
    assert not names.match_rank("Snowfall (in)", "snow_cm")


def test_a_row_of_weather_needs_any_one_variable(read):
    found = read(f"ts,temp,ghi\n{DAY} 09:00,5,\n{DAY} 10:00,,80\n{DAY} 11:00,,\n")
    assert (found.report.rows_kept, found.report.rows_quarantined) == (2, 1)


def test_any_other_column_of_numbers_is_weather_if_its_header_says_so(read):
    strays = ["latitude", "wmo", "row", "rain_qc", "solar_mw", "summary"]
    header = ",".join(["ts,temp,Humidity (%),weather_pollen", *strays])
    found = read(f"{header}\n{DAY} 09:00,5,83,2,51.5,3772,1,3,80,fog\n")
    assert (found["humidity"], found["weather_pollen"]) == ([83], [2])
    assert found.report.assumptions["ignored columns"] == ", ".join(map(repr, strays))


def test_a_weather_services_mark_for_a_gap_is_a_blank(read):
    found = read(f"ts,temp,humidity\n{DAY} 09:00,5,83\n{DAY} 10:00,6,-9999\n")
    assert found["temp_c"] == [5, 6]
    assert found["humidity"] == pytest.approx([83, float("nan")], nan_ok=True)


def test_readings_with_the_weather_beside_them_are_readings(read):
    found = read(f"ts,kwh,temp,ghi,wind\n{DAY} 09:00,1,5,80,3\n{DAY} 09:30,2,5,80,3\n")
    assert found.report.table == "readings"


def test_an_event_as_a_person_types_it(read):
    found = read("Event,Date,Start,End,Type,Reward (p/kWh)\n7,15/01/2024,23:00,00:30,Turn Down,50")
    assert (found["start"], found["end"]) == ([f"{DAY} 23:00"], ["2024-01-16 00:30"])
    assert (found["direction"], found["price_per_kwh"]) == (["turn_down"], [0.5])
