import numpy as np
import pandas as pd
import pytest

from market.scheduling.prices import MissingPricesError, Prices
from tests.market.offers.making import START, batch, offer, price_rows


def prices(spot, step=30):
    return Prices.from_frame(price_rows(spot, step))


def spot_at(market, *minutes, length=15):
    start = int(START.timestamp()) + 60 * np.array(minutes)
    return market.mean_import(start, start + 60 * length)


def test_a_slice_pays_the_mean_price_of_the_time_that_it_covers():
    assert spot_at(prices([10, 20, 60]), 15, length=60) == [27.5]


def test_a_missing_row_is_a_gap_and_not_a_longer_interval():
    market = Prices.from_frame(price_rows([1, 2, 3, 4, 5, 6, 7]).drop([2, 4]))
    np.testing.assert_equal(spot_at(market, 45, 60, 90, 120), [2, np.nan, 4, np.nan])
    with pytest.raises(MissingPricesError, match=r"'o0'.* missing from 2025-01-14T01:00:00Z"):
        market.require(batch(offer([1], shifts=5)), "spot_per_mwh")


def test_a_market_may_go_from_hours_to_quarter_hours():
    later = price_rows([7] * 96, 15, START + pd.Timedelta(days=1))
    market = Prices.from_frame(pd.concat([later, price_rows(range(24), 60)]))
    np.testing.assert_equal(spot_at(market, 45, 1425, 1440, 2865, 2880), [0, 23, 7, 7, np.nan])


def test_two_prices_for_one_time_are_refused_unless_they_agree():
    assert spot_at(Prices.from_frame(pd.concat([price_rows([1, 2])] * 2)), 30) == [2]
    with pytest.raises(ValueError, match="two different prices for 2025-01-14T00:30:00Z"):
        Prices.from_frame(pd.concat([price_rows([1, 2]), price_rows([1, 3])]))


def test_the_last_day_stands_in_for_two_more_and_later_prices_can_be_hidden():
    first = int(START.timestamp())
    market = prices(range(72), 60).during(first, first + 86_400).repeated()
    np.testing.assert_equal(spot_at(market, 60, 25 * 60, 71 * 60, 72 * 60), [1, 1, 23, np.nan])


@pytest.mark.parametrize(
    ("columns", "paid", "earned"),
    [
        ({}, [50, 60], [50, 60]),
        ({"retail_per_mwh": [200, np.nan]}, [200, np.nan], [0, np.nan]),
        ({"retail_per_mwh": [200, 300], "export_per_mwh": [np.nan, 40]}, [200, 300], [np.nan, 40]),
    ],
)
def test_a_tariff_is_never_mixed_with_spot_prices(columns, paid, earned):
    market = Prices.from_frame(price_rows([50, 60], **columns))
    spans_s = market.edges_s[1:3], market.edges_s[2:4]
    np.testing.assert_equal(market.mean_import(*spans_s), paid)
    np.testing.assert_equal(market.mean_export(*spans_s), earned)


def test_hourly_spot_prices_hold_for_the_hour_beside_a_half_hourly_tariff():
    spot = np.repeat(np.arange(30.0), 2)
    spot[50:52] = np.nan
    rows = price_rows(np.where(np.arange(60) % 2, np.nan, spot), retail_per_mwh=200)
    np.testing.assert_equal(Prices.from_frame(rows).spot_per_mwh[1:-1], spot)
