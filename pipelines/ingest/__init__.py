"""Users' files into the append-only raw lake."""
