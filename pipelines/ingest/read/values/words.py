"""Ids, names, choices and flags."""

import re

from pipelines.ingest.read.cells import MISSING
from pipelines.ingest.read.columns.names import WORDS, keywords
from storage.tables import CODE_AS_FLOAT, CODES, Column

TOTAL_LABEL = r"((grand|sub|day|daily)[ -]?)?(tota+l[set]?|sum|summ[ae]|somme|gesamt|i alt|average)"
TOTAL_LABEL += r"( (kwh|for|of|all)\b[^,]*)?:?"
ESTIMATES = {"estimated": True, "est": True, "e": True, "actual": False, "act": False, "a": False}
BOOLEANS = dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "x", "wahr", "vrai"), True) | (
    dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "falsch", "faux"), False)
)
# A long id that a spreadsheet or a data frame has printed as a number.
ID_AS_NUMBER = re.compile(r"([1-9]\d{4,})\.0+|([1-9]\d{0,2}(?:(?:,\d{3}){2,}|(?:[.\s]\d{3}){4,}))")
# Control characters, and UTF-8 as it looks in a file that is partly in Windows-1252.
DAMAGED = re.compile(r"[\x00-\x1f\x7f\ufffd]|[ÂÃ][\xa0-\xbf]|â€")


def parse_text(column: Column, header: str, text: str) -> str | None:
    """Return an id or a name in our own spelling, or raise ValueError with what is wrong."""
    if column.name in CODES or column.name.endswith("unit_id"):
        text = re.sub(CODE_AS_FLOAT, r"\1", text)
    if column.name.endswith("_id"):
        return _checked_id(text, header, column.is_required)
    if column.name == "gsp_group" and re.fullmatch(r"_?[A-HJ-NP]", text.upper()):
        return "_" + text[-1].upper()
    if column.name == "product":
        return None if text.lower() in MISSING else text.lower()
    if not column.choices and column.name != "asset_class":
        return text
    if text.lower() in MISSING:
        return None
    name = "_".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()))
    name = text.lower() if text.lower() in column.choices else name
    name = WORDS["choices"].get(column.name, {}).get(name, name)
    if column.choices and name not in column.choices:
        raise ValueError(f"is not one of {', '.join(column.choices)}")
    return name or None


def parse_flag(text: str, meanings: dict[str, bool]) -> bool:
    """Return what a word such as `Y` means, or raise ValueError."""
    spelling = text if text in meanings else " ".join(keywords(text))
    if spelling not in meanings or text.startswith("-"):
        examples = {meaning: word for word, meaning in reversed(meanings.items())}
        raise ValueError(f"is neither {examples[True]} nor {examples[False]}")
    return meanings[spelling]


def _checked_id(text: str, header: str, is_required: bool) -> str:
    if re.fullmatch(r"\d[.,]\d+E\+\d\d", text, re.IGNORECASE):
        raise ValueError("has lost digits in a spreadsheet (format the column as text)")
    if DAMAGED.search(text):
        raise ValueError("holds a control character or damaged text")
    if is_required and (text == header or re.fullmatch(TOTAL_LABEL, text, re.IGNORECASE)):
        raise ValueError("is a label, not an id")
    if number := ID_AS_NUMBER.fullmatch(text):
        return re.sub(r"\D", "", number[1] or number[2])
    return text
