"""Substations: key features, the models that predict them, and buddying."""
