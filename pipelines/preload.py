"""Import the steps' libraries, in a process that will fork one for each task.

Importing them takes longer than most tasks of a small portfolio do.
"""

import importlib
import os
import warnings

from pipelines.process import tune_process

# The workspace comes first, since it turns off the telemetry that some of these start on import.
LIBRARIES = """
    storage.workspace duckdb great_expectations lightgbm matplotlib.figure mlflow.pyfunc
    mlflow.store.tracking.sqlalchemy_store pyarrow.dataset scipy.optimize scipy.stats
    sklearn.linear_model
"""
if os.environ.get("FLEXCAST_STORE"):
    LIBRARIES += "boto3 storage.store"

tune_process()
with warnings.catch_warnings(action="ignore"):
    for name in LIBRARIES.split():
        importlib.import_module(name)
