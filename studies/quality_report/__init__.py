"""The quality report: its data, its picture, and both as one page."""
