"""Accuracy, speed and memory, measured by `make benchmark`."""
