"""The exports that need no options. Summer dates show up a wrong clock."""

import json
from datetime import datetime, timedelta

import pytest

from tests.pipelines.ingest.read.files import csv, green_button, workbook

JULY_15 = 1721001600


@pytest.mark.parametrize(
    "text",
    [
        "LCLid,stdorToU,DateTime,KWH/hh (per half hour) \n"
        "M1,Std,15/07/2013 00:30:00,0.25\nM1,Std,15/07/2013 01:00:00,0.5\n",
        "LCLid,stdorToU,DateTime,KWH/hh (per half hour) \n"
        "M1,Std,2013-07-15 00:30:00.0000000, 0.25 \nM1,Std,2013-07-15 01:00:00.0000000, 0.5 \n",
        "LCLid,tstp,energy(kWh/hh)\nM1,2013-07-15 00:30:00, 0.25 \nM1,2013-07-15 01:00:00, 0.5 \n",
        "sep=,\nMPR,ReadDatetime,kWh,ReadType\n"
        "M1,15 Jul 2013 00:30:00,0.25,Actual\nM1,15 Jul 2013 01:00:00,0.5,Estimated\n",
        "timestamp (UTC),energyConsumption (kWh)\n2013-07-15 00:30,0.25\n2013-07-15 01:00,0.5\n",
        "epochTimestamp,kWh,dateTime\n"
        "1373846400,0.25,2013-07-15T00:00:00\n1373848200,0.5,2013-07-15T00:30:00\n",
        "Consumption (kWh), Start, End\n"
        "0.25, 2013-07-15T01:00:00+01:00, 2013-07-15T01:30:00+01:00\n"
        "0.5, 2013-07-15T01:30:00+01:00, 2013-07-15T02:00:00+01:00\n",
        '{"count": 2, "next": null, "results": ['
        '{"consumption": 0.25, "interval_start": "2013-07-15T01:00:00+01:00",'
        ' "interval_end": "2013-07-15T01:30:00+01:00"},'
        '{"consumption": 0.5, "interval_start": "2013-07-15T01:30:00+01:00",'
        ' "interval_end": "2013-07-15T02:00:00+01:00"}]}',
    ],
    ids=["london", "london-iso", "kaggle", "supplier", "n3rgy", "bright", "octopus", "octopus-api"],
)
def test_each_export_gives_the_same_two_half_hours(read, text):
    found = read(text, "M1.csv")
    assert found["unit_id"] == ["M1", "M1"]
    assert found["ts"] == ["2013-07-15 00:00", "2013-07-15 00:30"]
    assert found["kwh"] == [0.25, 0.5]
    assert found.report.assumptions["form"] != "long rows"


def test_the_london_trials_repeats_are_skipped_and_its_nulls_quarantined(read):
    stamps = ["15/07/2013 00:00:00"] * 2 + ["15/07/2013 00:12:27", "15/07/2013 00:30:00"]
    found = read(csv("LCLid,DateTime,KWH/hh (per half hour)", "M1", stamps, [1, 1, "Null", 2]))
    assert found["kwh"] == [1, 2]
    assert found.report.examples == [(4, "kwh is missing ('Null')")]


def test_the_london_trials_price_bands_become_events_on_the_wall_clock(read):
    bands = ["Normal", "High", "High", "Low", "Normal"]
    first = datetime.fromisoformat("2013-07-15 16:30")
    rows = [[first + timedelta(minutes=30 * at), band] for at, band in enumerate(bands)]
    found = read(workbook(Sheet1=[["TariffDateTime", "Tariff"], *rows]), "Tariffs.xlsx")
    assert found["start"] == ["2013-07-15 16:00", "2013-07-15 17:00"]
    assert found["end"] == ["2013-07-15 17:00", "2013-07-15 17:30"]
    assert found["direction"] == ["turn_down", "turn_up"]
    assert found["price_per_kwh"] == pytest.approx([0.672 - 0.1176, 0.1176 - 0.0399])


def n3rgy(resource, **content):
    about = {"responseTimestamp": "2024-08-01T09:00:00Z", "granularity": "halfhour"}
    return json.dumps({"resource": resource, **about, "start": "202407150000", **content})


