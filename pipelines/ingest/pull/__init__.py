"""Pull rows from outside services into the raw lake."""

from pipelines.ingest.pull.pulling import pull, sources
from pipelines.ingest.pull.secrets import from_airflow, from_environment

__all__ = ["from_airflow", "from_environment", "pull", "sources"]
