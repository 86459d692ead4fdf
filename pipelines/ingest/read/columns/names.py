"""The other names that columns go by, and the units that a header may state."""

import re
from functools import lru_cache
from unicodedata import normalize

from storage.tables import TABLES

# The first name that a file has is the one that is used. Spaces are for the eye only.
_ALIASES = {
    "unit_id": "mpan, mpan core, import mpan, mpxn, mpr, meter point, lcl id, meter id, meter, "
    "meter number, meter no, meter ref, meter serial, meter serial number, msn, serial number, "
    "device id, device, asset id, asset, household id, household, home id, home, house id, house, "
    "property id, user id, vehicle id, charger id, charge point id, cp id, customer id, customer, "
    "account id, account number, account, site id, site ref, site, unit, id",
    "customer_id": "customer, customer ref, customer number",
    "event_id": "event, event ref, event number, event name, id",
    "substation_id": "substation, substation ref, substation name",
    "ts": "timestamp, date time, tstp, interval start, period start, start date time, start time, "
    "start, starts at, start at, from, valid from, read date time, reading date time, read at, "
    "reading time, read time, epoch timestamp, epoch, unix time, time, time of day, "
    "interval end, period end, end date time, end time, end, "
    "date, reading date, read date, consumption date, settlement date, start date, day",
    "start": "start date time, start time, starts at, start at, started at, started, from, "
    "event start, session start, start plugin, plug in, plug in time, plugged in, connect time, "
    "connection time, begin, start date",
    "end": "end date time, end time, ends at, end at, ended at, ended, to, until, event end, "
    "session end, end plugout, plug out, plug out time, unplugged, disconnect time, stop, "
    "stop time, finish, interval end, period end, valid to, end date",
    "date": "start date, reading date, read date, consumption date, settlement date, "
    "delivery date, event date, day, date time, timestamp",
    "end_date": "stop date",
    "period": "settlement period, sp, hh, half hour, period number",
    "kwh": "net, net consumption, import, imported, import energy, energy import, grid import, "
    "consumption, energy consumption, energy consumed, consumed, usage, energy usage, use, , "
    "energy, el, energy delivered, energy charged, charged, primary value, value, reading, "
    "meter reading, read, meter read, volume, quantity, power, demand, load",
    "export_kwh": "export, exported, export energy, energy export, grid export",
    "heat_kwh": "heat, heat output",
    "step_minutes": "step, interval length",
    "is_estimated": "estimated, estimate",
    "indoor_c": "indoor, indoor temp, indoor temperature, internal air temperature, "
    "room temperature, inside temperature",
    "temp_c": "temp, temperature, temperature 2m, air temperature, external air temperature, "
    "outdoor temperature, outside temperature",
    "ghi_w_m2": "ghi, global horizontal irradiance, global horizontal radiation, "
    "shortwave radiation instant, shortwave radiation, global radiation, global irradiance, "
    "solar irradiance, solar radiation, irradiance, radiation, allsky sfc sw dwn",
    "cloud_pct": "cloud, cloud cover, total cloud cover, cloud cover total, clouds, clouds all, "
    "cloudiness, cloud amount, cloud amt",
    "wind_m_s": "wind, wind speed, wind speed 10m, mean wind speed, wind spd, wspd, ws 10m",
    "issued_at": "issued, issue time, forecast time",
    "location": "region, area, station",
    "spot_per_mwh": "spot, spot price, day ahead price, day ahead, market index price, price",
    "retail_per_mwh": "retail, retail price, import price, agile import price, unit rate",
    "export_per_mwh": "export price, agile export price, export rate",
    "imbalance_mwh": "net imbalance volume, imbalance volume, niv, imbalance",
    "imbalance_per_mwh": "imbalance price, system price, system buy price, imbalance",
    "direction": "event direction, event type, type",
    "price_per_kwh": "price, reward, incentive",
    "revenue_per_kwh": "revenue",
    "notice_hours": "notice",
    "required_kw": "required, requirement, service requirement",
    "kw": ", power, volume, accepted volume, requirement",
    "participant": "registered dfs participant",
    "asset_class": "asset type, device type, class",
    "homes": "households, number of homes",
    "gsp_group": "gsp group id, grid supply point group",
    "gsp": "gsp id, grid supply point",
    "parent_unit_id": "parent, parent id, parent unit",
    "is_control": "control, control group",
    "is_withdrawn": "withdrawn",
    "enrolment": "enrollment, enrolment type, enrollment type",
    "consented_at": "consented, consent time, consent date",
    "power_kw": "power, rated power, max power, rating",
    "capacity_kwh": "capacity, battery capacity",
    "efficiency": "round trip efficiency",
    "reserve_pct": "reserve",
    "export_limit_kw": "export limit",
    "min_charge_pct": "min charge",
    "comfort_min_c": "comfort min",
    "comfort_max_c": "comfort max",
    "mdi_kw": "mdi",
}
ALIASES = {role: names.replace(" ", "").split(",") for role, names in _ALIASES.items()}

