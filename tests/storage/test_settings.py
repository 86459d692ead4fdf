import pytest

from storage.errors import BadInputError
from storage.settings import load_settings
from storage.workspace import Workspace


def test_a_variable_outranks_the_file_and_leaves_its_neighbours(tmp_path, monkeypatch):
    (tmp_path / "flexcast.toml").write_text("[drift]\nmin_days = 5\nmax_bias_pct = 4\n")
    monkeypatch.setenv("FLEXCAST_DRIFT__MIN_DAYS", "6")
    drift = load_settings(tmp_path).drift
    assert (drift.min_days, drift.max_bias_pct) == (6, 4)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('timezone = "London"', "not a time zone"),
        ('country = "Narnia"', "no holidays"),
        ("time_zone = 1", "time_zone .*no such setting"),
        ("[drift]\nmin_days = 0", "FLEXCAST_DRIFT__MIN_DAYS"),
        ("= 1", "not valid TOML"),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, text, cause):
    (tmp_path / "flexcast.toml").write_text(text)
    with pytest.raises(BadInputError, match=cause):
        load_settings(tmp_path)


def test_a_workspace_remembers_the_time_zone_that_it_began_with(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("FLEXCAST_TIMEZONE", "Europe/Oslo")
        Workspace.open(tmp_path, create=True)
    assert Workspace.open(tmp_path).settings.timezone == "Europe/Oslo"


def test_a_workspace_of_a_newer_format_is_refused(tmp_path):
    (tmp_path / "workspace.json").write_text('{"format": 99}')
    with pytest.raises(BadInputError, match=r"format 99.*Upgrade"):
        Workspace.open(tmp_path)
