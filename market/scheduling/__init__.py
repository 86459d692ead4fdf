"""Choose each offer's start and energy, against prices, an imbalance and the grid's limits."""
