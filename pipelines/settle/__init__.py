"""Settle events, keep each version, and read them back."""
