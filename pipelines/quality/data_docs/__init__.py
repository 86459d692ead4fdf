"""Data Docs that work offline, with an entry for each run."""
