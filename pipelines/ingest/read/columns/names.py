"""Parse a header or a label: the role that it names, its flow, its tariff and its unit."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from unicodedata import normalize

from features.weather import WEATHER_VARIABLES
from storage.tables import TABLES

WORDS = tomllib.loads(Path(__file__).with_name("words.toml").read_text(encoding="utf-8"))
WEATHER = {variable.name: variable.headers for variable in WEATHER_VARIABLES}
ALIASES = {role: re.split(r",\s*", names) for role, names in (WORDS["aliases"] | WEATHER).items()}
KINDS = {kind: set(words.split()) for kind, words in WORDS["kinds"].items()}
ROLES = {column.name for table in TABLES.values() for column in table.columns} | set(ALIASES)
ENERGY_ROLES = ("kwh", "export_kwh")
TIME_ROLES = ("ts", "start", "end", "date", "end_date", "issued_at", "consented_at", "bid_deadline")

POWER_UNITS = {"kw": "kW", "w": "W", "mw": "MW"}
ENERGY_UNITS = {"kwh": "kWh", "wh": "Wh", "mwh": "MWh"}
METER_UNITS = ENERGY_UNITS | POWER_UNITS
KILO = {"kWh": 1.0, "Wh": 0.001, "MWh": 1000.0, "kW": 1.0, "W": 0.001, "MW": 1000.0}
CLOCK_WORDS = {word: clock for clock, words in WORDS["clocks"].items() for word in words.split()}
REGISTER_WORDS, PENCE = KINDS["register"], KINDS["pence"]
PRICE_WORDS = {*KINDS["price"], *PENCE, *ENERGY_UNITS}
# By a role's last word, the words of each other unit, and its factor and shift.
CONVERSIONS: dict[str, dict[str, tuple[float, float]]] = {
    "c": {"f degf fahrenheit": (5 / 9, -160 / 9)},
    "s": {"km kmh kph": (1 / 3.6, 0), "mph": (0.44704, 0), "kn kt kts knots": (1852 / 3600, 0)},
    "pct": {"okta oktas": (12.5, 0)},
    "hours": {"min mins minutes": (1 / 60, 0)},
}
QUALIFIERS = {end: set(words.split()) for end, words in WORDS["qualifiers"].items()}
UNIT_WORDS = {*PRICE_WORDS, *CLOCK_WORDS, "kvarh", "kvah", "m3"}.union(*QUALIFIERS.values())
ENERGY_WORDS = {*KINDS["energy"], *METER_UNITS, *REGISTER_WORDS}
VALUE_WORDS, TIME_WORDS = {*KINDS["value"], *METER_UNITS}, {*KINDS["time"], *CLOCK_WORDS}
NOT_DEMAND = KINDS["not_demand"] | PENCE
# If a label has several, the first counts: `surplus generation` is export.
FLOWS = ("other", "net", "export", "import", "solar", "generation", "consumption")
PRICE_UNIT = re.compile(r"(/|per) ?[km]wh", re.IGNORECASE)
BARE = re.compile(r"^is_|(_per)?_(kwh?|hours|pct|c)$")
INCHES_OR_INDOORS = re.compile(r"(?i)(?<![a-z])in[)\]]?$")  # elsewhere, `in` is passed over
TARIFF = re.compile(r"[tlf]\d|day|controlled")
# kW h, k Wh and kilowatt-hours. Taken word by word, they would be kW, Wh and nothing.
SPELLED_OUT = re.compile(
    r"(?<![a-z])(?:(k|m)(?:ilo|ega)?[ -]?)?w(?:atts?)?([ .*_·⋅-]?h(?:(?:ou)?rs?)?)?(?![^\W\d_])",
    re.IGNORECASE,
)
GLOBS = str.maketrans({"*": r"\w*", "?": r"\w?", "_": " "})
FOREIGN = "|".join(f"({'|'.join(each.split())})" for each in WORDS["glossary"].values())
GLOSSARY, ENGLISH = re.compile(rf"\b(?:{FOREIGN.translate(GLOBS)})\b"), [*WORDS["glossary"]]
PLAIN_LETTERS = str.maketrans({"æ": "ae", "ø": "o", "ł": "l"} | dict.fromkeys(range(0x300, 0x370)))
IGNORE = "ignore"
# The industry's codes for active and reactive energy. Letters count only under a channel's header.
CODES = {"import": "import", "export": "export"}  # in any case, as in `ImPort`
CODES |= {"ai": "import", "ae": "export", "ri": "other", "re": "other"}
LETTERS = {"i": "import", "imp": "import", "e": "export", "exp": "export"}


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


@lru_cache(maxsize=4096)
def keywords(header: str) -> frozenset[str]:
    """Return a header's words in the glossary's English: `Afname Nacht` gives import and t2."""
    text = re.sub(r"\bA-(?!\w)|(?<!\w)-A\b", " export ", re.sub(r"\bA\+|\+A\b", " import ", header))
    text = normalize("NFD", " ".join(header_words(text))).translate(PLAIN_LETTERS)
    text = re.sub(r"\b(?:tari\w+|rate|register|(delivered|returned)) ?(\d)\b", r"\1 t\2", text)
    return frozenset(GLOSSARY.sub(lambda word: ENGLISH[(word.lastindex or 0) - 1], text).split())


def flow_of(label: str, is_strict: bool = False) -> str | None:
    """Return the one of FLOWS that a label or a code names. If strict, it may name nothing else."""
    if code := CODES.get(header_key(label)):
        return code
    words = keywords(label)
    if {"export", "import"} <= words or {"export", "net"} <= words:
        return None
    if is_strict and _other_words(label):
        return None
    flow = next((flow for flow in FLOWS if flow in words), None)
    at_grid = {None: "net", "consumption": "import"} if "grid" in words else {}
    return {"solar": "other", **at_grid}.get(flow, flow)


def _other_words(label: str) -> set[str]:
    usual = {*FLOWS, *ENERGY_WORDS, *VALUE_WORDS, "grid", "meter", "channel", "tariff"}
    return {word for word in keywords(label) - usual if not TARIFF.fullmatch(word)}


def tariff_of(label: str) -> str:
    """Return the words that tell a register from the others of its flow, such as `t1`, or ""."""
    return " ".join(sorted(filter(TARIFF.fullmatch, keywords(label))))


def is_demand(header: str) -> bool:
    """Return whether a header has a meter's unit, and no word of a price or another quantity."""
    words = keywords(header.removesuffix("(C)"))  # the third phase, and not cents
    is_other = NOT_DEMAND & words or re.search(r"(?i)/ ?[km]?w", header)
    return bool(meter_unit(header)) and not is_other


