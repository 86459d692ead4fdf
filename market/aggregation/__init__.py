"""Aggregate many small flex-offers into a few large ones, and disaggregate their schedules."""
