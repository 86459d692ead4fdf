"""Infer the readings' unit, channel and interval label, and whether they are cumulative."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from features.calendar import PERIOD_MINUTES
from pipelines.ingest.read.cells import as_text
from pipelines.ingest.read.columns import matching, names
from pipelines.ingest.read.columns.names import IGNORE, Channels, header_key, keywords, meter_unit
from pipelines.ingest.read.plan import BY_HEADER, STATED, ReadPlan
from pipelines.ingest.read.refusal import NoTableError, RefusalError, listed, quoted
from pipelines.ingest.read.timestamps import raw_times
from pipelines.ingest.read.values.times import DAY_US, HOUR_US, MINUTE_US

SETTLEMENT_PERIOD_HEADERS = ("settlementperiod", "sp", "hh", "halfhour")
# The minutes to a period, by the number of the day's last.
STEP_BY_LAST_PERIOD = {23: 60, 24: 60, 25: 60, 46: 30, 48: 30, 50: 30, 92: 15, 96: 15, 100: 15}
SERIES = ["unit_id", "channel", "tariff", "role"]


def infer_meter_options(plan: ReadPlan) -> None:
    """Add the unit, step, channel and stamp to the plan's form, or refuse an ambiguous file."""
    is_metered, sample = plan.table.name in matching.METERED, None
    if plan.form.cumulative and not is_metered:
        raise RefusalError(f"{plan.table.name} cannot be cumulative. Leave that option out.")
    if "period" in plan.roles and not plan.wide:
        _infer_period_length(plan)
    if is_metered:
        _infer_channels(plan)
    if "kwh" in plan.table.schema.names:
        _infer_unit(plan)
    for role in (role for role in plan.roles if "_per_" in role):
        if (factor := names.unit_conversion(plan.header_with_unit(role), role)[0]) != 1:
            plan.notes[role] = f"{factor:g} times the file's value, for the unit that it states"
    if "ts" not in plan.table.schema.names:
        return
    is_bare = "ts" in plan.roles and ":" not in "".join(plan.texts("ts", 200))
    has_step = plan.form.step_minutes or "step_minutes" in plan.roles
    if is_bare and (is_metered or "below" in plan.grid.place) and not has_step:
        shown, _ = raw_times(plan, plan.grid.sample.head(200), "ts")
        if shown.is_known.any() and not (shown.values % DAY_US).any():
            raise NoTableError("its dates have no time of day", "Set columns.ts or columns.period.")
    if is_metered:
        sample = _sample(plan)
        if sample.duplicated(["ts", "unit_id", "channel", "role"]).mean() < 0.1:
            plan.roles.pop("tariff", None)  # it only says which tariff is in force
        if "ts" in plan.times_of_day and not plan.wide and _has_midnight_last(sample):
            plan.midnight_is_last = True
            plan.notes["midnight"] = "00:00 follows 23:30 on the same date, so it is 24:00"
        _infer_register(plan, sample)
        _infer_sign_and_blanks(plan, sample)
    _infer_stamp(plan, sample)


def _infer_period_length(plan: ReadPlan) -> None:
    periods = [int(text) for text in plan.texts("period") if text.isdecimal() and len(text) < 5]
    if 0 in periods:
        raise RefusalError("its periods count from 0. Number them from 1, or give times.")
    is_settlement = header_key(plan.header("period")) in SETTLEMENT_PERIOD_HEADERS
    step = PERIOD_MINUTES if is_settlement else STEP_BY_LAST_PERIOD.get(max(periods, default=0))
    plan.decide(STATED, step_minutes=step)
    if not plan.form.step_minutes:
        raise RefusalError("nothing says how long its periods are. Set step_minutes.")


def _infer_channels(plan: ReadPlan) -> None:
    """Decide the channel of each label, and that of the rows which have none."""
    labels, title = plan.texts("channel"), plan.stated.get("channel", "")
    plan.channels = Channels(labels, plan.form.channels)
    flows = {role.split()[0] for role in plan.energy_roles}
    flow, titled = names.flow_of(plan.header("kwh")), title and plan.channels.of(title)
    if plan.table.name != "readings":
        if labels or plan.form.channel:
            raise RefusalError(f"{plan.table.name} have no channels. Give import less export.")
    elif titled == IGNORE:
        raise NoTableError(f"{quoted(title)} is not what the grid meters")
    elif len(flows) > 1 and plan.form.channel not in (None, "net"):
        raise RefusalError("it has columns for both import and export. Leave channel out.")
    elif len(flows) > 1 or flow == "net" or "kwh" not in flows:
        plan.decide(BY_HEADER, channel="net" if "kwh" in flows else "export")
    elif titled and titled != "import" and flow != "import" and not labels:
        plan.decide(f"{STATED}, as {quoted(title)}", channel=titled)
    found = {label: plan.channels.of(label) for label in labels[:12] or filter(None, [title])}
    is_sensors = "entity" in keywords(plan.header("channel"))
    doubts = [text for at, text in enumerate(found) if at < 2 or is_sensors or names.flow_of(text)]
    if label := next((quoted(label) for label in doubts if not found[label]), None):
        raise RefusalError(f"{label} is unclear. Set channels.{label} to import, export or ignore.")
    if said := [f"{quoted(text)} is {to}" for text, to in found.items() if to and to != text]:
        plan.notes["channels"] = ", ".join(said).replace(IGNORE, "left out")
    if any(names.flow_of(t) == "generation" and t not in plan.form.channels for t in labels):
        plan.notes["generation"] = "assumed to be export unless the file has that too"
    if plan.form.channel == "export":
        plan.note("channel", "export, which counts once the unit has import for the same times")
    elif len(flows) > 1 or "export" in found.values():
        plan.notes["sign"] = "import less export"


