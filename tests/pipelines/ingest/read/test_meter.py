"""What a meter's numbers mean, and whose they are."""

import pytest

from tests.pipelines.ingest.read.files import csv, times

DAY = "2024-01-15"


@pytest.mark.parametrize(
    ("header", "kwh"),
    [
        *((name, 500) for name in ("KWH", "ImportkWh", "k Wh", "kW·h", "Use (kilowatt-hours)")),
        *((name, 0.5) for name in ("consumption_wh", "Energy (Watt hours)")),
        ("Consumption (MWh)", 500_000),
        ("AVG_KW", 125),
        ("Power (W)", 0.125),
        ("Export (kWh)", 500),
    ],
)
def test_the_header_gives_the_unit(read, header, kwh):
    assert read(csv(f"time,{header}", times(DAY, 3, minutes=15), 500))["kwh"] == [kwh] * 3


@pytest.mark.parametrize(
    ("title", "header", "kwh"),
    [
        ("Wh,Units", "value", 0.5),
        ("Units: Wh", "value", 0.5),
        ("All values in Wh", "value", 0.5),
        ("Units: Wh", "kWh", 500),
    ],
)
def test_a_title_gives_the_unit_if_the_header_does_not(read, title, header, kwh):
    assert read(csv(f"{title}\ntime,{header}", times(DAY, 2), 500))["kwh"] == [kwh] * 2


@pytest.mark.parametrize("header", ["Power", "Energy (kW/h)"])
def test_a_unit_in_doubt_is_asked_for(read, refusal, header):
    text = csv(f"time,{header}", times(DAY, 2), 3)
    assert "Set unit" in refusal(text)
    assert read(text, unit="kW")["kwh"] == [1.5, 1.5]


def test_each_row_has_its_own_unit_but_not_power_among_energy(read):
    found = read(csv("time,value,unit", times(DAY, 4), [1, 2, 900, 3], ["kWh", "kWh", "Wh", "kW"]))
    assert (found["kwh"], found.reasons) == ([1, 2, 0.9], ["unit 'kW' is not kWh"])


def test_each_column_has_its_own_unit(read):
    assert read(csv("time,Import (kWh),Export (Wh)", times(DAY, 2), 1, 250))["kwh"] == [0.75] * 2


def test_power_follows_a_change_of_step_at_any_hour(read):
    stamps = times(DAY, 14, minutes=60) + times(f"{DAY} 14:00", 14, minutes=15)
    assert read(csv("start,kW", stamps, 4))["kwh"] == [4] * 14 + [1] * 14


def test_a_lost_reading_does_not_stretch_the_power_before_it(read):
    stamps = times(DAY, 6)
    assert read(csv("time,kW", stamps[:2] + stamps[3:], 2))["kwh"] == [1] * 5


@pytest.mark.parametrize(
    ("register", "kwh", "causes"),
    [
        ([100, 101, 102.5, 0.2, 0.7], [1, 1.5, 0.5], ["fell"]),
        ([100, 101, 102, 0, 104, 105], [1, 1, 1], ["fell", "came back"]),
        ([100, 101, 102, 9999, 104, 105], [1, 1, 1], ["leapt", "fell"]),
        ([100, 101, 102, 103, 0, 0, 106, 107], [1, 1, 1, 1], ["fell", "to zero", "came back"]),
        ([100, 101, "", 104, 105], [1, 1], ["no one interval"]),
        ([100, 101, 102, 83, 84, 85, 106, 107], [1] * 5, ["fell", "came back"]),
    ],
    ids=["reset", "dropout", "spike", "long-dropout", "gap", "dip"],
)
def test_a_register_gives_only_the_rises_that_it_measured(read, register, kwh, causes):
    found = read(csv("time,cumulative kWh", times(DAY, len(register)), register))
    assert (found["kwh"], found["ts"][0]) == (kwh, f"{DAY} 00:00")
    assert all(cause in reason for cause, reason in zip(causes, found.reasons, strict=True))


def test_an_unannounced_register_is_asked_about(read, refusal):
    text = csv("unit_id,ts,kwh", "a", times(DAY, 3), [5000, 5000.25, 5000.75])
    assert "cumulative=true" in refusal(text)
    assert read(text, cumulative=True)["kwh"] == [0.25, 0.5]


def test_export_in_its_own_column_is_subtracted(read):
    found = read(csv("time,import,export", times(DAY, 2), [1, 0], [0.25, 2]))
    assert (found["kwh"], found["channel"]) == ([0.75, -2], ["net", "net"])


