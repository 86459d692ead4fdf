import numpy as np
import pytest

from features.panel import ReadingFlag
from features.solar import find_solar
from tests.features.sunny import CLEAR, Street

SIX_OF_EIGHT = [3, 0, 4, 2, 3, 0, 5, 3]


def error(found, street, days=slice(None)):
    made = street.made[found.rows, days]
    return np.abs(found.kwh[:, days, :48] - made).sum() / made.sum()


def test_homes_that_export_are_found_and_sized_with_no_weather():
    street = Street.of(SIX_OF_EIGHT)
    found = find_solar(street.panel(), street.units())
    assert found.rows.tolist() == [0, 2, 3, 4, 6, 7]
    assert (set(found.evidence), set(found.sun)) == ({"export"}, {"neighbours"})
    assert found.peak_kw == pytest.approx([3, 4, 2, 3, 5, 3], rel=0.02)
    assert error(found, street) < 0.03


def test_only_homes_of_one_group_show_each_other_the_sun():
    street = Street.of(SIX_OF_EIGHT)
    found = find_solar(street.panel(), street.units(gsp_group=list("AAAABBBB")))
    assert found.sun.tolist() == [None] * 6
    assert np.isnan(found.kwh).all()


def test_irradiance_finds_panels_behind_a_load_that_hides_them():
    street = Street.of([3, 0, 0.2])
    street.use += 2
    assert not len(find_solar(street.panel(), street.units()).rows)
    found = find_solar(street.panel(), street.units(), street.w_m2)
    assert (found.rows.tolist(), found.evidence[0]) == ([0], "follows the sun")
    assert error(found, street) < 0.15
    assert not len(find_solar(street.panel(), street.units(homes=100), street.w_m2).rows)


def test_a_meter_that_cannot_read_export_is_found_by_its_dip():
    street = Street.of([3, 0])
    found = find_solar(street.panel((street.use - street.made).clip(0)), street.units())
    assert (found.rows.tolist(), found.evidence[0]) == ([0], "dip")


def test_a_dead_meter_a_turbine_and_a_battery_are_not_solar():
    street = Street.of([0, 0, 0])
    street.use[0, 20:] = 0
    street.use[1] -= 1
    street.use[2, :, 34:38] -= 2
    assert not len(find_solar(street.panel(), street.units(), street.w_m2).rows)


@pytest.mark.parametrize("days", [1, 2, 10])
def test_a_few_days_find_nothing(days):
    street = Street.of(SIX_OF_EIGHT, days=days)
    assert not len(find_solar(street.panel(), street.units(), street.w_m2).rows)


def test_a_day_still_to_come_takes_the_forecast_or_else_the_usual_sun():
    street = Street.of(SIX_OF_EIGHT)
    street.use[:, -1] = np.nan
    found = find_solar(street.panel(ghi_w_m2=street.w_m2), street.units())
    assert (set(found.sun), error(found, street, -1) < 0.03) == ({"forecast"}, True)
    usual_kwh = find_solar(street.panel(), street.units()).kwh[0, -1, :48]
    assert usual_kwh.sum() == pytest.approx(street.made[0, -14:-1].sum() / 13, rel=0.05)


def test_solar_meters_show_the_sun_when_homes_are_hidden():
    street = Street.of([3] * 6)
    street.use[1:], street.made[:, -1, 24] = 0, 1.5 * CLEAR[24]
    units = street.units(asset_class=["household", *["solar"] * 5])
    found = find_solar(street.panel(), units, is_hidden=np.ones(48, bool))
    assert (found.rows.tolist(), found.sun[0]) == ([0], "solar meters")
    assert error(found, street, -1) < 0.03


def test_heaters_that_charge_every_night_do_not_swell_the_panels():
    street = Street.of(SIX_OF_EIGHT)
    street.use[0, :, :14] += 1.5
    assert find_solar(street.panel(), street.units()).peak_kw[0] == pytest.approx(3, rel=0.05)


def test_estimated_readings_do_not_hide_a_cloud():
    street = Street.of([3] * 8)
    panel = street.panel()
    panel.kwh[:2, -1] = panel.kwh[:2, :-1].mean(axis=1)
    panel.flags[:2, -1] = ReadingFlag.ESTIMATED
    assert error(find_solar(panel, street.units()), street, -1) < 0.1


def test_irradiance_that_stops_at_dawn_gives_way_to_the_neighbours():
    street = Street.of(SIX_OF_EIGHT)
    street.w_m2[0, -1, 13], street.w_m2[0, -1, 14:] = 150, np.nan
    found = find_solar(street.panel(), street.units(), street.w_m2)
    assert (set(found.sun), error(found, street, -1) < 0.1) == ({"neighbours"}, True)

    alone = find_solar(street.panel(), street.units(gsp_group=list("ABCDEFGH")), street.w_m2)
    assert alone.kwh[0, -1, 26] < 1.2 * street.made[0].max()
