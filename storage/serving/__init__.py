"""The serving database: aggregates, offers and run records."""
