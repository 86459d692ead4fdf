"""The delivery day's baselines and quantiles, from the models that the run is pinned to."""
