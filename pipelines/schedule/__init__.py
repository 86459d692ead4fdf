"""Schedule offers: those in a file, and the daily job's."""
