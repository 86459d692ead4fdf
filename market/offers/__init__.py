"""Flex-offers: when a device may start, and how much energy it takes in each step."""
