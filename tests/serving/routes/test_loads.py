from flexcast.upkeep.erase import erase
from pipelines.ingest.loading import ingest
from pipelines.ingest.unloading import unload
from storage.workspace import Workspace
from tests.serving.curious import api_of
from tests.support import command, readings


def test_quarantined_rows_need_the_scopes_of_what_they_quote(tmp_path):
    home, files = tmp_path / "home", [tmp_path / "readings.csv", tmp_path / "paid.csv"]
    readings("=h-1", "2024-01-01", ["lost", *[0.5] * 47]).to_csv(files[0], index=False)
    paid = "".join(f"e,h-{n},{amount}\n" for n, amount in enumerate([-7.25, *[1] * 30]))
    files[1].write_text(f"event_id,unit_id,amount\n{paid}")
    ingest(Workspace.open(home, create=True), files).raise_refusals()

    narrow, homes, both = (
        api_of(home, "aggregates", *scopes) for scopes in ([], ["homes"], ["homes", "payments"])
    )
    listed = command("loads", "--home", home, "--format=json").rows[::-1]
    loads = narrow.get("/v1/loads").json()["data"]
    assert [row["rows_kept"] for row in loads] == listed["rows_kept"].tolist() == [30, 47]
    assert "file" not in loads[0]
    assert homes.get("/v1/loads").json()["data"][0]["file"] == "paid.csv"
    for path in ("/v1/quarantine", "/v1/quarantine/causes"):
        assert narrow.get(path).status_code == 403
        assert ["7.25" in api.get(path).text for api in (homes, both)] == [False, True]
    assert ",'=h-1," in homes.get("/v1/quarantine?load_id=1&format=csv").text


def test_the_quarantines_causes_follow_later_loads_an_unload_and_an_erasure(tmp_path):
    workspace, file = Workspace.open(tmp_path / "home", create=True), tmp_path / "readings.csv"
    api = api_of(workspace.home, "homes")

    def open_rows():
        return [row["open_rows"] for row in api.get("/v1/quarantine/causes").json()["data"]]

    for first, expected in (("lost", [1]), (0.5, [0]), ("gone", [1]), (0.4, [0])):
        readings("h-1", "2024-01-01", [first, *[0.5] * 47]).to_csv(file, index=False)
        ingest(workspace, [file]).raise_refusals()
        assert open_rows() == expected
    unload(workspace, 4, "A mistake")
    assert open_rows() == [1]
    erase(workspace, ["h-1"])
    assert open_rows() == []
