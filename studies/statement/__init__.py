"""A customer's statement of events and payments."""
