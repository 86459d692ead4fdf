"""Models and their evaluation. They work on arrays, and know nothing of a workspace."""