ENERGY_UNITS = {"kwh": "kWh", "wh": "Wh", "mwh": "MWh"}
POWER_UNITS = {"kw": "kW", "w": "W", "mw": "MW"}
METER_UNITS = ENERGY_UNITS | POWER_UNITS
KILO = {"kWh": 1.0, "Wh": 0.001, "MWh": 1000.0, "kW": 1.0, "W": 0.001, "MW": 1000.0}
CLOCK_WORDS = {"utc": "utc", "gmt": "utc", "local": "wall"}
REGISTER_WORDS = {"cumulative", "cum", "register", "counter"}
PENCE = {"p", "pence", "c", "ct", "cent", "cents"}
PRICE_WORDS = {"per", "gbp", "eur", "usd", "dkk", "nok", "sek", *PENCE, *ENERGY_UNITS}
FAHRENHEIT = {"f", "degf", "fahrenheit"}
TEMPERATURE_WORDS = {"c", "degc", "deg", "degrees", "celsius", *FAHRENHEIT}
IRRADIANCE_WORDS = {"w", "kw", "wh", "per", "m2", "m", "2", "wm2", "wm"}
# Metres a second in each, by the word that tells it from the others.
SPEEDS = dict.fromkeys(["km", "kmh", "kph"], 1 / 3.6) | {"mph": 0.44704}
SPEEDS |= dict.fromkeys(["kn", "kt", "kts", "knots"], 1852 / 3600)
OKTAS = {"okta", "oktas"}
MINUTES = {"min", "mins", "minutes"}
ENERGY_WORDS = {"hh", "per", "half", "hour", "in", "active", "total", "electricity", "interval"}
ENERGY_WORDS |= {"avg", "average", "mean", *METER_UNITS, *REGISTER_WORDS}
UNIT_WORDS = {*METER_UNITS, *PRICE_WORDS, *TEMPERATURE_WORDS, *MINUTES, *CLOCK_WORDS}
UNIT_WORDS |= {"kvarh", "kvah", "m3"}
TIME_ROLES = ("ts", "start", "end", "date", "end_date", "issued_at", "consented_at", "bid_deadline")
# kW h, k Wh and kilowatt-hours. Taken word by word, they would be kW, Wh and nothing.
SPELLED_OUT = re.compile(
    r"(?<![a-z])(?:(k|m)(?:ilo|ega)?[ -]?)?w(?:atts?)?([ .*_·⋅-]?h(?:(?:ou)?rs?)?)?(?![a-z])",
    re.IGNORECASE,
)
ROLES = {column.name for table in TABLES.values() for column in table.columns} | set(ALIASES)


@lru_cache(maxsize=4096)
def header_words(header: str) -> tuple[str, ...]:
    """Return a header's words: `energyConsumption (kWh)` gives energy, consumption, kwh."""
    text = normalize("NFKC", header[:200])
    text = SPELLED_OUT.sub(lambda unit: f" {unit[1] or ''}w{'h' if unit[2] else ''} ".lower(), text)
    text = re.sub(r"(?i:[km]wh|kvar?h)|kW(?![a-z])", lambda unit: f" {unit[0].lower()} ", text)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    return tuple(re.findall(r"[^\W_]+", text.lower()))


def header_key(header: str) -> str:
    """Return a header with no case, spaces or punctuation, by which to compare it."""
    return "".join(header_words(header))


def match_rank(header: str, role: str) -> tuple[int, ...] | None:
    """Return how well a header names a role, the lower the better, or None if it does not."""
    parts, name = header_words(header), role.replace("_", "")
    if "".join(parts) == name:
        return (0,)
    qualifiers = _qualifiers(role)
    stem = "".join(word for word in parts if word not in qualifiers)
    # The role's own name may be followed by a unit, as in `kwh (Wh)`.
    names = [name, *ALIASES.get(role, [])]
    if stem not in names or not (stem or meter_unit(header)):
        return None
    if stem == "imbalance" and ("per" in parts) != ("per" in role):
        return None
    is_indirect = bool({*POWER_UNITS, *REGISTER_WORDS} & set(parts)) and role == "kwh"
    return 1, is_indirect, names.index(stem), "utc" not in parts


@lru_cache(maxsize=4096)
def is_known_header(cell: str) -> bool:
    """Return whether a cell names any role."""
    if len(cell) > 80 or not re.search(r"[^\W\d_]", cell):
        return False
    return any(match_rank(cell, role) for role in ROLES)


def meter_unit(header: str) -> str | None:
    """Return the last unit of energy or power that a header states, such as `kWh`."""
    units = [METER_UNITS[word] for word in header_words(header) if word in METER_UNITS]
    return units[-1] if units else None


def unit_conversion(header: str, role: str) -> tuple[float, float]:
    """Return the factor and then the shift that bring a column to the unit in its role's name."""
    parts, stated = set(header_words(header)), meter_unit(header)
    if role not in ROLES:
        return 1, 0
    if role.endswith("_c"):
        return (5 / 9, -160 / 9) if parts & FAHRENHEIT else (1, 0)
    if role == "wind_m_s":
        return next((SPEEDS[word] for word in SPEEDS if word in parts), 1), 0
    if role == "cloud_pct":
        return (12.5 if parts & OKTAS else 1), 0
    if role == "notice_hours":
        return (1 / 60 if parts & MINUTES else 1), 0
    ours = meter_unit(role)
    if "_per_" in role and parts & PENCE:
        stated = stated or "kWh"
    ratio = KILO[stated] / KILO[ours] if stated and ours else 1
    if "_per_" in role:
        return (0.01 if parts & PENCE else 1) / ratio, 0
    return ratio, 0


def _qualifiers(role: str) -> set[str]:
    """Return the words that may be added to a role's name without making it something else."""
    if role in TIME_ROLES:
        return {*CLOCK_WORDS, "iso8601"}
    if "_per_" in role:
        return PRICE_WORDS
    if role in ("kwh", "export_kwh"):
        return ENERGY_WORDS
    return {
        "kwh": set(ENERGY_UNITS),
        "mwh": set(ENERGY_UNITS),
        "kw": set(POWER_UNITS),
        "c": TEMPERATURE_WORDS,
        "hours": {"h", "hrs", "hours", *MINUTES},
        "minutes": MINUTES,
        "pct": {"pct", "percent", *OKTAS},
        "m2": IRRADIANCE_WORDS,
        "s": {"m", "s", "ms", "mps", "per", "h", "hr", *SPEEDS},
    }.get(role.rpartition("_")[2], set())
