"""Two providers and an operator, each a process of its own."""

import os
from datetime import timedelta

import httpx
import numpy as np
import pandas as pd
import pytest

from tests.support import PUBLISHED_DAY, command, new_key, process, serving

pytestmark = pytest.mark.system


def test_an_operator_adds_providers_up_and_names_one_that_is_down(
    home, published_workspace, tmp_path
):
    operator, homes = tmp_path / "operator", {"north": home, "south": published_workspace.home}
    os.environ.update({name.upper(): new_key(each) for name, each in homes.items()})

    def federate(*options):
        return process("federate", "--home", operator, "--date", PUBLISHED_DAY, *options)

    def show(what, where):
        return command(
            "show", what, "--home", where, "--date", PUBLISHED_DAY, "--format", "json"
        ).rows

    with serving(homes["north"]) as north:
        with serving(homes["south"]) as south:
            operator.mkdir()
            (operator / "flexcast.toml").write_text(
                "".join(
                    f'[providers.{name}]\nurl = "{url}"\nkey_variable = "{name.upper()}"\n'
                    for name, url in (("north", north), ("south", south))
                )
            )
            assert (result := federate()).code == 0, result.err
        one = show("demand", home)
        np.testing.assert_allclose(show("demand", operator)["kwh"], 2 * one["kwh"], atol=1e-4)

        with serving(operator) as url:
            headers = {"Authorization": f"Bearer {new_key(operator)}"}
            api = httpx.Client(base_url=url, headers=headers, trust_env=False, timeout=60)
            event = {
                "start": f"{PUBLISHED_DAY}T17:00Z",
                "duration_hours": 2,
                "direction": "turn_down",
            }
            total = pd.DataFrame(api.post("/v1/flexibility", json=event).json()["data"])
            own = show("flexibility", home).query("scenario == 'evening_turn_down'")
            total_kwh, own_kwh = (
                rows[rows["ts"].str.contains("T17|T18") & (rows["quantile"] == 0.5)][
                    "flexibility_kwh"
                ].sum()
                for rows in (total, own)
            )
            assert total_kwh == pytest.approx(2 * own_kwh, rel=0.3)
            later = event | {"start": f"{PUBLISHED_DAY + timedelta(3)}T17:00Z"}
            bids = pd.DataFrame(api.post("/v1/firm", json=later).json()["data"])
            assert bids["expected_kwh"].sum() == pytest.approx(total_kwh, rel=0.5)

            refused = federate()
            assert (refused.code, "south is down" in refused.err) == (1, True)
            assert api.get("/v1/demand").json()["run"]["stale_reason"] == "failed"
            assert federate("--partial").code == 0
            assert "south is down" in api.get("/v1/demand").json()["run"]["flags"][0]
            api.close()
