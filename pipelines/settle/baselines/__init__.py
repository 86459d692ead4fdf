"""Settlement baselines from a workspace: the methods, a day's baselines, and their explanation."""
