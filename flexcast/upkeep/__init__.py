"""Looking after a workspace: checks, back-ups and erasure."""
