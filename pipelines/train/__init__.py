"""Fit each shard, choose between designs, and register the day's models."""
