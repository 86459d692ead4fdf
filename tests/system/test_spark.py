"""The same dbt project on a local Spark."""

import os

import pandas as pd
import pytest

from storage.workspace import Workspace
from tests.support import (
    PUBLISHED_DAY,
    assert_same_marts,
    command,
    load_workspace,
    process,
    readings,
    write_portfolio,
)

pytestmark = [pytest.mark.system, pytest.mark.xdist_group("faults")]

# With so few rows, planning and compiling take far longer than the queries.
FOR_SMALL_DATA = """
spark.sql.shuffle.partitions 1
spark.sql.adaptive.enabled false
spark.sql.codegen.wholeStage false
spark.sql.constraintPropagation.enabled false
spark.driver.extraJavaOptions -XX:TieredStopAtLevel=1 -XX:+UseSerialGC
"""


def test_spark_builds_the_same_marts_and_the_job_runs_from_them(
    simulated_workspace, simulated_portfolio, published_home, tmp_path
):
    awkward = write_portfolio(
        tmp_path / "awkward",
        readings=pd.concat(
            [
                readings("spring", "2024-03-31", [0.25] * 46),
                readings("autumn", "2024-10-26 23:00", [n / 8 for n in range(50)]),
                readings("hourly", "2024-10-26", [1.0] * 72, minutes=60),
                readings("fine", "2024-10-27", [0.125] * 288, minutes=5).drop(index=8),
                readings("home-000001", "2025-02-08", [0.4]),
                readings("fine", "2024-10-27", [0.25] * 4).assign(channel="export"),
                readings("panels", "2024-10-26 12:00", [0.125] * 8, minutes=15),
            ]
        ),
        units="unit_id,asset_class,parent_unit_id\npanels,export,hourly\n",
    )
    on_duckdb = load_workspace(simulated_workspace.home, awkward)

    (tmp_path / "spark-defaults.conf").write_text(FOR_SMALL_DATA)
    os.environ.update(FLEXCAST_ENGINE="spark", SPARK_CONF_DIR=str(tmp_path))
    home = load_workspace(tmp_path / "spark", simulated_portfolio).home
    result = process("run", "--home", home, "--data", awkward, "--date", PUBLISHED_DAY)
    assert result.code == 0, result.err
    assert list(home.glob("lake/marts/builds/*/unit_days/*/*/part-*.zstd.parquet"))
    assert_same_marts(on_duckdb, Workspace.open(home), but=["shard_days"])  # their hashes differ

    def demand(home):
        return command("show", "demand", "--home", home, "--format", "json").rows["kwh"]

    # The awkward meters taught the trees a little.
    assert demand(home).sum() == pytest.approx(demand(published_home).sum(), rel=0.03)
