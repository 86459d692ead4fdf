"""Find files of readings that are a thousand times too large or too small, such as Wh for kWh.

Row by row, the ceiling would set aside the large readings of such a file and keep the small ones.
So a file is judged whole, by each meter's level on each day: the geometric mean of its power while
that is not zero, which a few error codes hardly move.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from features.calendar import PERIOD_MINUTES
from features.devices.cycles import EV, HEAT_PUMP
from pipelines.ingest.conflicts import ParsedFile
from pipelines.ingest.engine import open_engine, read_parquet
from pipelines.ingest.intervals import MAX_STEP_MINUTES
from pipelines.ingest.meters import CEILING_KW_PER_HOME, MeterCatalogue
from pipelines.ingest.screening import FAR_BEYOND_USUAL
from storage.errors import BadInputError

# A home's main fuse allows about 23 kW, and its meter cannot record less than 1 Wh in an hour.
MAX_LEVEL_KW, MIN_LEVEL_KW = 25.0, 0.00099
FAR_BEYOND_RATING = 3
MIN_READINGS = 8
MIN_WRONG_METERS = 3
# An undeclared meter may be a school or an idle appliance. This many are taken for homes.
MANY_METERS = 10
IDLE_PEAK_KW = 0.05
# So is one whose readings are whole numbers, unless it is as large and as smooth as a substation.
SUBSTATION_KW, SMOOTH_PEAK = 1_000, 3
HOME_DEVICES = (EV, HEAT_PUMP, "dishwasher", "washing_machine", "dryer", "washer_dryer")
# By the unit that a file was read in, what it may be in if it is too large, and if too small.
LIKELY_UNITS = {
    "kWh": ("Wh or W", "MWh or MW"),
    "Wh": (None, "kWh"),
    "MWh": ("kWh", None),
    "kW": ("W", "MW"),
    "W": (None, "kW"),
    "MW": ("kW", None),
}

# Steps are not known yet, but the mean gap is near enough to tell a factor of a thousand.
WRONG_DAYS = f"""
with sums as (
    select file, unit_id, channel is not distinct from 'export' as is_export,
        epoch_us(ts) // 86400000000 as day, count(nullif(abs(kwh), 0)) as readings,
        60 / least(coalesce(
            max(step_minutes), nullif(epoch(max(ts) - min(ts)), 0) / 60 / (count(*) - 1),
            {PERIOD_MINUTES}
        ), {MAX_STEP_MINUTES}) as per_hour,
        per_hour * exp(avg(ln(nullif(abs(kwh), 0)))) as level_kw,
        per_hour * max(abs(kwh)) as peak_kw,
        max(abs(kwh - floor(kwh + 0.5))) < 1e-6 and min(kwh) < max(kwh) as is_whole_numbers
    from typed where reason is null group by all having readings > 0
), limited as (
    select *, max_kw is null and usual_kw is null and is_domestic is not true as is_unknown,
        coalesce(max_kw, greatest({MAX_LEVEL_KW}, {FAR_BEYOND_USUAL} * usual_kw)) as limit_kw
    from sums left join declared using (unit_id) left join catalogue using (unit_id)
), judged as (
    select *, count(*) over file_day >= {MANY_METERS} as is_one_of_many,
        -- What is a thousand times the limit is an error code, and is quarantined.
        level_kw between limit_kw and 1000 * limit_kw and (
            not is_unknown
            or (is_one_of_many and median(level_kw) over file_day > {CEILING_KW_PER_HOME})
            or (is_whole_numbers and readings >= {MIN_READINGS}
                and (level_kw < {SUBSTATION_KW} or peak_kw > {SMOOTH_PEAK} * level_kw))
        ) as is_large,
        not is_export and level_kw < coalesce(min_kw, if(
            is_one_of_many and max(peak_kw) over (partition by file, unit_id) < {IDLE_PEAK_KW},
            {MIN_LEVEL_KW}, 0
        )) as is_small
    from limited window file_day as (partition by file, day, is_export, is_unknown)
)
select file, date '1970-01-01' + day::int as day,
    count(distinct unit_id) as meters, sum(readings) as readings,
    count(distinct unit_id) filter (is_large or is_small) as wrong_meters,
    coalesce(sum(readings) filter (is_large or is_small), 0) as wrong_readings,
    sum(is_large::int) > sum(is_small::int) as is_large,
    median(level_kw) filter (judged.is_large or is_small) as level_kw
