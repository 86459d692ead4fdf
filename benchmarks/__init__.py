"""Accuracy, speed and memory, measured by `make benchmark`."""

from pipelines.process import tune_process

tune_process()  # as in a command, or LightGBM's idle threads would count as work
