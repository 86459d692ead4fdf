"""The steps of the daily job."""
