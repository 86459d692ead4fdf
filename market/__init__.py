"""The market's rules. Arrays in, arrays out."""
