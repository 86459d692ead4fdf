"""Refuse a file whose products or prices the workspace's own rules do not allow."""

from pathlib import Path

import pandas as pd

from pipelines.ingest.read import ReadReport
from storage.errors import BadInputError
from storage.products import load_product
from storage.settings import Settings
from storage.tables import PRICE_COLUMNS


def check_terms(home: Path, settings: Settings, report: ReadReport, typed: Path) -> None:
    """Raise BadInputError for a row of `typed` with an invalid product or a price per MWh."""
    if not {"product", *PRICE_COLUMNS} & {*report.columns}:
        return
    columns = ["source_row", "product", *PRICE_COLUMNS, "status"]
    rows = pd.read_parquet(typed).reindex(columns=columns).set_index("source_row")
    for row, name in rows["product"].dropna().drop_duplicates().items():
        try:
            load_product(home, name)
        except BadInputError as error:
            raise BadInputError(f"{report.path}, row {row}: {error}") from None
    # An event that was loaded with such a price can still be cancelled.
    for name in PRICE_COLUMNS:
        prices = rows[name][rows["status"] != "cancelled"].astype(float)
        for row, price in prices[prices.abs() > settings.max_revenue_per_kwh].items():
            raise BadInputError(f"{report.path}, row {row}: {settings.price_error(name, price)}")
