"""A made-up market that buys a simulated portfolio's events, however few its homes are."""

from pathlib import Path

import numpy as np
import pandas as pd

from features.calendar import HOUR
from simulator.folder import write

PRODUCT, REVENUE_PER_KWH, ACCEPTED_SHARE = "simulated-market", 3.0, 0.7
RULES = """title = "Simulated market"
baseline = "bl01"
floor = "opt_in"
curve = [[0.25, 0], [0.5, 0.5], [1.2, 1.2]]
bidding.step_kw = 1
"""


def sell_events(portfolio: Path, products: Path) -> None:
    """Give each event the product, a price and an accepted power, and write the product's rules."""
    events = pd.read_csv(portfolio / "events.csv", parse_dates=["start", "end"])
    truth = pd.read_parquet(portfolio / "truth" / "response.parquet")
    kwh = events["event_id"].map(truth.groupby("event_id")["response_kwh"].sum())
    hours = pd.to_timedelta(events["end"] - events["start"]) / HOUR
    kw = np.ceil(ACCEPTED_SHARE * kwh / hours)
    sold = events.assign(product=PRODUCT, revenue_per_kwh=REVENUE_PER_KWH, required_kw=kw)
    write(sold, portfolio / "events.csv")
    products.mkdir(exist_ok=True)
    (products / f"{PRODUCT}.toml").write_text(RULES, encoding="utf-8")
