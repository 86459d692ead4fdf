"""FlexiScore: the share of days on which a home draws a large load at an unusual time."""

from features.flexiscore.method import Method, Window
from features.flexiscore.scoring import Analysis, analyse, tally

__all__ = ["Analysis", "Method", "Window", "analyse", "tally"]
