"""What a meter's numbers mean: their unit, their stamp, and whether they accumulate."""

import re

import numpy as np
import pandas as pd

from features.calendar import PERIOD_MINUTES
from pipelines.ingest.read.columns.matching import FUELS, METERED
from pipelines.ingest.read.columns.names import (
    METER_UNITS,
    REGISTER_WORDS,
    header_key,
    header_words,
    meter_unit,
)
from pipelines.ingest.read.form import Form
from pipelines.ingest.read.plan import ReadPlan
from pipelines.ingest.read.refusal import RefusalError, listed, quoted
from pipelines.ingest.read.stamps import shown_times
from pipelines.ingest.read.values.cells import as_text
from pipelines.ingest.read.values.times import DAY_US, HOUR_US, UNTIL

SETTLEMENT_PERIOD_HEADERS = ("settlementperiod", "sp", "hh", "halfhour")
# The minutes to a period, by the number of the day's last.
STEP_BY_LAST_PERIOD = {23: 60, 24: 60, 25: 60, 46: 30, 48: 30, 50: 30, 92: 15, 96: 15, 100: 15}


def infer_meaning(plan: ReadPlan) -> None:
    """Add the unit, step, channel and stamp to the plan's form, or refuse an ambiguous file."""
    if "period" in plan.roles and not plan.wide:
        _infer_period_length(plan)
    if "kwh" in plan.table.schema.names:
        _infer_unit(plan)
    if "ts" not in plan.table.schema.names:
        return
    if "fuel" in plan.roles:
        plan.fixed["fuel"] = FUELS - {"gas"}
    sample = _sample(plan) if plan.table.name in METERED else None
    if sample is not None:
        _check_not_daily(plan, sample)
        if "ts" in plan.times_of_day and not plan.wide and _has_midnight_last(sample):
            plan.midnight_is_last = True
            plan.notes["midnight"] = "00:00 follows 23:30 on the same date, so it is 24:00"
            sample = _sample(plan)
        _infer_register(plan, sample)
        _infer_channel(plan)
        _note_sign(plan, sample)
    elif plan.form.cumulative:
        raise RefusalError(f"{plan.table.name} cannot be cumulative. Leave that option out.")
    _infer_stamp(plan, sample)


def _infer_period_length(plan: ReadPlan) -> None:
    texts = plan.texts("period")
    periods = [int(text) for text in texts if text.isdecimal() and len(text) < 5]
    if 0 in periods:
        raise RefusalError("its periods count from 0. Number them from 1, or give times.")
    is_settlement = header_key(plan.header("period")) in SETTLEMENT_PERIOD_HEADERS
    step = PERIOD_MINUTES if is_settlement else STEP_BY_LAST_PERIOD.get(max(periods, default=0))
    if not (step := plan.form.step_minutes or step):
        raise RefusalError("nothing says how long its periods are. Set step_minutes.")
    plan.set_options(step_minutes=step)


def _infer_unit(plan: ReadPlan) -> None:
    header = plan.header(plan.energy_role)
    unit: str | None = plan.form.unit
    if "unit" in plan.roles:
        texts = plan.texts("unit")
        stated = next((text for text in texts if text.lower() in METER_UNITS), None)
        if not stated and not unit:
            raise RefusalError(f"its values are in {listed(texts)}. Export active energy in kWh.")
        if stated:
            unit = unit or METER_UNITS[stated.lower()]
            plan.fixed["unit"] = {stated.lower()}
    if not unit and re.search(r"w ?/ ?h(ou)?r?\b", header, re.IGNORECASE):
        raise RefusalError(f"{quoted(header)} may be energy or power. Set unit to kWh or kW.")
    stated_unit = unit or meter_unit(header)
    if not stated_unit and {"power", "demand", "load"} & set(header_words(header)):
        raise RefusalError(f"{quoted(header)} has no unit. Set unit to kW, W, kWh or Wh.")
    plan.set_options(unit=stated_unit or "kWh")
    if plan.is_power and plan.table.name == "runs":
        raise RefusalError(f"a run needs its energy, but {quoted(header)} is power. Export kWh.")
    exported = meter_unit(plan.header("export_kwh")) if "export_kwh" in plan.roles else None
    if exported and meter_unit(header) not in (None, exported):
        raise RefusalError("its import and export are in different units. Export both in one.")
    note = stated_unit or "kWh (assumed; if not, set unit)"
    plan.notes.setdefault("unit", note + ", the mean over each interval" * plan.is_power)


def _sample(plan: ReadPlan) -> pd.DataFrame:
    """Return the first readings in order of time, as `ts`, `value`, `unit_id` and `channel`."""
    batch = plan.grid.sample
    batch = batch.take(np.arange(min(len(batch), 50_000)))
    times, _ = shown_times(plan, batch, "ts")
    values = plan.numbers.read(plan.column(batch, plan.energy_role))
    frame = pd.DataFrame({"ts": times.values, "value": values.to_numpy(zero_copy_only=False)})
    for role in ("unit_id", "channel"):
        has_role = role in plan.roles
        frame[role] = as_text(batch.cells[plan.roles[role]]).to_pandas() if has_role else ""
    frame["channel"] = frame["channel"].fillna("")
    return frame[times.is_known].dropna().sort_values("ts", kind="stable")


def _check_not_daily(plan: ReadPlan, sample: pd.DataFrame) -> None:
    texts = plan.texts("ts", 200)
    is_bare = texts and not any(":" in text for text in texts) and not plan.form.step_minutes
    if is_bare and len(sample) and not (sample["ts"] % DAY_US).any():
        raise RefusalError(
            f"its dates, such as {quoted(texts[0])}, have no time of day. Export readings at most "
            "an hour apart, or set columns.ts or columns.period to the column of times."
        )


