"""Flex-offers from EVs and wet appliances, and whether they held."""
