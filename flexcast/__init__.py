"""An open pipeline for household electricity flexibility."""
