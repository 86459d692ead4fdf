"""Score earlier publications, and decide whether to choose the models again."""
