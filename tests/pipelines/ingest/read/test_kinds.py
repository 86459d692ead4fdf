"""Each kind of export, under headings and in languages that no built-in form knows."""

import pandas as pd
import pytest

from tests.pipelines.ingest.read.files import csv, times

DAY = "2024-01-15"
TWO = times(DAY, 2)
SIX = [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("labels", "values"),
    [
        (["Netzbezug", "Netzeinspeisung"], [3, 1]),
        (["Prelievo", "Immissione"], [3, 1]),
        (["Levering", "Teruglevering"], [3, 1]),
        (["A+", "A-"], [3, 1]),
        (["Usage", "Solar feed-in"], [3, 1]),
        (["Verbruik normaal", "Verbruik dal", "Teruglevering"], [2, 1, 1]),
        (["1.8.1", "1.8.2", "2.8.0"], [2, 1, 1]),
        (["Import", "Import rate 1", "Import rate 2"], [2, 1.5, 0.5]),
        (["General usage", "Controlled load"], [1.5, 0.5]),
        (["Consumption", "Production", "From grid", "To grid"], [9, 7, 3, 1]),
    ],
    ids=str,
)
def test_channels_may_be_rows_or_columns(read, labels, values):
    in_columns = csv(f"Zeitstempel,{','.join(f'{each} (kWh)' for each in labels)}", TWO, *values)
    stamps = [stamp for stamp in TWO for _ in labels]
    in_rows = csv("Zeitstempel,Art,Wert", stamps, labels * 2, values * 2)
    assert read(in_columns)["kwh"] == read(in_rows)["kwh"] == [2, 2]


@pytest.mark.parametrize(
    "other",
    ["Import meter", "Export value", "Export (£)", "Export limit (kW)", "Peak (kW)", "Grid"],
)
def test_a_column_that_only_sounds_like_energy_is_left_out(read, other):
    found = read(csv(f"time,{other},Power (kW)", TWO, 9, 2))
    assert (found["kwh"], found.report.assumptions["ignored columns"]) == ([1, 1], repr(other))


@pytest.mark.parametrize(
    ("other", "option"),
    [
        ("Generation (kWh)", "columns.export_kwh"),
        ("Cumulative export (kWh)", "columns.export_kwh"),
        ("Return", "columns.export_kwh"),
        ("Baseline import (kWh)", "columns.kwh"),
    ],
)
def test_a_column_in_doubt_is_settled_by_one_option(read, refusal, other, option):
    text = csv(f"start,end,Consumption (kWh),{other},temp", TWO, times(DAY, 3)[1:], 3, 1, 9)
    assert option in refusal(text)
    columns = {"export_kwh": ""} if "export" in option else {"kwh": "Consumption (kWh)"}
    assert read(text, columns=columns)["kwh"] == [3, 3]


def test_generation_is_export_only_as_the_other_channel_of_consumption(read, refusal):
    def rows(used):
        return csv("time,Art,kwh", TWO[0], [used, "Produksjon"], [3, 1])

    assert read(rows("Forbruk"))["kwh"] == [2]
    assert "channels.'Produksjon'" in refusal(rows("Import"))
    assert read(rows("Import"), channels={"Produksjon": "ignore"})["kwh"] == [3]


def test_a_status_is_no_channel(read):
    assert "channel" not in read(csv("time,Status,kwh", TWO, "Received", 1)).rows


def test_a_tariff_that_is_not_known_is_not_dropped(refusal):
    assert "A + B" in refusal(csv("time,Peak (kWh),Off-peak (kWh),Weekend (kWh)", TWO, 0, 0, 3))


def test_added_columns_keep_their_signs(read):
    assert read(csv("time,A,B", TWO, [-1, 2], 0), columns={"kwh": "A + B"})["kwh"] == [-1, 2]


def test_an_outage_is_not_taken_for_no_use(read):
    found = read(csv("time,import,export", times(DAY, 5), [1, "", "", 1, 1], 0))
    assert (found["kwh"], found.reasons) == ([1] * 3, ["kwh is missing"] * 2)


def test_a_second_register_with_two_values_is_not_settled_by_order(read):
    stamps, used = [*times(DAY, 8), times(DAY, 8)[3]], [*range(1, 9), 4]
    found = read(csv("time,Cumulative import,Cumulative export", stamps, used, [1] * 4 + [2] * 5))
    assert found["kwh"] == [1] * 5


