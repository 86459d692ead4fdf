"""FlexiScore: the share of days on which a home draws a large load at an unusual time."""
