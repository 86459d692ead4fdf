import numpy as np
import pandas as pd
import pytest

from market.scheduling.optimise import Objective, optimise
from market.value.replay import comfort_metrics, cycles_as_offers, follow_schedule, saving_metrics
from tests.market.offers.making import START, batch, offer, prices

SPOT = [100, 100, 100, 40, 100, 100]
MARKET = prices(SPOT, imbalance_mwh=[50] * 6, imbalance_per_mwh=np.add(SPOT, 10))


def replayed(minute, idle_hours, unit_id="o0", market=MARKET, probability=1):
    """A forecast of 1 MWh at midnight is planned for 01:30. This is the cycle that came."""
    cycle = {"unit_id": unit_id, "start": START + pd.Timedelta(minutes=minute), "kwh": 1000}
    real = cycles_as_offers(pd.DataFrame([cycle | {"hours": 0.5, "idle_hours": idle_hours}]))
    planned = optimise(batch(offer([1000], shifts=4)), market, Objective()).schedule
    outcome = follow_schedule(planned, planned.offers.ids, real)
    money = saving_metrics(
        outcome, np.array([probability]), optimise(real, market, Objective()).schedule, market, None
    )
    return money | comfort_metrics(outcome, {"o0": np.array([0.5, 1.2, 3, 4])})


def picked(result, names):
    return pytest.approx([result[name] for name in names.split()])


def test_a_right_forecast_earns_all_that_foresight_would():
    result = replayed(0, 2)
    assert picked(result, "planned realised charge share_pct") == [60, 60, 0, 100]
    assert picked(result, "delay_hours comfort_lost_pct overridden_pct") == [1.5, 50, 0]


def test_an_offer_is_bought_in_proportion_to_its_probability():
    assert picked(replayed(0, 2, probability=0.25), "planned realised charge") == [15, 60, 7.5]


def test_a_cycle_that_is_late_but_in_time_still_waits_for_its_schedule():
    assert picked(replayed(20, 2), "saving charge charge_unmoved delay_hours") == [60, 0, 20, 1]


@pytest.mark.parametrize(("minute", "unit_id"), [(120, "o0"), (0, "other")])
def test_a_cycle_that_comes_too_late_or_from_another_device_earns_nothing(minute, unit_id):
    result = replayed(minute, 0.5, unit_id)
    assert picked(result, "planned realised charge asked_pct") == [60, 0, 20, 0]


def test_a_cycle_that_cannot_wait_goes_at_once_and_shifting_pays_for_the_error():
    assert picked(replayed(0, 1), "realised charge saving overridden_pct") == [0, 20, -20, 100]


def test_with_no_imbalance_the_charge_is_unknown_and_not_zero():
    result = replayed(0, 1, market=prices(SPOT))
    assert np.isnan(result["charge"])
    assert result["saving"] == 0
