"""Substations: key features of their load, the models that predict them, and buddying.

The methods are those of "Predicting key features of a substation without monitoring".
"""
