"""What every back-test shares: its days, progress bar, output file and caveats."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import Progress

from features.arrays import Texts
from features.calendar import DAY
from pipelines.inputs import ForecastInputs
from storage.errors import BadInputError
from storage.files import atomic_write
from storage.marts import Marts
from storage.runs import log_progress
from storage.workspace import Workspace

# Named by their months, which holds south of the equator too.
SEASONS = ("Dec-Feb", "Mar-May", "Jun-Aug", "Sep-Nov")


def inputs_with_actuals(workspace: Workspace, first: date, last: date) -> ForecastInputs:
    """The marts once `last` has been read. A walk still cuts each day at its own origin."""
    if last < first:
        raise BadInputError(f"--to {last} is before --from {first}: swap them.")
    settings = workspace.settings
    return ForecastInputs(Marts.open(workspace), settings, last + settings.reading_lag_days * DAY)


def seasons_of(days: list[date]) -> Texts:
    return np.array([SEASONS[day.month % 12 // 3] for day in days], object)


def weather_notes(inputs: ForecastInputs, first: date, last: date) -> list[str]:
    weather, days = inputs.weather(first), (last - first).days + 1
    places = inputs.units.loc[inputs.units["shard"].notna(), ["gsp", "zone", "gsp_group"]]
    rows = np.unique(weather.rows_for(places))
    notes = []
    if observed := int(weather.is_observed[rows, :days].any(axis=0).sum()):
        notes.append(
            f"On {observed} of {days} days the observed temperature stands in for a forecast, "
            "which flatters accuracy."
        )
    if unknown := int(np.isnan(weather.temp_c[rows, :days]).all(axis=2).any(axis=0).sum()):
        notes.append(f"On {unknown} of {days} days no temperature was known.")
    return notes


def run_tags(inputs: ForecastInputs) -> dict[str, Any]:
    version = inputs.marts.version
    return {
        "data_version": version.data_version,
        "data": "simulated" if version.is_simulated else "real",
    }


@contextmanager
def progress_bar(title: str, total: int) -> Iterator[Callable[[int], None]]:
    """A bar on standard error. Yields the function that moves it on."""
    with Progress(console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(title, total=total)
        yield lambda steps: bar.advance(task, steps)
        bar.update(task, completed=total)


@contextmanager
def output_file(path: Path) -> Iterator[Path]:
    """A draft of `path`. A place that cannot be written is refused before the work starts."""
    if path.is_dir() or path.suffix.lower() != ".parquet":
        raise BadInputError(f"--out {path}: name a Parquet file, such as forecasts.parquet.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise BadInputError(f"--out {path} cannot be written: {error.strerror}.") from None
    with atomic_write(path) as draft:
        yield draft


def report(
    inputs: ForecastInputs,
    kind: str,
    design: str,
    refit_days: int,
    out: Path | None,
    notes: list[str],
) -> None:
    refits = "daily" if refit_days == 1 else f"every {refit_days} days"
    simulated = ["The data is simulated."] * inputs.marts.version.is_simulated
    written = f"; forecasts are in {out}" if out else ""
    log_progress("backtest", f"{design}, refitted {refits}{written}", [*notes, *simulated])
    log_progress("backtest", f"scores and charts are in the MLflow experiment backtest-{kind}")
