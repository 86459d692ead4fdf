"""What flexibility is worth: in a market as a whole, and for real devices."""
