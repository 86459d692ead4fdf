"""Real exports, where FLEXCAST_REAL_DATA has them in `forms/` and `more-forms/`."""

import json

import pandas as pd
import pytest

pytestmark = pytest.mark.slow


@pytest.fixture
def read_real(read, real_data):
    return lambda name: read((real_data / "forms" / name).read_bytes(), name)


@pytest.mark.parametrize(
    ("name", "rows", "kwh", "first"),
    [
        ("lcl_datastore.csv", 2996, 719.531, "2012-10-17 12:30"),
        ("lcl_kaggle.csv", 499, 59.323, "2012-12-31 23:30"),
        ("wide48_end_labels.csv", 240, 1114.429, "2019-11-13 00:00"),
        ("wide48_start_labels.csv", 48, 901.889, "2018-11-12 00:00"),
        ("wide48_numbered_site.csv", 96, 1099.849, "2019-12-10 00:00"),
        ("long_supplier_sep_line.csv", 480, 4468.5, "2019-08-26 00:00"),
        ("n3rgy_api_v1.json", 96, 51.891, "2019-01-01 00:00"),
        ("n3rgy_api_v2.json", 31, 2.999, "2012-04-27 08:30"),
        ("green_button.xml", 216, 199.563, "2014-01-01 05:00"),
        ("ev_sessions_semicolons.csv", 199, 2277.61, "2018-12-21 09:20"),
    ],
)
def test_an_export_reads_with_no_options(read_real, name, rows, kwh, first):
    found = read_real(name)
    assert (len(found.rows), round(sum(found["kwh"]), 3)) == (rows, kwh)
    assert found["ts" if "ts" in found.rows else "start"][0] == first


def test_each_further_form_gives_its_expected_rows(read, real_data):
    for case in json.loads((real_data / "more-forms" / "expected.json").read_bytes()):
        name, expected = case["file"], case["expect"]
        form = {"channels": {"Generation": "export"}} if case["may_refuse"] else {}
        content = (real_data / "more-forms" / name).read_bytes()
        rows = read(content, name, case["timezone"], **form).rows
        total = rows.select_dtypes("number").iloc[:, 0].sum()
        first = rows.select_dtypes("datetimetz").min().min()
        assert (round(total, 3), first) == (expected["sum"], pd.Timestamp(expected["first_ts"])), (
            name
        )
        assert expected["rows"] in (None, len(rows)), name


def test_the_price_bands_are_the_trials_events(read_real, real_data):
    events = pd.read_csv(real_data / "london-homes" / "events.csv", parse_dates=["start", "end"])
    pd.testing.assert_frame_equal(read_real("lcl_tariffs.xlsx").rows, events, check_dtype=False)


def test_the_registers_are_the_heat_pumps_first_readings(read_real, real_data):
    rows = read_real("heat_pump_cumulative.csv").rows
    tidy = pd.read_parquet(real_data / "uk-heat-pump" / "readings.parquet")
    pd.testing.assert_frame_equal(rows, tidy[: len(rows)], check_dtype=False)
