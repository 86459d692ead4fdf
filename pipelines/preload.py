"""Import the steps and their libraries, in a process that will fork one for each task.

Importing them takes longer than most tasks of a small portfolio do.
"""

import importlib
import os
import pkgutil
import warnings

import pipelines
from pipelines.process import tune_process

# The workspace comes first, since it turns off the telemetry that some of these start on import.
LIBRARIES = """
    storage.workspace great_expectations lightgbm mlflow.pyfunc
    mlflow.store.tracking.sqlalchemy_store pvlib pyarrow.dataset scipy.signal
"""
if os.environ.get("FLEXCAST_STORE"):
    LIBRARIES += "boto3 storage.store"

tune_process()
with warnings.catch_warnings(action="ignore"):
    for name in LIBRARIES.split():
        importlib.import_module(name)
    for module in pkgutil.walk_packages(pipelines.__path__, "pipelines."):
        importlib.import_module(module.name)