def test_labels_that_nothing_explains_are_described_by_the_user(read):
    text = csv("time,Sort,kwh", TWO[0], ["X", "Y", "Z"], [3, 1, 9])
    found = read(text, channels={"X": "import", "Y": "export", "Z": "ignore"})
    assert (found["kwh"], found.report.assumptions["left out"][:5]) == ([2], "1 row")
    assert read(text, channels={"X": "import", "Y": "export", "Z": "import"})["kwh"] == [11]


def test_a_blank_is_no_use_only_beside_another_registers_value(read):
    stamps, used, sent = times(DAY, 4), [1, "", 3, ""], ["", 2, "", ""]
    in_rows = csv("Tid,Retning,kWh", stamps * 2, ["Uttak"] * 4 + ["Innmating"] * 4, used + sent)
    for text in (csv("Tid,Uttak,Innmating", stamps, used, sent), in_rows):
        found = read(text)
        assert (found["kwh"], found.reasons[0]) == ([1, -2, 3], "kwh is missing")


def test_a_tariff_that_is_unusable_spoils_its_interval(read):
    stamps, tariffs = sorted(times(DAY, 3) * 2), ["Peak", "Off-peak"] * 3
    found = read(csv("time,Rate,kwh", stamps, tariffs, [1, 2, 1, "?", 1, 3]))
    assert (found["kwh"], "another tariff" in found.reasons[0]) == ([3, 4], True)


def test_registers_are_known_by_their_rise_and_are_added(read):
    counts = [[start + rise * at for at in range(13)] for start, rise in ((900, 0.5), (700, 0))]
    found = read(csv("Datum,Bezug HT (kWh),Bezug NT (kWh)", times(DAY, 13), *counts))
    assert (found["ts"], found["kwh"]) == (times(DAY, 12), [0.5] * 12)


@pytest.mark.parametrize("columns", [{}, {"ts": "Fin de période", "kwh": "Valeur"}])
@pytest.mark.parametrize(
    "text",
    [
        csv("Fin de période,Valeur,Nature", TWO, 500, "Puissance soutirée (W)"),
        csv("Fin de période,Valeur,Unité", TWO, 500, "W"),
        csv("Grandeur,Unité,Pas\nPuissance,W,30\nFin de période,Valeur", TWO, 500),
    ],
)
def test_naming_the_columns_keeps_the_stated_unit_and_stamp(read, text, columns):
    found = read(text, columns=columns)
    assert (found["ts"], found["kwh"]) == (times("2024-01-14 23:30", 2), [0.25] * 2)


@pytest.mark.parametrize(
    "text",
    [
        csv("Tid,Spotpris (øre/kWh)", TWO, 5),
        csv("Von,Preis,Einheit", TWO, 5, "ct/kWh"),
        csv("Prices in pence per kWh\ntime,price", TWO, 5),
    ],
)
def test_a_price_in_hundredths_is_converted_wherever_that_is_stated(read, text):
    assert read(text)["spot_per_mwh"] == [50, 50]


def test_times_under_unknown_headers_are_told_by_their_cells(read):
    text = csv("Koniec,Początek,Zużycie (kW)", times(DAY, 4)[1:], times(DAY, 3), 2)
    assert (read(text)["ts"], read(text)["kwh"]) == (times(DAY, 3), [1] * 3)


def test_a_tariffs_hours_are_not_taken_for_the_readings_times(read):
    assert read(csv("time,Band,kwh", TWO, "00:00 - 07:00", 1))["ts"] == TWO


def test_a_heading_that_comes_twice_is_read_once_if_both_agree(read, refusal):
    assert read(csv("time,Usage,Usage", TWO, [3, "-"], [1, 2]))["kwh"] == [1, 2]
    assert "Rename one" in refusal(csv("time,Usage,Usage", TWO, [9, "-"], [1, 2]))


def history(sensor, states):
    """Home Assistant's history over two hours, at uneven times."""
    minutes = [0, 7.2, 19, 31.5, 38, 52.7, 61, 77.1, 83, 99.9, 104, 111.3, 120]
    stamps = [(pd.Timestamp(DAY) + pd.Timedelta(minutes=at)).isoformat() + "Z" for at in minutes]
    return csv("entity_id,state,last_changed", sensor, [*map(states, minutes)], stamps)


@pytest.mark.parametrize(
    ("sensor", "states"),
    [
        ("sensor.zahler", lambda at: "unavailable" if at == 38 else round(50 + at / 100, 3)),
        ("sensor.house_power_w", lambda at: 600),
    ],
)
def test_irregular_samples_are_shared_out_over_half_hours(read, sensor, states):
    found = read(history(sensor, states))
    assert (found["ts"], found["kwh"]) == (times(DAY, 4), pytest.approx([0.3] * 4))


