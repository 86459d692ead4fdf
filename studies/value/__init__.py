"""What flexibility is worth: the what-if study, and the replay of real devices."""
