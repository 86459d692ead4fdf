"""The market's rules for baselines, payments and flex-offers, as pure functions of arrays."""