def test_a_sensor_that_may_be_power_is_asked_about(refusal):
    assert "unit=W" in refusal(history("sensor.house", lambda at: at % 7))


@pytest.mark.parametrize("header", ["kwh", "temp_c", "cumulative kWh"])
def test_two_values_for_one_key_are_not_settled_by_their_order(read, header):
    stamps = times(DAY, 8)
    one, other = (
        read(csv(f"ts,{header}", [*stamps, stamps[3], stamps[0]], [1, 2, 3, a, 5, 6, 7, 8, b, 1]))
        for a, b in ((4, 4.5), (4.5, 4))
    )
    assert one.rows.equals(other.rows)
    assert stamps[3] not in one["ts"]
    assert one["ts"].count(stamps[0]) == 1


def test_a_clash_is_found_across_blocks(read, set_block_size):
    set_block_size(64)
    found = read(csv("ts,kwh", [*times(DAY, 12), TWO[0]], [*[1] * 12, 2]))
    assert (found["ts"], [row for row, _ in found.report.examples]) == (times(DAY, 12)[1:], [2, 14])


def test_a_session_counts_once_and_must_be_possible(read):
    spans = [("18:00:00", "22:00"), ("18:00:04", "21:59"), ("09:00", "09:05"), ("23:00", "23:50")]
    starts, ends = ([f"{DAY} {span[side]}" for span in spans] for side in (0, 1))
    found = read(csv("charger id,Startzeit,Endzeit,kWh", "a", starts, ends, [20, 20, 90, 5]))
    assert (found["kwh"], found.report.assumptions["left out"]) == ([20, 5], "1 row (repeated)")
    assert "more than a device can take" in found.reasons[0]


@pytest.mark.parametrize(
    ("unit", "other", "kept"),
    [("Ladepunkt", "Note", [4, 5, 6]), ("User ID", "Note", SIX), ("Charger", "Connector", SIX)],
)
def test_one_charger_cannot_have_two_sessions_at_once(read, unit, other, kept):
    spans = [
        "01:00 09:00",
        "02:00 03:00",
        "05:00 06:00",
        "09:00 10:01",
        "10:00 13:00",
        "14:00 18:00",
    ]
    starts, ends = ([f"{DAY} {span.split()[side]}" for span in spans] for side in (0, 1))
    found = read(csv(f"{unit},{other},start,end,kWh", "a", "x", starts, ends, SIX))
    assert found["kwh"] == kept


def test_a_session_cannot_pass_its_stated_power(read):
    starts, ends = times(DAY, 4, minutes=300), times(f"{DAY} 02:00", 4, minutes=300)
    powers = [7200, 3600, 0, "fast"]
    found = read(
        csv("Charger,Plugged in,Unplugged,kWh,Max power (W)", "a", starts, ends, 15, powers)
    )
    assert (len(found.rows), [row for row, _ in found.report.examples]) == (3, [3])


def test_a_sensor_of_something_else_is_asked_about(read, refusal):
    sensors = ["sensor.grid_import", "sensor.gas_meter", "sensor.outdoor_temperature"]
    first, *others = (history(sensor, lambda at: round(50 + at / 100, 3)) for sensor in sensors)
    text = first + "".join(each.partition("\n")[2] for each in others)
    assert f"channels.{sensors[2]!r}" in refusal(text)
    assert read(text, channels={sensors[2]: "ignore"})["kwh"] == pytest.approx([0.3] * 4)


def test_phases_that_may_be_added_are_all_named(refusal):
    phases = [f"Returned energy Wh ({phase})" for phase in "ABC"]
    message = refusal(csv(f"time,Import Wh,{','.join(phases)}", TWO, 9, 1, 2, 3))
    assert all(text in message for text in [*phases, "A + B"])


def test_a_net_value_outranks_an_equal_import(read):
    found = read(csv("time,Flow,kwh", TWO[0], ["import", "export", "net"], [3, 0, 3]))
    assert found.report.assumptions["left out"] == "2 rows (parts of a net value)"


def test_a_short_id_with_a_point_and_a_blank_column_are_read(read):
    found = read(csv("Meter,time,Import,Export", ["77.0", "77"], TWO, 1, ""))
    assert (found["unit_id"], found.report.assumptions["blank columns"]) == (["77"] * 2, "'Export'")
