"""Flex-offers: when a device may start, and how much energy it takes in each step.

An offer may start at any step from its earliest start to its latest; the difference is its *time
flexibility*. Its *profile* is a sequence of *slices*, one for each step, and a slice's *amount
flexibility* is its maximum energy less its minimum. This is definition 1 of Neupane, "Predictive
Data Analytics for Energy Demand Flexibility" (2017), to which we add a constraint on the total
energy, and optional bounds on a *state* (`storage.py`). Consumption is positive.
"""
