"""Forecasts of what each unit uses on a day with no event."""
