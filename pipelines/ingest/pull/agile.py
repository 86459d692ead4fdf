"""Correct the Agile prices that earlier releases pulled as spot prices."""

from pathlib import Path

from pipelines.ingest.pull.feed import PullContext
from pipelines.ingest.pull.loading import load_changes
from storage.raw import RawLake
from storage.tables import PRICES


def move_to_retail(context: PullContext) -> None:
    """Load those prices again as retail ones, and clear them from the spot price.

    Each load names the pull that made it, so nothing is guessed. A second call finds nothing.
    """
    with context.workspace.lock("pull-prices"):
        raw = RawLake(context.workspace)
        pulled = [
            load.id
            for load in raw.loads_of("prices")
            if Path(load.source).parts[-4:-1] == ("scratch", "pull", "octopus")
            and not {"retail_per_mwh", "export_per_mwh"} & set(load.columns or ())
        ]
        if not pulled:
            return
        rows = raw.rows("prices")
        current = raw.current_rows("prices", rows)[PRICES.schema.names]
        rates = rows[rows["load_id"].isin(pulled)].groupby("ts")["spot_per_mwh"].last()
        agile, spot = rates.reindex(current["ts"]).set_axis(current.index), current["spot_per_mwh"]
        corrected = current.assign(retail_per_mwh=agile, spot_per_mwh=spot.mask(spot == agile))
        is_due = agile.notna() & current["retail_per_mwh"].isna()
        if is_due.any():
            context.notes.append(f"Agile prices moved from spot to retail: {is_due.sum():,}.")
            load_changes(context, "prices", corrected[is_due], current)
