"""Choose each offer's start and energy, against prices, an imbalance and the grid's limits.

`optimise` is the way in. "The thesis" is Neupane, "Predictive Data Analytics for Energy Demand
Flexibility" (2017).
"""
