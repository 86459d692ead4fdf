"""Array code against loops over homes, and a day's offers for many devices. All data is simulated.

python -m benchmarks.speed baselines|regression|forecast|trees|offers
"""

import resource
import time
from collections.abc import Callable
from datetime import date
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

import lightgbm
import numpy as np
import pandas as pd
import typer
from sklearn.linear_model import LinearRegression

from benchmarks.peers import home_table, mlforecast
from features.arrays import Floats
from features.calendar import CLOCK_SLOTS, DAY, HALF_HOUR, MAX_PERIODS, Calendar
from features.panel import Panel
from market.baselines import EventWindow, Meters
from pipelines.inputs import ForecastInputs
from pipelines.offers.flex_offers import day_offers
from pipelines.settle.baselines.methods import find_method
from storage.marts import Marts
from storage.settings import Settings
from storage.workspace import Workspace
from training.demand.boosted import BoostedDesign
from training.demand.designs import DEFAULT_DESIGN, DESIGNS, REGRESSION
from training.demand.tree_features import CALENDAR_COLUMNS, TreeFeatures

app = typer.Typer()
DELIVERY_DAY, HOMES, LOOPED = date(2025, 3, 12), 5000, 200
EVENT = slice(34, 38)


@app.command()
def baselines() -> None:
    """Time two settlement baselines on arrays against a pandas loop over homes."""
    panel, calendar = random_panel(62), Calendar()
    starts = calendar.period_starts(DELIVERY_DAY)
    window = EventWindow(starts[EVENT.start], starts[EVENT.stop], "turn_down")
    times = pd.date_range(calendar.at(panel.first_day), periods=62 * CLOCK_SLOTS, freq=HALF_HOUR)
    homes = [pd.Series(kwh[:, :CLOCK_SLOTS].ravel(), times) for kwh in panel.kwh[:LOOPED]]

    def looped(readings: pd.Series, name: str) -> pd.Series:
        local = pd.DatetimeIndex(readings.index).tz_convert(calendar.timezone)
        table = pd.DataFrame({"day": local.date, "clock": local.time, "kwh": readings})
        days = table.pivot(index="day", columns="clock", values="kwh").dropna()
        days = days[[calendar.is_working(day) and day < DELIVERY_DAY for day in days.index]].tail(
            10
        )
        if name == "mid-8-of-10":
            days = days.loc[days.iloc[:, EVENT].mean(axis=1).sort_values().index[1:-1]]
        return days.mean()

    def compare(name: str) -> None:
        method = find_method(Workspace(Path(), Settings()), name)
        race(
            name,
            lambda: method.estimate(Meters(panel.select(slice(None))), DELIVERY_DAY, window).kwh,
            lambda: np.array([looped(home, name) for home in homes]),
            is_same=True,
        )

    compare("bl01")
    compare("mid-8-of-10")


@app.command()
def regression() -> None:
    """Time the demand regression on arrays against scikit-learn for each home."""
    panel = random_panel(REGRESSION.window_days + 28)

    def looped() -> None:
        for kwh in panel.kwh[:LOOPED, :, :CLOCK_SLOTS]:
            table = home_table(kwh, panel.temp_c[0, :, :CLOCK_SLOTS])[28 * CLOCK_SLOTS :].dropna()
            LinearRegression().fit(table.drop(columns="kwh"), table["kwh"])

    race("regression", lambda: REGRESSION.fit(panel, 2), looped)


@app.command()
def forecast(homes: int = 1000, days: int = 120) -> None:
    """Time a day's fit and forecast of each home by our designs and by mlforecast."""
    from pipelines.ingest.loading import ingest
    from pipelines.transform.build import transform
    from simulator import simulate

    with TemporaryDirectory() as scratch:
        simulate(
            data := Path(scratch, "data"), homes=homes, days=days, seed=1, last_day=DELIVERY_DAY
        )
        workspace = Workspace.open(Path(scratch, "home"), create=True)
        ingest(workspace, [data]).raise_refusals()
        transform(workspace)
        inputs = ForecastInputs(Marts.open(workspace), workspace.settings, DELIVERY_DAY)
        panel = inputs.panel(0, DELIVERY_DAY - (days - 1) * DAY)
    known, day = panel.between(panel.first_day, inputs.last_reading_day), DELIVERY_DAY
    ways: dict[str, Callable[[], Floats]] = {
        "regression": lambda: REGRESSION.fit(known, 2).predict(panel, day, day),
        DEFAULT_DESIGN: lambda: DESIGNS[DEFAULT_DESIGN].fit(known, 2).predict(panel, day, day),
        "mlforecast": lambda: mlforecast(panel, day, day, refit_days=1),
    }
    for name in ("mlforecast", "pvlib"):  # so that no import is timed
        import_module(name)
    for name, way in ways.items():
        began = time.process_time()
        count = np.isfinite(way()).any(axis=(1, 2)).sum()
        print(f"{name}: {time.process_time() - began:.1f} CPU s for {count:,} homes", flush=True)


