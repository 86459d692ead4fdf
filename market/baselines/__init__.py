"""Baselines by the book, as settlement uses them."""
