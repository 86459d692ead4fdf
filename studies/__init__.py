"""Questions that change nothing: back-tests, audits, bids, explanations and what-ifs."""
