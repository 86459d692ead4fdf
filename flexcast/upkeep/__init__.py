"""Looking after a workspace: compact, prune, check, back up and erase."""
