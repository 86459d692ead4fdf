"""From the marts to flex-offers, for EVs, wet appliances, heat pumps and batteries."""
