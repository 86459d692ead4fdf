import os
import re
from unittest import mock

import pytest

from storage.errors import BadInputError
from storage.files import files_in, write_text
from storage.sandbox import sandbox
from storage.settings import SettingOverrides
from storage.workspace import Workspace


def as_a_child_opens(workspace):
    with mock.patch.dict(os.environ, workspace.environment(), clear=True):
        return Workspace.open()


def test_a_workspace_remembers_the_time_zone_that_it_began_with(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("FLEXCAST_TIMEZONE", "Europe/Oslo")
        Workspace.open(tmp_path, create=True)
    assert Workspace.open(tmp_path).settings.timezone == "Europe/Oslo"


def test_a_workspace_of_a_newer_format_is_refused(tmp_path):
    (tmp_path / "workspace.json").write_text('{"format": 99}')
    with pytest.raises(BadInputError, match=r"format 99.*Upgrade"):
        Workspace.open(tmp_path)


def test_a_child_process_gets_the_overrides_and_follows_the_file(tmp_path):
    workspace = Workspace.open(tmp_path, create=True, overrides=SettingOverrides({"country": "NO"}))
    (tmp_path / "flexcast.toml").write_text('country = "DK"\norigin_hour = 9\n')
    child = as_a_child_opens(workspace)
    assert (child.home, child.settings.country, child.settings.origin_hour) == (tmp_path, "NO", 9)


def test_an_isolated_sandbox_keeps_the_rules_and_loses_the_services(tmp_path, monkeypatch):
    (tmp_path / "flexcast.toml").write_text(
        f'mlflow_uri = "sqlite:///{tmp_path}/m.db"\n[pull.elexon]\n[settlement]\nopen_days = 9\n'
    )
    monkeypatch.setenv("FLEXCAST_DATABASE_URL", f"sqlite:///{tmp_path}/real.db")
    monkeypatch.setenv("FLEXCAST_NOTIFY__WEBHOOK_URL", "http://hook.invalid/")
    monkeypatch.setenv("FLEXCAST_SETTLEMENT__METHOD", "bl01")
    real = Workspace.open(tmp_path, create=True, overrides=SettingOverrides({"country": "NO"}))
    with sandbox(real, isolated=True) as copy:
        child, settings = as_a_child_opens(copy), copy.settings
    assert (child.home, child.settings) == (copy.home, settings)
    assert (settings.country, settings.settlement) == ("NO", real.settings.settlement)
    assert settings.database_url is settings.mlflow_uri is None
    assert settings.notify.webhook_url is settings.pull.elexon is None


def test_a_sandbox_takes_only_the_baselines_that_a_run_keeps(tmp_path):
    real = Workspace.open(tmp_path, create=True)
    for name in ("baselines/kept", "training/baselines/tidied", "notes/internal"):
        write_text(real.lake / "runs" / "one" / name, "")
    with sandbox(real) as copy:
        assert [path.name for path in files_in(copy.lake)] == ["kept"]


@pytest.mark.parametrize(
    "setting", ["units_per_shard = 9", "max_revenue_per_kwh = 99", "drift.window_days = 3"]
)
@pytest.mark.parametrize("is_older_record", [False, True])
def test_a_store_s_machines_must_share_a_setting(tmp_path, monkeypatch, setting, is_older_record):
    monkeypatch.setenv("FLEXCAST_STORE", "s3://bucket/folder")
    monkeypatch.setattr(Workspace, "shared", tmp_path / "store")
    write_text(tmp_path / "one" / "flexcast.toml", setting)
    if is_older_record:
        write_text(tmp_path / "store" / "workspace.json", '{"format": 2, "rules": {}}')
    Workspace.open(tmp_path / "one", create=True)
    with pytest.raises(BadInputError, match="differs .* in " + re.split("[. ]", setting)[0]):
        Workspace.open(tmp_path / "two")
