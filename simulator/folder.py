"""Write a simulated portfolio's files, and never overwrite any others."""

from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from storage.errors import BadInputError

MARKER = "SIMULATED.txt"
HEADLINE = "This portfolio is simulated. No home, reading, event or price in it is real."
OWN_FILES = (
    *("readings/simulated-*.parquet", "runs/simulated-*.parquet"),
    *("units.csv", "substations.csv", "events.csv", "participation.csv"),
    *("weather.parquet", "prices.parquet", "truth/response.parquet", "truth/demand.parquet"),
)


def clear(folder: Path) -> None:
    """Make room in a new or empty folder, or in one that holds an earlier simulation."""
    if folder.exists() and not folder.is_dir():
        raise BadInputError(f"{folder} is a file. Name a new or empty folder for the simulation.")
    marker = folder / MARKER
    is_simulation = marker.is_file() and marker.read_bytes().startswith(HEADLINE.encode())
    if folder.exists() and any(folder.iterdir()) and not is_simulation:
        raise BadInputError(
            f"{folder} holds files that are not an earlier simulation, and they could be "
            "overwritten. Name a new or empty folder."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        mark(folder, "It is unfinished: simulate it again before using it.")
    except OSError as error:
        raise BadInputError(
            f"{folder} cannot be written: {error.strerror}. Name another folder."
        ) from error
    for pattern in OWN_FILES:
        for path in folder.glob(pattern):
            path.unlink()


def mark(folder: Path, note: str) -> None:
    """Write the file that tells people, and `flexcast load`, that the folder is simulated."""
    (folder / MARKER).write_text(f"{HEADLINE}\n{note}\n", encoding="utf-8")


def write(frame: pd.DataFrame, path: Path) -> None:
    """Write a table as CSV or Parquet, according to the path's suffix."""
    path.parent.mkdir(exist_ok=True)
    if path.suffix == ".csv":
        frame.to_csv(path, index=False, date_format="%Y-%m-%dT%H:%M:%SZ", lineterminator="\n")
    else:
        frame.to_parquet(path, index=False)


def write_readings(readings: pa.Table, path: Path) -> None:
    """Write readings as compact Parquet."""
    path.parent.mkdir(exist_ok=True)
    pq.write_table(
        readings,
        path,
        compression="zstd",
        use_dictionary=["unit_id", "kwh"],
        column_encoding={"ts": "DELTA_BINARY_PACKED"},
        store_schema=False,  # so that unit_id reads back as plain text
    )
