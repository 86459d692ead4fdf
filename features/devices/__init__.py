"""Devices' cycles: detected in readings, laid out by day, and made into features."""
