"""How the regulating price follows the spot price and the imbalance."""
