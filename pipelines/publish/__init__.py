"""Publish a run's results, read them back, and delete them when they are old."""
