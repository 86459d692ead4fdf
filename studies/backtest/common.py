"""What every back-test shares: its days, progress bar, output file and caveats."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np
from rich.console import Console
from rich.progress import Progress

from features.calendar import DAY, MAX_PERIODS, PERIODS_PER_HOUR
from pipelines.inputs import ForecastInputs
from storage.errors import BadInputError
from storage.files import atomic_write
from storage.marts import Marts
from storage.runs import log_progress
from storage.workspace import Workspace

# Scores are also split by bands of the day. The long day's last hour joins the last band.
BAND_HOURS = 6
_HOURS = np.minimum(np.arange(MAX_PERIODS) // PERIODS_PER_HOUR, 23)
BAND_STARTS = _HOURS - _HOURS % BAND_HOURS  # period: the hour at which its band starts


def inputs_with_actuals(workspace: Workspace, first: date, last: date) -> ForecastInputs:
    """Return the inputs as they were once `last` had been read, to score forecasts against."""
    if last < first:
        raise BadInputError(f"--to {last} is before --from {first}: swap them.")
    settings = workspace.settings
    return ForecastInputs(Marts.open(workspace), settings, last + settings.reading_lag_days * DAY)


def inputs_with_cycles(workspace: Workspace, first: date, last: date) -> ForecastInputs:
    """Return the inputs at an origin that knows all the device cycles of `last`."""
    inputs = inputs_with_actuals(workspace, first, last)
    return replace(inputs, day=last + (workspace.settings.device_lag_days + 1) * DAY)


def weather_notes(inputs: ForecastInputs, first: date, last: date) -> list[str]:
    """Return caveats for the days whose weather was observed, not forecast, or unknown."""
    weather, days = inputs.weather(first), (last - first).days + 1
    places = inputs.units.loc[inputs.units["shard"].notna(), ["gsp", "zone", "gsp_group"]]
    rows = np.unique(weather.rows_for(places))
    notes = []
    if observed := int(weather.is_observed[rows, :days].any(axis=0).sum()):
        notes.append(
            f"On {observed} of {days} days the observed weather stands in for a forecast, "
            "which flatters accuracy."
        )
    if unknown := int(np.isnan(weather.temp_c[rows, :days]).all(axis=2).any(axis=0).sum()):
        notes.append(f"On {unknown} of {days} days no temperature was known.")
    return notes


@contextmanager
def progress_bar(title: str, total: int) -> Iterator[Callable[[int], None]]:
    """Show a bar on standard error, and yield the function that advances it."""
    with Progress(console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(title, total=total)
        yield lambda steps: bar.advance(task, steps)
        bar.update(task, completed=total)


@contextmanager
def output_file(path: Path) -> Iterator[Path]:
    """Yield a draft of `path`, having first checked that it can be written."""
    if path.is_dir() or path.suffix.lower() != ".parquet":
        raise BadInputError(f"--out {path}: name a Parquet file, such as forecasts.parquet.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise BadInputError(f"--out {path} cannot be written: {error.strerror}.") from None
    with atomic_write(path) as draft:
        yield draft


def report_backtest(
    inputs: ForecastInputs,
    kind: str,
    design: str,
    refit_days: int,
    out: Path | None,
    notes: list[str],
) -> None:
    """Log that a back-test has ended, its caveats, and where its results are."""
    refits = "daily" if refit_days == 1 else f"every {refit_days} days"
    written = f"; forecasts are in {out}" if out else ""
    log_progress(
        "backtest", f"{design}, refitted {refits}{written}", notes + inputs.marts.version.notes
    )
    log_progress("backtest", f"scores and charts are in the MLflow experiment backtest-{kind}")
