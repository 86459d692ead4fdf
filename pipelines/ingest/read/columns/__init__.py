"""Which column of a file is which, and the layouts that are turned into long rows."""
