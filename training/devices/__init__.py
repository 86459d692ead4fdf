"""Forecasts of what devices will do, made into flex-offers.

"Neupane (2017)" is "Predictive Data Analytics for Energy Demand Flexibility".
"""
