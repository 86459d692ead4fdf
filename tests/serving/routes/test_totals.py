"""The sums and links that the dashboard shows are those of the command line and the tools."""

import numpy as np
import pandas as pd
import pytest

from tests.serving.test_routes import rows
from tests.support import command

pytestmark = pytest.mark.slow


def shown(home, table):
    return command("show", table, "--home", home, "--format", "json").rows


def test_a_days_total_and_peak_are_those_of_the_command(client, home):
    kwh = shown(home, "demand").groupby("ts")["kwh"].sum()
    total = rows(client().get("/v1/demand/total?location=portfolio"))
    np.testing.assert_allclose(total["kwh"], kwh, atol=0.01)
    np.testing.assert_allclose(total["day_kwh"], kwh.sum(), rtol=1e-4)
    assert total.index[total["is_peak"]].tolist() == [kwh.argmax()]
    hidden = client().get("/v1/demand/total?location=_Z").json()
    assert (hidden["data"], hidden["withheld"]) == ([], ["_Z"])


def test_the_scheduled_load_covers_its_whole_day_and_adds_up_to_the_commands(client, home):
    api, slices = client("all"), shown(home, "schedules")
    answer = api.get("/v1/schedules/total")
    total = rows(answer)
    first = pd.Timestamp(answer.json()["run"]["date"], tz="UTC")
    assert pd.to_datetime(total["ts"][:48]).tolist() == [
        *pd.date_range(first, periods=48, freq="30min")
    ]
    assert total["kwh"].sum() == pytest.approx(slices["kwh"].sum(), abs=0.05)

    cars = rows(api.get("/v1/offers?asset_class=ev"))
    kwh = slices["kwh"][slices["offer_id"].isin(cars["offer_id"])].sum()
    assert set(cars["asset_class"]) == {"ev"}
    assert rows(api.get("/v1/schedules/total?asset_class=ev"))["kwh"].sum() == pytest.approx(
        kwh, abs=0.05
    )
    for path in ("offers", "schedules/total"):
        assert client().get(f"/v1/{path}?asset_class=ev").status_code == 403


def test_a_run_links_to_its_pages_at_the_addresses_that_are_set(client, home, monkeypatch):
    monkeypatch.setenv("FLEXCAST_API__AIRFLOW_URL", "https://tools.example/airflow")
    monkeypatch.setenv("FLEXCAST_API__MLFLOW_URL", "https://tools.example/mlflow")
    api = client()
    answer = api.get("/v1/models").json()
    links, model = answer["run"]["links"], answer["data"][0]
    assert links["airflow"].startswith("https://tools.example/airflow/dags/flexcast_daily/runs/")
    assert f"/mlflow/#/models/{model['model']}/versions/{model['number']}?" in links[model["model"]]
    page = links["data_docs"].removeprefix("https://tools.example/airflow/data-docs/")
    assert (home / "gx/uncommitted/data_docs/local_site" / page).is_file()
    assert links in rows(api.get("/v1/runs"))["links"].tolist()
