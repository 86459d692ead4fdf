"""Numbers, with a decimal point or a decimal comma."""

import math
import re
from dataclasses import dataclass
from unicodedata import normalize

import pyarrow as pa
import pyarrow.compute as pc

from pipelines.ingest.read.files.grid import CellGrid, Flags
from pipelines.ingest.read.form import Form
from pipelines.ingest.read.refusal import RefusalError, quoted
from pipelines.ingest.read.values.cells import MISSING, Parsed, by_distinct, cast_if_plain, flags

OTHER_MARK = {".": ",", ",": "."}
MARK_NAMES = {".": "point", ",": "comma"}
PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
ACCOUNTING_MINUS = re.compile(r"^\((.+)\)$|^(.+)-$")
CURRENCY = re.compile(r"^([+-]?)[£€$] ?| ?[£€]$")


def _either(mark: str) -> str:
    """1,234: a thousand and more, or one and a bit."""
    return rf"^[\s(+£€$-]*[1-9]\d{{0,2}}[{mark}]\d{{3}}[^\d.,eE]*$"


def _grouped(mark: str) -> str:
    return rf"^\s*[+-]?[1-9]\d{{0,2}}([{OTHER_MARK[mark]} ']\d{{3}})+([{mark}]\d*)?\s*$"


@dataclass(frozen=True)
class NumberSpelling:
    """`has_thousands` is true once it is sure that the other mark groups thousands."""

    decimal: str = "."
    has_thousands: bool = False

    def parse(self, text: str, suffix: str = "") -> float | None:
        if text.lower() in MISSING:
            return None
        text = normalize("NFKC", text).replace("\u2212", "-").replace("\u2019", "'")
        text = ACCOUNTING_MINUS.sub(r"-\1\2", text)
        text = CURRENCY.sub(r"\1", text.lower().removesuffix(suffix)).strip()
        other = OTHER_MARK[self.decimal]
        if re.match(_either(other), text) and not self.has_thousands:
            raise ValueError(f"may hold a decimal {MARK_NAMES[other]} or thousands (set decimal)")
        if re.match(_grouped(self.decimal), text):
            text = re.sub(f"[{other} ']", "", text)
        if other in text and PLAIN.fullmatch(text.replace(other, ".")):
            raise ValueError(f"has a decimal {MARK_NAMES[other]}, unlike the rest of the file")
        if other in text or not PLAIN.fullmatch(text := text.replace(",", ".")):
            raise ValueError("is not a number")
        if not math.isfinite(number := float(text)):
            raise ValueError("is not a finite number")
        return number

    def read(self, cells: pa.Array, name: str, is_required: bool, suffix: str = "") -> Parsed:
        """A cell may repeat the column's unit as a `suffix`, as in `20%`."""
        spelling = NumberSpelling() if pa.types.is_floating(cells.type) else self
        if spelling.decimal == "." and not (is_required and cells.null_count):
            values = cast_if_plain(cells, pa.float64())
            if values is not None and pc.all(pc.is_finite(values), min_count=0).as_py():
                return Parsed(values)
        return by_distinct(
            cells, name, lambda text: spelling.parse(text, suffix), pa.float64(), is_required
        )


def find_number_spelling(grid: CellGrid, columns: list[int], form: Form) -> NumberSpelling:
    """By the first batch with a number that only one mark can explain."""
    if form.decimal:
        return NumberSpelling(form.decimal, has_thousands=True)
    columns = [at for at in columns if pa.types.is_string(grid.sample.cells[at].type)]
    doubtful: dict[str, tuple[str, int]] = {}
    has_hundreds = False
    for batch in grid.batches() if columns else ():
        texts = pa.concat_arrays([batch.cells[at][:50_000] for at in columns])
        votes, thousands = {}, {}
        for mark, other in OTHER_MARK.items():
            is_either = _fits(texts, _either(mark))
            is_decimal = _fits(texts, rf"^[^.,]*\d*[{mark}]\d+([eE][+-]?\d+)?[^.,\d]*$")
            thousands[mark] = _fits(texts, _grouped(mark)) & ~_fits(texts, _either(other))
            thousands[mark] &= _fits(texts, f"[{other}]")
            votes[mark] = int((is_decimal & ~is_either | thousands[mark]).sum())
            if is_either.any():
                at = int(is_either.argmax())
                row = int(batch.rows[at % min(len(batch), 50_000)])
                doubtful.setdefault(mark, (texts[at].as_py(), row))
        if any(votes.values()):
            mark = max(votes, key=votes.__getitem__)
            return NumberSpelling(mark, bool(thousands[mark].any()) and not votes[OTHER_MARK[mark]])
        has_hundreds |= bool(_fits(texts, r"^\s*-?[1-9]\d\d\s*$").any())
        if grid.separator in (",", "") and "," not in doubtful:
            break
    # Beside 987, in a file with semicolons, 1.234 is likely to be a thousand and more.
    if doubt := doubtful.get(",") or (grid.separator == ";" and has_hundreds and doubtful.get(".")):
        raise RefusalError(
            f"{quoted(doubt[0])} may hold a decimal mark or a thousands separator, and no other "
            "number settles it. Set decimal=comma or decimal=point.",
            doubt[1],
        )
    return NumberSpelling()


def _fits(texts: pa.Array, pattern: str) -> Flags:
    return flags(pc.match_substring_regex(texts, pattern))
