"""Predictions of what devices will do, made into flex-offers."""
