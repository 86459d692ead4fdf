"""Models and their evaluation. Arrays in, arrays out."""