def _infer_unit(plan: ReadPlan) -> None:
    header = plan.header(plan.energy_roles[0])
    labelled = "unit_id" if "entity" in keywords(plan.header("unit_id")) else "channel"
    if "unit" not in plan.roles and any(map(meter_unit, plan.texts(labelled))):
        plan.roles["unit"] = plan.roles[labelled]
    units = [meter_unit(text) for text in plan.texts("unit") if plan.channels.of(text) != IGNORE]
    if "unit" in plan.roles and not any(units) and not plan.form.unit:
        raise RefusalError(f"its values are in {listed(plan.texts('unit'))}. Export kWh.")
    plan.row_unit = next(filter(None, units), None)
    plan.decide(f"{STATED}, under {quoted(plan.header('unit'))}", unit=plan.row_unit)
    if not plan.form.unit and re.search(r"w ?/ ?h(ou)?r?\b", header, re.IGNORECASE):
        raise RefusalError(f"{quoted(header)} may be energy or power. Set unit to kWh or kW.")
    headed = [*filter(None, map(meter_unit, map(plan.header, plan.energy_roles)))]
    if len({unit if plan.form.unit else unit[-1] for unit in headed}) > 1:
        raise RefusalError(f"its columns mix {listed(headed)}. Set columns.NAME to those of one.")
    plan.decide(BY_HEADER, unit=next(iter(headed), None))
    plan.decide(STATED, unit=meter_unit(plan.stated.get("unit", "")))
    if not plan.form.unit and {"power", "demand", "load"} & keywords(header):
        raise RefusalError(f"{quoted(header)} has no unit. Set unit to kW, W, kWh or Wh.")
    plan.decide("assumed; if not, set unit", unit="kWh")
    if plan.is_power and plan.table.name == "runs":
        raise RefusalError(f"a run needs its energy, but {quoted(header)} is power. Export kWh.")
    plan.note("unit", f"{plan.form.unit}{', a mean over each interval' * plan.is_power}")


def _sample(plan: ReadPlan) -> pd.DataFrame:
    """Return the first readings, as `ts`, `value`, `is_naive` and SERIES."""
    batch = plan.grid.sample.head()
    times, _ = raw_times(plan, batch, "ts")
    frame = pd.DataFrame({"ts": times.values, "is_naive": times.is_naive})
    for role in SERIES[:-1]:
        cells = as_text(batch.cells[plan.roles[role]]).fill_null("") if role in plan.roles else None
        frame[role] = cells.to_pandas() if cells else ""
    values = {role: plan.numbers.read(plan.column(batch, role)) for role in plan.energy_roles}
    frame = frame.join(pa.table(values).to_pandas())[times.is_known]
    return frame.melt(["ts", "is_naive", *SERIES[:-1]], var_name="role")


def _has_midnight_last(sample: pd.DataFrame) -> bool:
    """Return whether each date goes from 00:30 to 00:00, as in some exports."""
    times, is_midnight = sample.groupby(SERIES)["ts"], sample["ts"] % DAY_US == 0
    gaps = pd.concat([-times.diff(by)[is_midnight] for by in (1, -1)])
    return bool(gaps.between(DAY_US - HOUR_US, DAY_US - 1).sum() > gaps.between(1, HOUR_US).sum())


