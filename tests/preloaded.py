"""What the tests' fork server imports, once, for every command and dbt build that it starts.

The wheel's demo and the servers start Airflow in the usual way.
"""

import inspect
import os
from pathlib import Path
from tempfile import TemporaryDirectory

import dbt.task.build  # noqa: F401
from mlflow.utils.requirements_utils import warn_dependency_requirement_mismatches

import flexcast.cli  # noqa: F401
import pipelines.transform.dbt
from flexcast.services import airflow as service
from storage.workspace import Workspace
from tests import warm_dbt

DBT_PROJECT = {
    "dbt_project.yml": "{name: warm, profile: warm}",
    "profiles.yml": "warm: {target: a, outputs: {a: {type: duckdb}}}",
    "models/one.sql": "select 1 as id",
    "models/one.yml": """{
        sources: [{name: raw, tables: [{name: rows}]}],
        models: [{name: one, columns: [{name: id, data_tests: [unique]}]}]
    }""",
}


def warm_up_dbt():
    """dbt compiles its serialisers as it first uses them, which takes a third of a small build."""
    from dbt.cli.main import dbtRunner

    with TemporaryDirectory() as folder:
        for name, text in DBT_PROJECT.items():
            (path := Path(folder, name)).parent.mkdir(exist_ok=True)
            path.write_text(text)
        for _ in "ab":  # the second reads the first's parse
            arguments = ["--project-dir", folder, "--profiles-dir", folder, "--log-level", "none"]
            # The static parser starts threads, and a fork would wait for them for ever.
            assert dbtRunner().invoke(["parse", "--no-static-parser", *arguments]).success


def warm_up_airflow():
    """Importing Airflow and building each version of its tasks' API take a third of a small run."""
    with (
        TemporaryDirectory() as folder,
        service.airflow_environment(Workspace.open(Path(folder), create=True)),
    ):
        os.environ["_AIRFLOW__AS_LIBRARY"] = "1"  # with no database or logging yet
        from airflow import settings
        from airflow.sdk.execution_time.supervisor import in_process_api_server

        in_process_api_server().app._cadwyn_initialize()

    def load_dags(workspace, load=service.load_dags):
        settings.initialize()  # as importing Airflow would, in the workspace's environment
        return load(workspace)

    service.load_dags = load_dags


warn_dependency_requirement_mismatches(["numpy"])  # lists every package's files, once
pipelines.transform.dbt.subprocess = warm_dbt
warm_up_dbt()
warm_up_airflow()
inspect.stack()  # dbt calls this, and the first call after an import finds every module's file
