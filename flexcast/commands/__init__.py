"""The commands, by subject. Each imports its work as it runs, so that `--help` is quick."""
