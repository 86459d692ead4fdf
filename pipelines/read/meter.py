"""What a meter's numbers mean: their unit, their stamp, and whether they accumulate."""

import numpy as np
import pandas as pd

from pipelines.read.columns.matching import FUELS, METERED
from pipelines.read.columns.names import (
    METER_UNITS,
    REGISTER_WORDS,
    key,
    meter_unit,
    words,
)
from pipelines.read.plan import Plan
from pipelines.read.refusal import RefusalError, listed, quoted
from pipelines.read.stamps import shown_times
from pipelines.read.values.cells import as_text, distinct
from pipelines.read.values.times import DAY, HOUR

STEP_BY_LAST_PERIOD = {23: 60, 24: 60, 25: 60, 46: 30, 48: 30, 50: 30, 92: 15, 96: 15, 100: 15}


def settle_meaning(plan: Plan) -> None:
    if "period" in plan.roles:
        _settle_period_length(plan)
    if "kwh" in plan.table.schema.names:
        _settle_unit(plan)
    if "ts" not in plan.table.schema.names:
        return
    if "fuel" in plan.roles:
        plan.fixed["fuel"] = FUELS - {"gas"}
    sample = _sample(plan) if plan.table.name in METERED else None
    if sample is not None:
        _settle_register(plan, sample)
        _note_sign(plan, sample)
    elif plan.form.cumulative:
        raise RefusalError(f"{plan.table.name} cannot be cumulative. Leave that option out.")
    _settle_stamp(plan, sample)


def energy_role(plan: Plan) -> str:
    return "kwh" if "kwh" in plan.roles else "export_kwh"


def _settle_period_length(plan: Plan) -> None:
    if plan.wide:
        return
    texts = distinct(plan.grid.sample.cells[plan.roles["period"]])
    periods = [int(text) for text in texts if text.isdecimal() and len(text) < 5]
    if 0 in periods:
        raise RefusalError("its periods count from 0. Number them from 1, or give times.")
    is_settlement = key(plan.header("period")) in ("settlementperiod", "sp", "hh", "halfhour")
    step = 30 if is_settlement else STEP_BY_LAST_PERIOD.get(max(periods, default=0))
    if not (step := plan.form.step_minutes or step):
        raise RefusalError("nothing says how long its periods are. Set step_minutes.")
    plan.settle(step_minutes=step)


def _settle_unit(plan: Plan) -> None:
    header = plan.header(energy_role(plan))
    unit = plan.form.unit
    if "unit" in plan.roles:
        texts = distinct(plan.grid.sample.cells[plan.roles["unit"]])
        stated = next((text for text in texts if text.lower() in METER_UNITS), None)
        if not stated and not unit:
            raise RefusalError(f"its values are in {listed(texts)}. Export active energy in kWh.")
        if stated:
            unit = unit or METER_UNITS[stated.lower()]  # type: ignore[assignment]
            plan.fixed["unit"] = {stated.lower()}
    stated_unit = unit or meter_unit(header)
    if not stated_unit and {"power", "demand", "load"} & set(words(header)):
        raise RefusalError(f"{quoted(header)} has no unit. Set unit to kW, W, kWh or Wh.")
    plan.settle(unit=stated_unit or "kWh")
    if plan.is_power and plan.table.name == "runs":
        raise RefusalError(f"a run needs its energy, but {quoted(header)} is power. Export kWh.")
    exported = meter_unit(plan.header("export_kwh")) if "export_kwh" in plan.roles else None
    if exported and meter_unit(header) not in (None, exported):
        raise RefusalError("its import and export are in different units. Export both in one.")
    note = stated_unit or "kWh (assumed; if not, set unit)"
    plan.notes.setdefault("unit", note + ", the mean over each interval" * plan.is_power)


def _sample(plan: Plan) -> pd.DataFrame:
    """The first readings, in order of time within each unit."""
    batch = plan.grid.sample
    batch = batch.take(np.arange(min(len(batch), 50_000)))
    times, _ = shown_times(plan, batch, "ts")
    values = plan.numbers.read(batch.cells[plan.roles[energy_role(plan)]], "kwh", False).values
    frame = pd.DataFrame({"ts": times.values, "value": values.to_numpy(zero_copy_only=False)})
    for role in ("unit_id", "flow"):
        has_role = role in plan.roles
        frame[role] = as_text(batch.cells[plan.roles[role]]).to_pandas() if has_role else ""
    return frame[times.is_known].dropna().sort_values("ts", kind="stable")


def _settle_register(plan: Plan, sample: pd.DataFrame) -> None:
    header = plan.header(energy_role(plan))
    if plan.form.cumulative is None and REGISTER_WORDS & set(words(header)):
        plan.settle(cumulative=True)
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
    rises = sample.groupby(["unit_id", "flow"])["value"].diff().dropna()
    if len(rises) < 2 or (rises >= 0).mean() < 0.95 or (rises > 0).mean() < 0.2:
        return False
    level = sample["value"].median()
    is_high = level > 100 and level > 200 * rises[rises > 0].median()
    is_named_so = bool({"reading", "read", "total"} & set(words(header)))
    return bool(is_high or is_named_so or (len(rises) >= 24 and key(header) != "kwh"))


def _note_sign(plan: Plan, sample: pd.DataFrame) -> None:
    if plan.form.negative_demand:
        plan.notes["sign"] = "reversed: the file's positive values are export"
    elif "export_kwh" in plan.roles or "flow" in plan.roles:
        plan.notes["sign"] = "import less export"
    elif plan.form.negative_demand is None and (sample["value"] < 0).mean() > 0.9:
        plan.notes["sign"] = "negative is export (assumed; if it is demand, set negative_demand)"


def _settle_stamp(plan: Plan, sample: pd.DataFrame | None) -> None:
    header = plan.header("ts" if "ts" in plan.roles else "period")
    said, stamp, doubt = set(words(header)), plan.form.stamp, ""
    if plan.wide and plan.wide.has_end_labels:
        # The labels have already been moved to the start.
        plan.settle(stamp="start")
        plan.notes["stamp"] = f"interval {stamp or 'end'}"
        return
    if stamp is None:
        if "end" in said or (plan.form.cumulative and not {"start", "from"} & said):
            stamp = "start" if "period" in plan.roles else "end"
        elif key(header) == "ts" or plan.wide or {"start", "from"} & said or "period" in plan.roles:
            stamp = "start"
        elif sample is not None and "end" not in plan.roles and _runs_to_midnight(sample):
            raise RefusalError(
                "its readings begin just after midnight and finish at midnight, as when times "
                "mark the end of each interval. Set stamp=end, or stamp=start if they do not."
            )
        else:
            stamp, doubt = "start", " (assumed; if not, set stamp=end)" * (sample is not None)
    plan.settle(stamp=stamp)
    plan.notes["stamp"] = f"interval {stamp}{doubt}"


def _runs_to_midnight(sample: pd.DataFrame) -> bool:
    times = np.unique(sample["ts"])
    if len(times) < 24:
        return False
    step = np.median(np.diff(times))
    return bool(step <= HOUR and times[0] % DAY == step and times[-1] % DAY == 0)
