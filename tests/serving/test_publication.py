import time
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import pandas as pd

from serving.publication import Publications, SharedCache
from storage.serving.publications import ServingDatabase
from storage.workspace import Workspace

DAY = date(2024, 6, 2)


def test_a_result_that_many_want_at_once_is_computed_once():
    cache, calls = SharedCache(2), []

    def compute():
        calls.append(1)
        time.sleep(0.05)
        return len(calls)

    with ThreadPoolExecutor(8) as threads:
        assert set(threads.map(lambda _: cache.get("costly", compute), range(8))) == {1}


def test_the_least_recently_used_result_is_dropped():
    cache = SharedCache(2)
    for key in "abac":
        cache.get(key, lambda: "old")
    assert [cache.get(key, lambda: "new") for key in "ab"] == ["old", "new"]


def test_a_run_that_is_published_while_another_is_read_is_served_whole(tmp_path, monkeypatch):
    serving = ServingDatabase(Workspace.open(tmp_path, create=True))
    read = serving.read

    def publish(run_id):
        cell = {"gsp_group": "_A", "asset_class": "ev", "kwh": 1.0, "model_version": run_id}
        serving.start_run(run_id, "daily")
        serving.publish(
            run_id, DAY, {"demand": pd.DataFrame([cell | {"ts": pd.Timestamp(DAY, tz="UTC")}])}
        )

    def read_while_publishing(name, day):
        rows = read(name, day)
        if name == "demand" and not serving.run("second"):
            publish("second")
        return rows

    publish("first")
    monkeypatch.setattr(serving, "read", read_while_publishing)
    publication, run = Publications(serving).find()
    assert [run.run_id, *publication.tables["demand"]["model_version"]] == ["second", "second"]
