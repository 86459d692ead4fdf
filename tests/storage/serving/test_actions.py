from flexcast.upkeep.erase import erase
from storage.serving.actions import read_actions, record_action
from storage.serving.publications import ServingDatabase
from storage.workspace import Workspace


def test_the_record_is_newest_first_and_loses_the_id_of_an_erased_home(tmp_path, monkeypatch):
    monkeypatch.setenv("LOGNAME", "finance")
    workspace = Workspace.open(tmp_path, create=True)
    record_action(workspace, "gave goodwill", "h-1", "2.50: h-1 and h-10 share a roof")
    record_action(workspace, "gave goodwill", "h-10")
    erase(workspace, ["h-1"])
    serving = ServingDatabase(workspace)
    assert read_actions(serving)[["by", "via", "subject", "detail"]].values.tolist() == [
        ["finance", "terminal", "h-10", ""],
        ["finance", "terminal", "[erased]", "2.50: [erased] and h-10 share a roof"],
    ]
    assert len(read_actions(serving, "h-10")) == 1
