"""The day's baselines, quantiles and flex-offers, from the models that the run pinned."""
