from datetime import date, time

import numpy as np
import pandas as pd
import pytest

from features.calendar import DAY, HALF_HOUR, HOUR
from features.devices.cycles import WET_APPLIANCES, slice_energy
from features.devices.usage import DeviceUsage
from market.offers.frame import validate_offers
from tests.training.devices.support import CALENDAR
from training.devices.offers.model import OfferModel
from training.devices.offers.rules import OfferRules
from training.devices.starts.boosted import BoostedStartModel

DEVICES, DAYS = 30, 60
HABITS_ALONE = OfferModel(BoostedStartModel(0, {"log_usual": 1}, None), [0.0] * 6, {}, 0)


def appliances(rng, first):
    """Each runs up to twice a day. Half are metered, and a third have a deadline."""
    device, day, turn = np.nonzero(rng.random((DEVICES, DAYS, 2)) < rng.random((DEVICES, 1, 2)))
    hour = 24 * day + rng.uniform(0, 14, DEVICES)[device] + 8 * turn + rng.uniform(0, 2, len(day))
    hours, kwh = rng.uniform(0.6, 3, len(day)), rng.uniform(0.5, 1.5, len(day))
    start = CALENDAR.at(first) + pd.to_timedelta(hour, unit="h").floor("min")
    end = start + pd.to_timedelta(hours, unit="h").ceil("s")
    profiles = [np.array(each) for each in slice_energy(kwh, np.asarray((end - start) / HOUR), 30)]
    cycles = pd.DataFrame({"device": device, "start": start, "end": end, "kwh": kwh})
    cycles["slices_kwh"] = pd.Series(profiles).where(device % 2 == 0)
    devices = pd.DataFrame({"unit_id": [f"wet-{number}" for number in range(DEVICES)]}).assign(
        asset_class=rng.choice(WET_APPLIANCES, DEVICES),
        ready_by=rng.choice([None] * 6 + ["01:30", "07:15", "22:00"], DEVICES),
        is_metered=np.arange(DEVICES) % 2 == 0,
        parent_unit_id=None,
        power_kw=np.nan,
        min_charge_pct=np.nan,
    )
    is_read = np.ones((DEVICES, DAYS), bool)
    return DeviceUsage(devices, pd.DataFrame(), is_read, first, CALENDAR).with_cycles(cycles)


@pytest.mark.parametrize("day", [date(2024, 3, 30), date(2024, 6, 12), date(2024, 10, 26)])
@pytest.mark.parametrize("hours", [5, 20])
def test_every_schedule_runs_a_whole_programme_in_time_and_one_at_a_time(day, hours):
    usage = appliances(np.random.default_rng(day.month), day - DAYS * DAY)
    rules = OfferRules(longest_window_hours=hours)
    offers, declined = HABITS_ALONE.offers(usage, np.array([DAYS]), rules)
    validate_offers(offers.assign(offer_id=offers.index.astype(str)))
    assert offers["unit_id"].nunique() == DEVICES - declined["reason"].count() > DEVICES / 2

    assert offers["slice_min_kwh"].equals(offers["slice_max_kwh"])
    assert offers["slice_min_kwh"].map(sum).tolist() == pytest.approx(offers["usual_kwh"].tolist())
    assert (offers["ready_from"] <= offers["earliest_start"]).all()
    latest_end = offers["latest_start"] + offers["slice_min_kwh"].map(len) * HALF_HOUR
    next_loaded = offers.groupby("unit_id")["ready_from"].shift(-1)
    assert next_loaded.count() > 0 or hours == 20
    assert not (latest_end > next_loaded).any()

    ready_by = offers["unit_id"].map(usage.devices.set_index("unit_id")["ready_by"]).dropna()
    assert len(ready_by) > 0
    for index, clock in ready_by.map(time.fromisoformat).items():
        deadlines = [CALENDAR.at(day + later * DAY, clock) for later in range(3)]
        earliest_start = offers.loc[index, "earliest_start"]
        assert latest_end[index] <= min(each for each in deadlines if each > earliest_start)