@app.command()
def trees() -> None:
    """Time our evaluation of the demand trees against LightGBM's on one shard's day."""
    panel = random_panel(62)
    training = panel.between(panel.first_day, DELIVERY_DAY - 2 * DAY)
    fit = BoostedDesign("lightgbm", REGRESSION, regression_share=0).fit(training, 2)
    ours = fit.trees
    assert ours is not None
    *_, features = TreeFeatures(panel, [DELIVERY_DAY], fit.regression, []).make(slice(None))
    columns = features.reshape(len(features), -1)
    booster, rows = lightgbm.Booster(model_str=ours.text), np.ascontiguousarray(columns.T)
    began = time.process_time()
    scores = ours.raw_scores(columns)
    our_seconds, began = time.process_time() - began, time.process_time()
    if not np.array_equal(scores, booster.predict(rows, num_threads=1)):
        raise AssertionError("The two evaluations of the trees differ.")
    seconds = time.process_time() - began
    print(f"trees: {our_seconds:.2f} CPU s for {HOMES:,} homes, and LightGBM's {seconds:.2f}")


@app.command()
def offers(devices: int = 100_000) -> None:
    """Time a day's offers from the marts on, with the fit of their models."""
    from multiprocessing import get_context

    with TemporaryDirectory() as home, get_context("spawn").Pool(1, maxtasksperchild=1) as fresh:
        fresh.apply(load_devices, (Path(home), devices))
        print(fresh.apply(timed_offers, (Path(home),)))


def load_devices(home: Path, count: int) -> None:
    """Make a workspace with 90 days of random cycles of EVs and dishwashers."""
    from pipelines.ingest.loading import ingest
    from pipelines.transform.build import transform

    rng, days = np.random.default_rng(0), 90
    ids, is_ev = pd.array([f"device-{n}" for n in range(count)]), np.arange(count) % 3 == 0
    device, day = np.nonzero(rng.random((count, days)) < 0.5)
    hour = (
        np.where(is_ev, 18.0, rng.uniform(7, 21, count))[device] + rng.normal(0, 1.2, len(day))
    ).clip(0, 23.9)
    start = pd.Timestamp(DELIVERY_DAY - days * DAY, tz="UTC") + pd.to_timedelta(
        day * 1440 + (60 * hour).astype(int), unit="min"
    )
    end = start + pd.to_timedelta(np.where(is_ev, 12, 2)[device], unit="h")
    kwh = np.where(is_ev, 10, 1)[device] * rng.uniform(0.6, 1.4, len(day))
    (folder := home / "portfolio").mkdir()
    pd.DataFrame({"unit_id": ids[device], "start": start, "end": end, "kwh": kwh}).to_parquet(
        folder / "runs.parquet"
    )
    pd.DataFrame({"unit_id": ids, "asset_class": np.where(is_ev, "ev", "dishwasher")}).to_parquet(
        folder / "units.parquet"
    )
    workspace = Workspace.open(home, create=True)
    ingest(workspace, [folder]).raise_refusals()
    transform(workspace)


def timed_offers(home: Path) -> str:
    """Return a line with the time and peak memory that the day's offers took."""
    workspace, began = Workspace.open(home), time.perf_counter()
    made = day_offers(ForecastInputs(Marts.open(workspace), workspace.settings, DELIVERY_DAY))
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return (
        f"{len(made.offers):,} offers in {time.perf_counter() - began:.0f} s and {peak_gb:.1f} GB"
    )


def random_panel(days: int) -> Panel:
    """Return one shard of random readings, which ends on the delivery day."""
    rng = np.random.default_rng(0)
    kwh = rng.gamma(2, 0.15, (HOMES, days, MAX_PERIODS)).astype(np.float32)
    kwh[..., CLOCK_SLOTS:] = np.nan
    return Panel(
        unit_ids=np.arange(HOMES).astype(str).astype(object),
        first_day=DELIVERY_DAY - (days - 1) * DAY,
        calendar=Calendar(),
        kwh=kwh,
        flags=np.isfinite(kwh).astype(np.uint8),
        is_event_day=np.zeros((HOMES, days), bool),
        weather={"temp_c": rng.normal(8, 3, (1, days, MAX_PERIODS)).astype(np.float32)},
        weather_row=np.zeros(HOMES, int),
        calendar_days={name: rng.random(days) for name in [*CALENDAR_COLUMNS, "utc_offset_hours"]},
    )


def race(
    name: str,
    on_arrays: Callable[..., object],
    in_a_loop: Callable[..., object],
    is_same: bool = False,
) -> None:
    """Print the homes a second of both versions, from the best of three tries."""
    rates, answers = [], []
    for work, homes in ((on_arrays, HOMES), (in_a_loop, LOOPED)):
        seconds = []
        for _ in range(3):
            began = time.perf_counter()
            answer = work()
            seconds.append(time.perf_counter() - began)
        rates.append(homes / min(seconds))
        answers.append(np.asarray(answer))
    if is_same and not np.allclose(answers[0][:LOOPED], answers[1], atol=1e-5):
        raise AssertionError(f"The two versions of {name} differ.")
    print(f"{name}: {rates[0]:,.0f} homes/s, {rates[0] / rates[1]:.0f}x the loop's {rates[1]:,.0f}")


if __name__ == "__main__":
    app()