@lru_cache(maxsize=1 << 16)
def match_rank(header: str, role: str) -> tuple[int, ...] | None:
    """Return how well a header names a role, the lower the better, or None if it does not."""
    parts, words = header_words(header), keywords(header)
    if "".join(parts) == role.replace("_", ""):
        return (0,)
    names = [each.replace("_", " ") for each in (role, *ALIASES.get(role, []), BARE.sub("", role))]
    keys = [name.replace(" ", "") for name in names]
    if role in ENERGY_ROLES:
        return None if re.search(r"[£€$%]", header) else _energy_rank(header, keys)
    if role in WEATHER and INCHES_OR_INDOORS.search(header):
        return None
    end = role.rpartition("_")[2]
    own_unit = {end} if role in WEATHER else set()
    extra = PRICE_WORDS if "_per_" in role else QUALIFIERS.get(end, own_unit)
    extra = {*CLOCK_WORDS, "iso8601"} if role in TIME_ROLES else extra
    stem = "".join(word for word in parts if word not in extra)
    if stem == "imbalance" and ("per" in parts) != ("per" in role):
        return None
    if stem in keys and (stem or meter_unit(header)):
        return 1, keys.index(stem), "utc" not in parts
    extra = TIME_WORDS if role in TIME_ROLES else extra | {"id"} if role == "unit_id" else extra
    meanings = [keywords(name) - extra for name in names]
    if words - extra - {"unit"} and words - extra in meanings and len(words) <= len(parts) + 1:
        return 2, "end" in words, "start" not in words, meanings.index(words - extra)
    return None


def _stem(header: str) -> str:
    return "".join(word for word in header_words(header) if word not in ENERGY_WORDS)


