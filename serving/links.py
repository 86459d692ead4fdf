"""The pages of Airflow, Data Docs and MLflow that stand behind a run."""

from datetime import date

from pipelines.quality.data_docs.history import daily_run_name, run_url
from pipelines.train.models import DEMAND, DEVICES, FLEXIBILITY, pinned
from storage.runs import RunFiles
from storage.tracking import mlflow_page


def run_links(run: RunFiles, day: date | None) -> dict[str, str]:
    """Return the addresses that the run has, under `airflow`, `data_docs` and each model's name."""
    workspace, links = run.workspace, {}
    if saved := run.load_json("airflow"):  # Airflow may have had another address then
        links["airflow"] = workspace.settings.airflow_url + saved[saved.rindex("/dags/") :]
    if day and run.load_json("checks"):
        links["data_docs"] = run_url(workspace, daily_run_name(run.id, day))
    for name in (DEMAND, FLEXIBILITY, DEVICES):
        if version := pinned(run, name):
            links[name] = mlflow_page(workspace, f"models/{name}/versions/{version.number}")
    return links
