"""From the marts to flex-offers, for EVs, wet appliances and heat pumps."""
