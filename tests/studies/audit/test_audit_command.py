import pandas as pd
import pytest

from tests.support import command, load_workspace, write_portfolio

pytestmark = pytest.mark.slow


def test_the_simulators_known_response_lies_within_its_interval(
    simulated_workspace, simulated_portfolio
):
    rows = command(
        "audit", "--effects", "--home", simulated_workspace.home, "--format", "json"
    ).rows
    truth = pd.read_parquet(simulated_portfolio / "truth" / "response.parquet")
    truth = truth.groupby("event_id")[["homes", "response_kwh"]].sum()
    events = rows[rows["event_id"] != "all"].dropna(subset="effect_kwh").set_index("event_id")
    # Homes with a gap in an event are not measured, so the truth is scaled to those that are.
    true_kwh = (truth["response_kwh"] / truth["homes"] * events["homes"]).dropna()
    assert len(true_kwh) >= 15
    assert true_kwh.between(events["low_kwh"], events["high_kwh"]).mean() >= 0.8
    overall = rows[rows["event_id"] == "all"].set_index("direction")
    by_direction = true_kwh.groupby(events["direction"]).sum()
    assert by_direction.between(overall["low_kwh"], overall["high_kwh"]).all()


def test_becoming_a_control_later_changes_no_earlier_effect(small, tmp_path):
    audit = ["audit", "--effects", "--home", small.home, "--format", "json"]
    before = command(*audit).rows
    units = "unit_id,valid_from,is_control\nann,2024-02-09,true\n"
    load_workspace(small.home, write_portfolio(tmp_path / "later", units=units))
    pd.testing.assert_frame_equal(command(*audit).rows, before)


def test_placebos_find_nothing_in_a_perfect_baseline_and_everything_in_a_zero_one(small, tmp_path):
    options = ["--from", "2024-01-22", "--to", "2024-01-29", "--chart", tmp_path / "audit.svg"]
    methods = ["--method", "bl01", "--method", "zero"]
    rows = command("audit", "--home", small.home, *options, *methods, "--format", "json").rows
    assert rows[["method", "cases", "bias_pct"]].to_numpy().tolist() == [
        ["bl01", 48, 0],
        ["zero", 48, -100],
    ]
    assert (tmp_path / "audit.svg").exists()


def test_a_day_with_an_event_holds_no_placebo(small):
    result = command("audit", "--home", small.home, "--from", "2024-01-31", "--to", "2024-01-31")
    assert result.code == 2
    assert "without an event" in result.err