def is_alias(header: str) -> bool:
    """Return whether a header is one of the usual English names of energy."""
    aliases = {name.replace(" ", "") for role in ENERGY_ROLES for name in ALIASES[role]}
    return _stem(header) in aliases and bool(_stem(header) or meter_unit(header))


def is_unlike(header: str, other: str) -> bool:
    """Return whether a header has words that `other` lacks, and so may be another quantity."""
    own = REGISTER_WORDS & keywords(header)
    if is_alias(header) or "grid" in keywords(header):
        return bool(own - keywords(other))
    lacks_unit = meter_unit(other) and not meter_unit(header)
    return bool((own | _other_words(header)) - keywords(other) or lacks_unit)


def _energy_rank(header: str, keys: list[str]) -> tuple[int, ...] | None:
    """Rank energy before power and registers, then by flow, then a whole before its tariffs."""
    words, flow = keywords(header), flow_of(header)
    stem, is_usual = _stem(header), is_alias(header)
    # Without a unit, `Import meter` is an id and `Export value` may be money.
    is_vague = flow and (words & {"meter", "channel", "tariff", "value"} or words == {"grid"})
    is_loose = not is_usual and bool(_other_words(header) or (is_vague and not meter_unit(header)))
    if is_loose and not (flow in ("import", "export") and is_demand(header)):
        return None
    if not is_usual:  # with no flow, it is the last resort
        stem = flow or ("state" if words & VALUE_WORDS and not words & {*FLOWS} else "?")
    is_indirect = {*POWER_UNITS, *REGISTER_WORDS} & words or ("reading" in words and not is_usual)
    is_part = tariff_of(header) not in ("", "controlled")
    return (1, bool(is_indirect), keys.index(stem), is_loose, is_part) if stem in keys else None


@lru_cache(maxsize=4096)
def is_known_header(cell: str) -> bool:
    """Return whether a cell names any role."""
    is_worded = len(cell) <= 80 and re.search(r"[^\W\d_]{2}|^\W*[wW]\W*$", cell)
    return bool(is_worded) and any(match_rank(cell, role) for role in ROLES)


def meter_unit(header: str) -> str | None:
    """Return the last unit of energy or power that a header states, such as `kWh`."""
    units = [METER_UNITS[word] for word in header_words(header) if word in METER_UNITS]
    return units[-1] if units else None


def unit_conversion(header: str, role: str) -> tuple[float, float]:
    """Return the factor and then the shift that bring a column to the unit in its role's name."""
    parts, stated = set(header_words(header)), meter_unit(header)
    if role not in ROLES:
        return 1, 0
    if units := CONVERSIONS.get(role.rpartition("_")[2]):
        return next((units[words] for words in units if parts & {*words.split()}), (1, 0))
    is_pence = "_per_" in role and bool(parts & PENCE or "¢" in header)
    stated, ours = stated or ("kWh" if is_pence else None), meter_unit(role)
    ratio = KILO[stated] / KILO[ours] if stated and ours else 1
    return ((0.01 if is_pence else 1) / ratio if "_per_" in role else ratio), 0


@dataclass(frozen=True)
class Channels:
    """The `labels` that stand together in a file, and the channels that a form has `given` some."""

    labels: list[str]
    given: Mapping[str, str]

    def of(self, label: str) -> str | None:
        """Return `import`, `export`, `net` or IGNORE, or None for a label that is not understood.

        Beside the grid's own flows, consumption and generation are gross, and are not metered.
        Generation is export only as the other channel of a meter that has one for consumption.
        """
        given = {header_key(name): channel for name, channel in self.given.items()}
        flow = given.get(key := header_key(label)) or LETTERS.get(key) or flow_of(label)
        others = {given.get(header_key(each)) or flow_of(each) for each in self.labels}
        if flow == "consumption":
            return IGNORE if "import" in others else "import"
        if flow == "generation":
            return IGNORE if "export" in others else "export" if "consumption" in others else None
        if flow == "other" and "solar" in keywords(label) and not {"import", "export"} & others:
            return None  # some suppliers call export `Solar`
        return IGNORE if flow == "other" else flow

    def tariff(self, label: str) -> str:
        """Return what tells a label from the others that are added to it, or ""."""
        is_shared = sum(channel == self.of(label) for channel in self.given.values()) > 1
        return header_key(label) if is_shared else tariff_of(label)
