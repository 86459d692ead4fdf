from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from tests.support import LAST_DAY, command

pytestmark = pytest.mark.slow


def rows(api, route, **params):
    return pd.DataFrame(api.get(f"/v1/{route}", params=params | {"limit": 5000}).json()["data"])


def test_the_outlook_begins_with_the_published_demand_and_its_band(client, home):
    api = client("all")
    week, band, demand = (rows(api, name, location="_A") for name in ("outlook", "band", "demand"))
    assert week["horizon_hours"].tolist() == list(np.arange(12, 204, 0.5))
    np.testing.assert_allclose(week["kwh"][:48], demand.groupby("ts")["kwh"].sum(), rtol=1e-4)
    np.testing.assert_allclose(week["high_kwh"][:48], band.query("quantile == 0.95")["kwh"])
    printed = command("outlook", "--home", home, "--location", "_A", "--format", "json").rows
    pd.testing.assert_frame_equal(printed, week.drop(columns="run_id"), atol=1e-4)

    nights = rows(api, "outlook", location="_A", window="23:00-01:00")
    assert (len(nights), nights["end"][0]) == (8, f"{LAST_DAY + timedelta(3)}T01:00:00Z")
    assert nights["kwh"][0] == pytest.approx(week["kwh"][46:50].sum(), rel=1e-4)
    assert api.get("/v1/outlook?window=17:10-18:00").json()["error"]["field"] == "window"


def test_what_follows_the_readings_needs_the_metered_scope(client):
    default, wider = client(), client("aggregates", "metered")
    assert default.get("/v1/outlook").status_code == 403
    assert "mae_kwh" in rows(wider, "outlook")
    assert "bias_pct" not in rows(default, "models/subgroups")
    report = rows(wider, "models/subgroups")
    assert set(report["by"]) == {"all", "season", "gsp_group", "asset_class", "segment"}


def test_a_run_that_kept_no_outlook_still_has_a_band(client, home):
    for path in home.glob("lake/runs/*/outlook/demand.npz"):
        path.unlink()
    assert len(rows(client(), "band", by="portfolio")) == 48 * 5
    assert "publish that day again" in command("outlook", "--home", home).err
