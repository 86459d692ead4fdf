"""FlexiScore for a portfolio: the ranking, one home in detail, and the weekly job."""
