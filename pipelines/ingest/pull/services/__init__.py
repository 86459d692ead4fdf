"""One module for each service, which turns its settings into feeds."""
