import numpy as np
import pandas as pd
import pytest

from studies.solar import solar_homes
from tests.support import command


def test_errors_count_only_the_half_hours_that_are_both_estimated_and_metered():
    home = {"unit_id": "a", "evidence": "export", "sun": "neighbours"}
    blocks = [
        pd.DataFrame(home | {"peak_kw": 3, "generation_kwh": [3, 1], "metered_kwh": [2, np.nan]}),
        pd.DataFrame(home | {"peak_kw": 4, "generation_kwh": [1.5, np.nan], "metered_kwh": [2, 7]}),
    ]
    figures = {"peak_kw": 4, "generation_kwh": 5.5, "metered_kwh": 11, "bias_pct": 12.5}
    assert solar_homes(iter(blocks)).to_dict("records") == [home | figures | {"error_pct": 37.5}]


@pytest.mark.slow
def test_a_portfolio_without_panels_has_no_rows(simulated_workspace):
    found = command("solar", "--home", simulated_workspace.home, "--to", "2024-11-10")
    assert (found.code, "2024-11-10: 0" in found.err) == (0, True)


@pytest.mark.slow
def test_the_simulated_homes_that_export_are_found(simulated_workspace, simulated_portfolio):
    found = command("solar", "--home", simulated_workspace.home, "--format", "json").rows
    readings = pd.read_parquet(simulated_portfolio / "readings").query("kwh < 0")
    assert len(found) >= 3
    assert set(found["unit_id"]) <= set(readings["unit_id"])
