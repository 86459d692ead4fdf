"""Numbers, with a decimal point or a decimal comma."""

import math
import re
from dataclasses import dataclass
from unicodedata import normalize

import pyarrow as pa
import pyarrow.compute as pc

from pipelines.ingest.read.files.grid import CellGrid
from pipelines.ingest.read.form import Form
from pipelines.ingest.read.refusal import RefusalError, quoted
from pipelines.ingest.read.values.cells import CellColumn, matches

OTHER_MARK = {".": ",", ",": "."}
MARK_NAMES = {".": "point", ",": "comma"}
ACCOUNTING_MINUS = re.compile(r"^\((.+)\)$|^(.+)-$")
CURRENCY = re.compile(r"^([+-]?)[£€$] ?| ?[£€]$")
# By decimal mark: 1,234 may be a little over one or over a thousand, while 1.234,5 is grouped.
AMBIGUOUS = {mark: rf"^[\s(+£€$-]*[1-9]\d{{0,2}}[{mark}]\d{{3}}[^\d.,eE]*$" for mark in OTHER_MARK}
GROUPED = {
    mark: rf"^\s*[+-]?[1-9]\d{{0,2}}([{other} ']\d{{3}})+([{mark}]\d*)?\s*$"
    for mark, other in OTHER_MARK.items()
}
ROWS_TO_VOTE = 50_000


@dataclass(frozen=True)
class NumberSpelling:
    """A file's decimal mark, and whether the other mark is known to group thousands."""

    decimal: str = "."
    has_thousands: bool = False

    def read(self, column: CellColumn, suffix: str = "") -> pa.Array:
        """Return a column's finite numbers. A cell may end with a `suffix`, as in `20%`."""
        spelling = NumberSpelling() if pa.types.is_floating(column.cells.type) else self
        values = column.cast(pa.float64()) if spelling.decimal == "." else None
        if values is not None and pc.all(pc.is_finite(values), min_count=0).as_py():
            return values
        return column.parse(lambda text: spelling._parse(text, suffix), pa.float64())

    def _parse(self, text: str, suffix: str) -> float:
        text = normalize("NFKC", text).replace("\u2212", "-").replace("\u2019", "'")
        text = ACCOUNTING_MINUS.sub(r"-\1\2", text)
        text = CURRENCY.sub(r"\1", text.lower().removesuffix(suffix)).strip()
        other = OTHER_MARK[self.decimal]
        if re.match(AMBIGUOUS[other], text) and not self.has_thousands:
            raise ValueError(f"may hold a decimal {MARK_NAMES[other]} or thousands (set decimal)")
        if re.match(GROUPED[self.decimal], text):
            text = re.sub(f"[{other} ']", "", text)
        try:
            number = float(text.replace(",", ".").replace("_", " "))  # Python alone allows 1_000
        except ValueError:
            raise ValueError("is not a number") from None
        if other in text:
            raise ValueError(f"has a decimal {MARK_NAMES[other]}, unlike the rest of the file")
        if not math.isfinite(number):
            raise ValueError("is not a finite number")
        return number


def find_number_spelling(grid: CellGrid, columns: list[int], form: Form) -> NumberSpelling:
    """Return the spelling of the first batch with a number that only one mark can explain."""
    if form.decimal:
        return NumberSpelling(form.decimal, has_thousands=True)
    columns = [index for index in columns if pa.types.is_string(grid.sample.cells[index].type)]
    examples: dict[str, tuple[str, int]] = {}  # by mark, an ambiguous number and its row
    has_hundreds = False
    for batch in grid.batches() if columns else ():
        texts = pa.concat_arrays([batch.cells[index][:ROWS_TO_VOTE] for index in columns])
        is_ambiguous = {mark: matches(texts, AMBIGUOUS[mark]) for mark in OTHER_MARK}
        votes, is_grouped = {}, {}
        for mark, other in OTHER_MARK.items():
            is_decimal = matches(texts, rf"^[^.,]*\d*[{mark}]\d+([eE][+-]?\d+)?[^.,\d]*$")
            has_other = matches(texts, f"[{other}]") & ~is_ambiguous[other]
            is_grouped[mark] = matches(texts, GROUPED[mark]) & has_other
            votes[mark] = int((is_decimal & ~is_ambiguous[mark] | is_grouped[mark]).sum())
            for first in is_ambiguous[mark].nonzero()[0][:1]:
                row = int(batch.rows[first % min(len(batch), ROWS_TO_VOTE)])
                examples.setdefault(mark, (texts[first].as_py(), row))
        if any(votes.values()):
            mark = max(votes, key=votes.__getitem__)
            has_thousands = bool(is_grouped[mark].any()) and not votes[OTHER_MARK[mark]]
            return NumberSpelling(mark, has_thousands)
        has_hundreds |= bool(matches(texts, r"^\s*-?[1-9]\d\d\s*$").any())
        if grid.separator in (",", "") and "," not in examples:
            break
    # Beside 987, in a file with semicolons, 1.234 is likely to be over a thousand.
    if found := examples.get(",") or (grid.separator == ";" and has_hundreds and examples.get(".")):
        raise RefusalError(
            f"{quoted(found[0])} may hold a decimal mark or a thousands separator, and no other "
            "number settles it. Set decimal=comma or decimal=point.",
            found[1],
        )
    return NumberSpelling()
