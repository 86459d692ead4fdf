"""One location's bid as figures for its whole window."""

import pandas as pd

# `SUMS` add up over the half hours. In `REPEATED`, every half hour has the window's value.
SUMS = ["expected_kwh", "expected_payment", "expected_revenue", "expected_margin"]
REPEATED = [
    *("event_firm_kwh", "event_firm_kw", "event_margin_low", "event_margin_high"),
    *("price_per_kwh", "revenue_per_kwh", "acceptance_chance"),
]


def bid_summary(rows: pd.DataFrame) -> dict[str, float | None]:
    """Return the `SUMS` and the `REPEATED` of `bid_rows`, and the size and risk of what is bid.

    `strike_chance` is the mean over the half hours that are bid. An unknown figure is None.
    """
    rows = rows.reindex(columns=[*SUMS, *REPEATED, "firm_kwh", "firm_kw", "strike_chance"])
    figures = {
        "bid_kwh": rows["firm_kwh"].sum(),
        "min_kw": rows["firm_kw"].min(),
        "max_kw": rows["firm_kw"].max(),
        "strike_chance": rows["strike_chance"][rows["firm_kw"] > 0].mean(),
        **{name: rows[name].sum(skipna=False) for name in SUMS},
        **{name: rows[name].iloc[0] for name in REPEATED},
    }
    return {name: None if pd.isna(x) else round(float(x), 6) for name, x in figures.items()}