from judged group by file, day order by file, day
"""


@dataclass(frozen=True)
class WrongScale:
    """A file that is refused for its scale, the evidence, and the likely cause."""

    path: Path
    evidence: str
    cause: str

    def __str__(self) -> str:
        return (
            f"{self.path}: {self.cause}: {self.evidence}. None of its rows were loaded. Correct "
            "the values, or say their unit, as in --set unit=Wh. If they are right, give those "
            "meters' homes or power_kw in units, or set check_scale=false."
        )


class RefusedFilesError(BadInputError):
    """Some files were not loaded. `wrong_scale` has those that were refused for their scale."""

    def __init__(self, message: str, wrong_scale: list[WrongScale] | None = None) -> None:
        super().__init__(message)
        self.wrong_scale = wrong_scale or []


def find_wrong_scale(
    files: list[ParsedFile], catalogue: MeterCatalogue, max_wrong_pct: float
) -> list[WrongScale]:
    """Return the files of readings in which too many meters are at a level that cannot be true."""
    files = [f for f in files if f.report.table == "readings" and f.form.check_scale is not False]
    if not files:
        return []
    with open_engine(files[0].rows.parent) as engine:
        engine.register("declared", _declared_limits(catalogue.declared))
        engine.register("catalogue", catalogue.rows.select(["unit_id", "usual_kw"]))
        typed = read_parquet(engine, (file.rows for file in files))
        typed.select("*, file_index as file").create_view("typed")
        days = engine.sql(WRONG_DAYS).df()
    suspects = days[days["file"].isin(days["file"][days["wrong_meters"] > 0])]
    return [
        _describe(files[own["file"].iloc[0]], own)
        for _, own in suspects.groupby("file")
        if _is_wrong(own, max_wrong_pct)
    ]


def _declared_limits(units: pd.DataFrame) -> pa.Table:
    """Return the lowest and highest plausible level of each unit whose size is declared."""
    max_kw = np.fmax(MAX_LEVEL_KW * units["homes"], FAR_BEYOND_RATING * units["power_kw"])
    # A device may truly stand by for days.
    is_device = ~units["asset_class"].fillna("household").isin(["household", "aggregate"])
    min_kw = (MIN_LEVEL_KW * units["homes"]).mask(is_device, 0)
    limits = units[["unit_id"]].assign(
        min_kw=min_kw, max_kw=max_kw, is_domestic=units["asset_class"].isin(HOME_DEVICES)
    )
    return pa.Table.from_pandas(limits, preserve_index=False)


def _is_wrong(days: pd.DataFrame, max_wrong_pct: float) -> bool:
    """Return whether most of a file or of its last day is wrong, or many meters on any day.

    One meter's odd day among sound ones is left to settlement, which sets that day aside.
    """
    is_mostly_wrong = (
        span["readings"].sum() >= MIN_READINGS
        and 2 * span["wrong_readings"].sum() > span["readings"].sum()
        for span in (days, days.tail(1))
    )
    wrong = days["wrong_meters"]
    is_wrong_day = (wrong >= MIN_WRONG_METERS) & (100 * wrong > max_wrong_pct * days["meters"])
    return any(is_mostly_wrong) or bool(is_wrong_day.any())


def _describe(file: ParsedFile, days: pd.DataFrame) -> WrongScale:
    days = days[days["wrong_meters"] > 0]
    worst = days.sort_values(["wrong_meters", "wrong_readings"], kind="stable").iloc[-1]
    is_large, kw = worst["is_large"], worst["level_kw"]
    power = f"{kw:,.0f} kW" if is_large else f"{1000 * kw:,.2f} W"
    others = f" (and {len(days) - 1:,} more of its days are like that)" * (len(days) > 1)
    evidence = (
        f"on {worst['day']:%Y-%m-%d}, {worst['wrong_meters']:,} of {worst['meters']:,} meters "
        f"would typically draw {power}, far {'more' if is_large else 'less'} than they can{others}"
    )
    unit = next(iter(file.report.assumptions.get("unit", "").replace(",", " ").split()), "kWh")
    likely = LIKELY_UNITS.get(unit, (None, None))[0 if is_large else 1] or "another unit"
    cause = f"its values were read as {unit}, but look like {likely}"
    return WrongScale(file.source.path, evidence, cause)