def _infer_register(plan: ReadPlan, sample: pd.DataFrame) -> None:
    header, rows = plan.header(plan.energy_roles[0]), sample.dropna().sort_values("ts")
    words = {*keywords(header), *names.header_words(header)}
    plan.decide(BY_HEADER, cumulative=bool(names.REGISTER_WORDS & words) or None)
    changes = rows.groupby(SERIES)[["ts", "value"]].diff().dropna()
    gaps, rises = changes["ts"][changes["ts"] > 0], changes["value"]
    is_irregular = len(gaps) > 2 and gaps.round(-6).value_counts(normalize=True).max() < 0.5
    is_irregular = is_irregular and (rows["ts"] % (5 * MINUTE_US) > 0).mean() > 0.5
    # A register that is idle, as one tariff's is while the other counts, shows nothing either way.
    ups, level = rises[rises > 0], rows["value"].median()
    is_rising = len(ups) > max(1, len(rises) / 10) and (rises < 0).sum() <= len(ups) / 10
    if plan.form.cumulative is None and not plan.is_power and is_rising:
        is_high, is_long = level > max(100, 200 * ups.median()), len(rises) >= 24
        if (is_high or is_irregular) and len(ups) >= 10 and header != "kwh":
            plan.decide("as its values keep rising", cumulative=True)
        elif is_high or {"reading", "read", "total"} & words or (is_long and words != {"kwh"}):
            remedy = "Set cumulative=true, or cumulative=false if it is not one"
            raise RefusalError(f"{quoted(header)} keeps rising, like a meter's register. {remedy}.")
    if plan.form.cumulative and plan.is_power:
        raise RefusalError("power does not accumulate. Set unit=kWh, or cumulative=false.")
    if plan.form.cumulative:
        plan.note("cumulative", "each interval is the rise of a register")
        is_irregular = is_irregular or (rows["ts"] % MINUTE_US > 0).mean() > 0.5
    elif "state" in words and not plan.is_power and plan.form.cumulative is None:
        remedy = "Set unit=W or cumulative=true, and channels.SENSOR=ignore for any that is neither"
        raise RefusalError(f"its states may be power or a register. {remedy}.")
    if (plan.form.cumulative or plan.is_power) and "end" not in plan.roles:
        plan.is_sampled = bool(is_irregular or gaps.median() < MINUTE_US)


def _infer_sign_and_blanks(plan: ReadPlan, sample: pd.DataFrame) -> None:
    values, has_several = sample["value"], len(sample.groupby(SERIES[1:])) > 1
    # A file that writes no use as a blank hardly ever writes a zero.
    used = values[sample["role"].str.startswith("kwh")]
    largest = values.abs().groupby([sample["ts"], sample["unit_id"]]).transform("max")
    zeros = (used.fillna(largest) == 0).mean()
    is_blank = has_several and used.isna().mean() > max(0.15, 5 * zeros)
    if is_blank and plan.table.name == "readings" and not (plan.form.cumulative or plan.is_sampled):
        plan.decide("assumed; if not, set blank_is_zero=false", blank_is_zero=True)
    if plan.form.blank_is_zero:
        plan.note("blank_is_zero", "where another register has a value for the same time")
    if blank := [plan.header(role) for role in plan.energy_roles if not plan.texts(role)]:
        plan.notes["blank columns"] = listed(blank)
    is_split = plan.form.channel == "export" or {"channel", "export_kwh"} & plan.roles.keys()
    if plan.form.negative_demand:
        plan.notes["sign"] = "reversed: the file's positive values are export"
    elif plan.form.negative_demand is None and (values.dropna() < 0).mean() > 0.9 and not is_split:
        # Our own column is export by definition; and no solar panel exports through the night.
        if plan.header("kwh") != "kwh" and np.ptp(sample["ts"]) > 20 * HOUR_US:
            remedy = "Set negative_demand=true if that means demand, or to false if export"
            raise RefusalError(f"its values are negative day and night. {remedy}.")
        plan.notes["sign"] = "negative is export (assumed; if it is demand, set negative_demand)"


def _infer_stamp(plan: ReadPlan, sample: pd.DataFrame | None) -> None:
    header = plan.header("ts")
    if plan.is_sampled:
        plan.notes["stamp"] = "irregular samples, shared out over even intervals"
        return
    if plan.wide and plan.wide.has_end_labels:  # they have already been moved to the start
        plan.note("stamp", f"interval {plan.form.stamp or 'end'}")
        plan.form = plan.form.model_copy(update={"stamp": "start"})
        return
    is_start = {"period", "end"} & plan.roles.keys() or "start" in keywords(header)
    plan.decide(BY_HEADER, stamp="start" if is_start else None)
    plan.decide(BY_HEADER, stamp="end" if "end" in keywords(header) else None)
    plan.decide(STATED, stamp=plan.stated.get("stamp"))
    plan.decide("as a register's are", stamp="end" if plan.form.cumulative else None)
    plan.decide(BY_HEADER, stamp="start" if plan.wide or header_key(header) == "ts" else None)
    if sample is not None and not plan.form.stamp and _finishes_at_midnight(plan, sample):
        plan.decide("assumed, as its days finish at midnight; if not, set stamp=start", stamp="end")
    plan.decide("assumed; if not, set stamp=end", stamp="start")
    plan.note("stamp", f"interval {plan.form.stamp}")


def _finishes_at_midnight(plan: ReadPlan, sample: pd.DataFrame) -> bool:
    if plan.midnight_is_last or any(re.search(r"(^|[ T])24:00", t) for t in plan.texts("ts", 200)):
        return True
    times = pd.to_datetime(np.unique(sample["ts"]), unit="us", utc=True)
    if len(times) < 24 or (step := times.to_series().diff().median()) > pd.Timedelta(hours=1):
        return False
    zones = ["UTC"] if sample["is_naive"].all() else ["UTC", plan.timezone]
    edges = [(times[[0, -1]] - pd.to_timedelta([step, 0])).tz_convert(zone) for zone in zones]
    return any(not (each.hour + each.minute).any() for each in edges)
