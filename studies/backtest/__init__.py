"""Rolling-origin back-tests, on the marts and the model code that the daily job uses."""
