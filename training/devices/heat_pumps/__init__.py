"""A thermal model of each home, and the flex-offers that it allows."""