@pytest.mark.parametrize(
    ("header", "values", "form"),
    [
        ("time,export", [-1, 2], {}),
        ("time,kwh", [1, 2], {"channel": "Export"}),
        ("time,export", [10, 11, 13], {"cumulative": True}),
    ],
)
def test_a_file_of_export_alone_is_a_channel_of_magnitudes(read, header, values, form):
    found = read(csv(header, times(DAY, len(values)), values), **form)
    assert (found["kwh"], found["channel"]) == ([1, 2], ["export"] * 2)


def test_a_channel_is_read_in_any_case_and_a_doubtful_row_is_set_aside(read):
    channels = ["NET", "ImPort", "eXport", "", "import", "odd"]
    found = read(csv("ts,kwh,Channel", times(DAY, 6), [-1, 1, 1, 1, -1, 1], channels))
    assert found.rows["channel"].fillna("").tolist() == ["net", "import", "export", ""]
    assert ["import channel" in found.reasons[0], "'odd'" in found.reasons[1]] == [True, True]


def test_nominations_have_no_channel(refusal):
    text = csv("ts,kwh,channel", f"{DAY} 12:00", 1, ["import", "export"])
    assert "no channels" in refusal(text, table="nominations")


@pytest.mark.parametrize("flows", [["Import", "Export"], ["I", "E"], ["AI", "AE", "RI", "RE"]])
def test_export_in_its_own_rows_is_shown_subtracted(read, flows):
    values = [1, 0.25, 7, 7][: len(flows)]
    found = read(csv("mpan,time,Import/Export,kwh", "a", f"{DAY} 12:00", flows, values))
    assert (found["kwh"], found["channel"], found.reasons) == ([0.75], ["net"], [])
    assert found.report.rows_kept == 2  # the lake keeps the channels apart


def test_values_negative_day_and_night_are_asked_about(read, refusal):
    text = csv("time,Power (kW)", times(DAY, 48), -2)
    assert "negative_demand=true" in refusal(text)
    assert set(read(text, negative_demand=True)["kwh"]) == {1}
    assert set(read(text, negative_demand=False)["kwh"]) == {-1}


def test_estimated_reads_are_flagged(read):
    found = read(csv("time,kwh,Read Type", times(DAY, 2), 1, ["A", "E"]))
    assert found["is_estimated"] == [False, True]


def test_error_codes_are_shown_as_they_are_for_ingest_to_judge(read):
    values = [0.2, 4294967.295, 4295.103, 0.3]
    assert read(csv("unit_id,ts,kwh", "a", times(DAY, 4), values))["kwh"] == values


def test_an_id_comes_from_the_option_then_the_title_then_the_files_name(read):
    text = csv("time,kwh", times(DAY, 1), 1)
    assert read(f"MPAN: 0123\n{text}", unit_id="flat")["unit_id"] == ["flat"]
    assert read(f"MPAN: 0123\n{text}")["unit_id"] == ["0123"]
    assert read(text, "007.csv")["unit_id"] == ["007"]
    assert read(csv("NMI,time,kwh", "'41", times(DAY, 1), 1), unit_id="flat")["unit_id"] == ["flat"]
    assert read(csv("Units,time,kwh", 3, times(DAY, 1), 1))["unit_id"] == ["meter"]


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        (csv("Licznik,time,kwh", list("aaabbb"), times(DAY, 3) * 2, 1), "columns.unit_id"),
        (csv("Flat,time,kwh", ["F1", "F1", "F2", "F2"], times(DAY, 2) * 2, 1), "columns.unit_id"),
        (csv("time,kwh", times(DAY, 3) * 2, [3, 1, 2, 6, 4, 5]), "another value for the same key"),
        (
            csv("mpan,time,Sort,kwh", "a", times(DAY, 2) * 2, list("XXYY"), [1, 2, 3, 4]),
            "channels.",
        ),
    ],
    ids=["unknown-header", "like-tariffs", "no-column", "unknown-channels"],
)
def test_several_meters_never_pass_as_one(refusal, text, remedy):
    assert remedy in refusal(text)


def test_meters_may_stand_side_by_side(read, refusal):
    text = csv("time,007 (Wh),Flat 2 (Wh)", times(DAY, 2), [100, 200], [300, ""])
    assert "meters_in_columns" in refusal(text)
    found = read(text, meters_in_columns=True)
    assert (found["unit_id"], found["kwh"]) == (["007", "Flat 2", "007"], [0.1, 0.3, 0.2])
