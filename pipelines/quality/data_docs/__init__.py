"""Data Docs that work offline, with an entry for each run."""

from pipelines.quality.data_docs.history import (
    daily_run_name,
    forget_units,
    move_to_store,
    prune_data_docs,
    run_url,
)

__all__ = ["daily_run_name", "forget_units", "move_to_store", "prune_data_docs", "run_url"]
