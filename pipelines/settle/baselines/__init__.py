"""Settlement baselines from a workspace: the methods by name, and the inputs that they read."""
