"""The same dbt project on a local Spark."""

import os
import shutil
from datetime import date

import numpy as np
import pandas as pd
import pytest

from pipelines.inputs import ForecastInputs
from storage.fingerprints import daily_fingerprints
from storage.marts import Marts
from tests.support import (
    PUBLISHED_DAY,
    assert_same_marts,
    load_workspace,
    readings,
    write_portfolio,
)

pytestmark = pytest.mark.system

# With so few rows, planning and compiling take far longer than the queries.
FOR_SMALL_DATA = """
spark.sql.shuffle.partitions 1
spark.sql.adaptive.enabled false
spark.sql.codegen.wholeStage false
spark.sql.constraintPropagation.enabled false
spark.driver.extraJavaOptions -XX:TieredStopAtLevel=1 -XX:+UseSerialGC
"""


def test_spark_builds_the_same_marts(simulated_workspace, simulated_portfolio, tmp_path):
    awkward = write_portfolio(
        tmp_path / "awkward",
        readings=pd.concat(
            [
                readings("spring", "2024-03-31", [0.25] * 46),
                readings("autumn", "2024-10-26 23:00", [n / 8 for n in range(50)]),
                readings("guessed", "2024-10-27 22:00", [0.5] * 6).assign(is_estimated=True),
                readings("hourly", "2024-10-26", [1.0] * 72, minutes=60),
                readings("fine", "2024-10-27", [0.125] * 288, minutes=5).drop(index=8),
                readings("home-000001", "2025-02-08", [0.4]),
                readings("fine", "2024-10-27", [0.25] * 4).assign(channel="export"),
                readings("panels", "2024-10-26 12:00", [0.125] * 8, minutes=15),
            ]
        ),
        runs=pd.read_parquet(simulated_portfolio / "runs").tail(50).eval("kwh = 0.9 * kwh"),
        units="unit_id,asset_class,parent_unit_id\npanels,export,hourly\n",
    )
    home = shutil.copytree(simulated_workspace.home, tmp_path / "spark")
    on_duckdb = load_workspace(simulated_workspace.home, awkward)

    (tmp_path / "spark-defaults.conf").write_text(FOR_SMALL_DATA)
    os.environ.update(FLEXCAST_ENGINE="spark", SPARK_CONF_DIR=str(tmp_path))
    on_spark = load_workspace(home, awkward)
    assert list(home.glob("lake/marts/builds/*/unit_days/*/*/part-*.zstd.parquet"))
    assert_same_marts(on_duckdb, on_spark, but=["shard_days"])  # their hashes differ

    # The models read the marts' files directly, and not as tables.
    def panel(workspace, shard):
        inputs = ForecastInputs(Marts.open(workspace), workspace.settings, PUBLISHED_DAY)
        return inputs.panel(shard, date(2024, 10, 20))

    for shard in (0, None):
        np.testing.assert_allclose(panel(on_spark, shard).kwh, panel(on_duckdb, shard).kwh)
    assert len(daily_fingerprints(Marts.open(on_spark), 0)["hash"].unique()) > 100