def test_both_versions_of_n3rgys_reply_name_their_supply(read):
    values = [{"timestamp": "2024-07-15 00:30", "value": 0.25}]
    devices = [
        {"deviceId": "0-1", "values": [{"timestamp": "2024-07-15 00:30", "primaryValue": 0.25}]}
    ]
    for text in (
        n3rgy("/1900000000001/electricity/consumption/1", values=values),
        n3rgy("/mpxn/1900000000001/utility/electricity/readingtype/consumption", devices=devices),
    ):
        found = read(text, "reply.json")
        assert (found["unit_id"], found["ts"]) == (["1900000000001"], ["2024-07-15 00:00"])
        assert found["kwh"] == [0.25]


def test_n3rgys_production_is_export_and_its_gas_is_refused(read, refusal):
    values = [{"timestamp": "2024-07-15 12:30", "value": 0.25}]
    found = read(n3rgy("/1900000000001/electricity/production/1", values=values))
    assert (found["kwh"], found["channel"]) == ([0.25], ["export"])
    assert "Ask for electricity" in refusal(n3rgy("/190000001/gas/consumption/1", values=values))


def test_green_button_is_scaled_by_channel_and_its_gas_left_out(read):
    feed = green_button(
        (
            {"uom": 72, "powerOfTenMultiplier": -1},
            [(JULY_15, 3600, 2730), (JULY_15 + 3600, 3600, 0)],
        ),
        ({"uom": 72, "flowDirection": 19}, [(JULY_15 + 3600, 3600, 500)]),
        ({"uom": 169, "commodity": 7}, [(JULY_15, 3600, 9)]),
    )
    found = read(feed, "home.xml")
    assert found["ts"] == ["2024-07-15 00:00", "2024-07-15 01:00"]
    assert (found["kwh"], found["channel"]) == ([0.273, -0.5], ["import", "net"])
    assert "not metered" in found.report.assumptions["left out"]


@pytest.mark.parametrize("others", [[], [19], [1, 19]])
def test_green_buttons_net_channel_already_holds_its_export(read, others):
    flows = {4: -300, 1: 200, 19: 500}
    channels = [
        ({"uom": 72, "flowDirection": n}, [(JULY_15, 3600, flows[n])]) for n in [4, *others]
    ]
    found = read(green_button(*channels), "home.xml")
    assert (found["kwh"], found["channel"]) == ([-0.3], ["net"])


def test_nem12_adds_its_streams_on_market_time_and_keeps_their_quality(read):
    def stream(suffix, unit, value, flag):
        return (
            f"200,N1,E1E2B1Q1,1,{suffix},,7,{unit},60,\n300,20240115,{f'{value},' * 24}{flag},,,,\n"
        )

    parts = [
        stream("E2", "WH", 500, "A"),
        stream("B1", "WH", 250, "A"),
        stream("Q1", "VARH", 9, "A"),
    ]
    found = read(
        f"100,NEM12\n{stream('E1', 'WH', 1000, 'V')}400,1,23,A\n400,24,24,S14\n{''.join(parts)}900"
    )
    assert (found["ts"][0], found["kwh"]) == ("2024-01-14 14:00", [1.25] * 24)
    assert found["is_estimated"] == [False] * 23 + [True]


def test_norwegian_charging_sessions_keep_oslo_time_in_any_workspace(read):
    found = read(
        "session_ID;Garage_ID;User_ID;Start_plugin;End_plugout;El_kWh\n"
        "1;G;G-1;01.07.2019 22:10;02.07.2019 07:00;12,5\n"
    )
    assert found.report.table == "runs"
    assert (found["start"], found["end"]) == (["2019-07-01 20:10"], ["2019-07-02 05:00"])
    assert (found["unit_id"], found["kwh"]) == (["G-1"], [12.5])


def test_a_heat_pumps_registers_become_electricity_and_heat(read):
    found = read(
        "Property_ID,Timestamp,Heat_Pump_Energy_Output,Whole_System_Energy_Consumed\n"
        "P,2022-07-15 10:00:00,,\nP,2022-07-15 10:30:00,30,10\nP,2022-07-15 11:00:00,31.5,10.5\n"
    )
    assert (found["ts"], found["kwh"], found["heat_kwh"]) == (["2022-07-15 11:00"], [0.5], [1.5])