def _has_midnight_last(sample: pd.DataFrame) -> bool:
    """Return whether each date goes from 00:30 to 00:00, as in some exports."""
    times = sample.sort_index().groupby(["unit_id", "channel"])["ts"]
    midnights = sample["ts"][sample["ts"] % DAY_US == 0]
    gaps = pd.concat([times.shift(by)[midnights.index] - midnights for by in (1, -1)])
    return bool(gaps.between(DAY_US - HOUR_US, DAY_US - 1).sum() > gaps.between(1, HOUR_US).sum())


def _infer_register(plan: ReadPlan, sample: pd.DataFrame) -> None:
    header = plan.header(plan.energy_role)
    if plan.form.cumulative is None and REGISTER_WORDS & set(header_words(header)):
        plan.set_options(cumulative=True)
    if plan.form.cumulative and plan.is_power:
        raise RefusalError("power does not accumulate. Set unit=kWh, or cumulative=false.")
    if plan.form.cumulative:
        plan.notes["unit"] += ", from a cumulative register"
    elif plan.form.cumulative is None and not plan.is_power and _is_climbing(sample, header):
        raise RefusalError(
            f"{quoted(header)} keeps rising, like a meter's register rather than the energy of "
            "each interval. Set cumulative=true, or cumulative=false if it is not."
        )


def _is_climbing(sample: pd.DataFrame, header: str) -> bool:
    rises = sample.groupby(["unit_id", "channel"])["value"].diff().dropna()
    if len(rises) < 2 or (rises >= 0).mean() < 0.95 or (rises > 0).mean() < 0.2:
        return False
    level = sample["value"].median()
    is_high = level > 100 and level > 200 * rises[rises > 0].median()
    is_named_so = bool({"reading", "read", "total"} & set(header_words(header)))
    return bool(is_high or is_named_so or (len(rises) >= 24 and header_key(header) != "kwh"))


def _infer_channel(plan: ReadPlan) -> None:
    """Set the channel of the rows that state none."""
    if plan.table.name != "readings":
        if "channel" in plan.roles or plan.form.channel:
            raise RefusalError(
                f"{plan.table.name} have no channels. Give import less export, or a column for "
                "each. If a column was mistaken for the channel, set columns.channel to nothing."
            )
    elif {"kwh", "export_kwh"} <= plan.roles.keys():
        if plan.form.channel not in (None, "net"):
            raise RefusalError("it has columns for both import and export. Leave channel out.")
        plan.set_options(channel="net")
    elif "export_kwh" in plan.roles:
        plan.form = plan.form.with_defaults(Form(channel="export"))
    elif "net" in header_words(plan.header("kwh")):
        plan.form = plan.form.with_defaults(Form(channel="net"))


def _note_sign(plan: ReadPlan, sample: pd.DataFrame) -> None:
    if plan.form.channel == "export":
        plan.notes["channel"] = "export, which counts once the unit has import for the same times"
    elif plan.form.negative_demand:
        plan.notes["sign"] = "reversed: the file's positive values are export"
    elif "export_kwh" in plan.roles or "channel" in plan.roles:
        plan.notes["sign"] = "import less export"
    elif plan.form.negative_demand is None and (sample["value"] < 0).mean() > 0.9:
        # Our own column is export by definition; and no solar panel exports through the night.
        if plan.header(plan.energy_role) != "kwh" and np.ptp(sample["ts"]) > 20 * HOUR_US:
            raise RefusalError(
                "its values are negative day and night. Set negative_demand=true if that means "
                "demand, as in the ENA's baselining tool, or negative_demand=false if export."
            )
        plan.notes["sign"] = "negative is export (assumed; if it is demand, set negative_demand)"


def _infer_stamp(plan: ReadPlan, sample: pd.DataFrame | None) -> None:
    header = plan.header("ts" if "ts" in plan.roles else "period")
    parts, stamp, caveat = set(header_words(header)), plan.form.stamp, ""
    if plan.wide and plan.wide.has_end_labels:
        # The labels have already been moved to the start.
        plan.set_options(stamp="start")
        plan.notes["stamp"] = f"interval {stamp or 'end'}"
        return
    if stamp is None:
        texts = plan.texts("ts", 200)
        is_range = "ts" in plan.times_of_day and texts and re.search(UNTIL, texts[0].lower())
        says_start = {"start", "from"} & parts
        if is_range or "period" in plan.roles:
            stamp = "start"
        elif "end" in parts or (plan.form.cumulative and not says_start):
            stamp = "end"
        elif says_start or plan.wide or header_key(header) == "ts":
            stamp = "start"
        elif sample is not None and "end" not in plan.roles and _looks_end_stamped(plan, sample):
            raise RefusalError(
                "its days finish at midnight, as when times mark the end of each interval. "
                "Set stamp=end, or stamp=start if they do not."
            )
        else:
            stamp, caveat = "start", " (assumed; if not, set stamp=end)" * (sample is not None)
    plan.set_options(stamp=stamp)
    plan.notes["stamp"] = f"interval {stamp}{caveat}"


def _looks_end_stamped(plan: ReadPlan, sample: pd.DataFrame) -> bool:
    has_24 = any(re.search(r"(^|[ T])24:00", text) for text in plan.texts("ts", 200))
    if has_24 or plan.midnight_is_last:
        return True
    times = np.unique(sample["ts"])
    if len(times) < 24:
        return False
    step = np.median(np.diff(times))
    return bool(step <= HOUR_US and times[0] % DAY_US == step and times[-1] % DAY_US == 0)
