from datetime import date

import pandas as pd
import pytest

from simulator import simulate


def test_a_batterys_readings_are_what_it_adds_to_its_homes_meter(tmp_path):
    truth = []
    for count in (0, 2):
        simulate(tmp_path, homes=30, days=3, seed=1, last_day=date(2025, 6, 1), batteries=count)
        truth.append(
            pd.read_parquet(tmp_path / "truth" / "demand.parquet").groupby("ts")["kwh"].sum()
        )
    units = pd.read_csv(tmp_path / "units.csv").query("asset_class == 'battery' and not is_control")
    own = pd.read_parquet(tmp_path / "readings" / "simulated-batteries.parquet")
    kwh = own[own["unit_id"].isin(units["unit_id"])].groupby("ts")["kwh"].sum()
    assert kwh.min() < 0 < kwh.sum()
    assert (truth[1] - truth[0])[kwh.index].to_numpy() == pytest.approx(kwh.to_numpy(), abs=0.002)
