"""The rows of a file that are no data: totals, repeated headers, and a form's own padding."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from features.arrays import Bools
from pipelines.ingest.read.columns.names import header_key
from pipelines.ingest.read.files.grid import CellBatch
from pipelines.ingest.read.plan import ReadPlan
from pipelines.ingest.read.refusal import RefusalError, quoted
from pipelines.ingest.read.stamps import is_spare_period
from pipelines.ingest.read.values.cells import MISSING, as_text, matches, to_mask
from pipelines.ingest.read.values.words import REACTIVE_FLOWS, TOTAL_LABEL


def non_data_rows(plan: ReadPlan, raw: pa.Array) -> dict[str, Bools]:
    """Return, by kind, which unusable rows were never meant as data. `raw` is their text."""
    bare = pc.replace_substring_regex(raw, r"[ \x{feff}]", "")
    return {
        "empty": matches(raw, r"^[\s,\x1a]*$"),
        "totals": matches(raw, rf"(?i)(^|,)\s*{TOTAL_LABEL}\s*(,|$)"),
        "comment": matches(raw, r"^(```|#[^\w,])"),
        "header": to_mask(pc.equal(bare, ",".join(plan.grid.headers).replace(" ", ""))),
    }


def padding_rows(
    plan: ReadPlan, batch: CellBatch, columns: dict[str, pa.Array]
) -> dict[str, Bools]:
    """Return, by kind, the rows that the file's form is known to add and that say nothing."""
    kinds = {}
    if plan.known and plan.known.repeats_rows:
        is_same = [to_mask(pc.equal(cells[1:], cells[:-1])) for cells in batch.cells]
        kinds["repeated"] = np.concatenate([[False], np.all(is_same, axis=0)])
    if "channel" in plan.roles:
        flows = pc.utf8_lower(as_text(batch.cells[plan.roles["channel"]]))
        kinds["reactive"] = to_mask(pc.is_in(flows, pa.array(REACTIVE_FLOWS)))
    if "kwh" in columns and (plan.form.cumulative or "period" in plan.roles):
        cells = as_text(batch.cells[plan.roles[plan.energy_role]])
        is_blank = to_mask(pc.is_in(pc.utf8_lower(cells.fill_null("")), pa.array(MISSING)))
        if plan.form.cumulative:
            kinds["blank register"] = is_blank
        if "period" in plan.roles:
            is_nothing = is_blank | to_mask(pc.equal(columns["kwh"], 0))
            kinds["spare period"] = is_nothing & is_spare_period(plan, batch)
    return kinds


def check_one_table(plan: ReadPlan, batch: CellBatch, raw: pa.Array) -> None:
    """Refuse a second header or another meter's title, below which rows mean something else."""
    # A row of data has a time in it, and a header or a title does not.
    worded = raw.filter(~matches(raw, r"\d:\d\d")).drop_null()
    for text in pc.unique(worded)[:1_000].to_pylist():
        if _is_other_header(plan, text) or _is_other_title(plan, text):
            raise RefusalError(
                f"{quoted(text)} begins another table. Keep one table to a file.",
                int(batch.rows[pc.index(raw, text).as_py()]),
            )


def _is_other_header(plan: ReadPlan, text: str) -> bool:
    ours, cells = list(map(header_key, plan.grid.headers)), list(map(header_key, text.split(",")))
    has_our_names = len({*cells} & {*ours} - {""}) > 1
    is_reshaped = plan.wide or plan.form.meters_in_columns or plan.form.header_row == 0
    return has_our_names and not is_reshaped and "".join(cells) != "".join(ours)


def _is_other_title(plan: ReadPlan, text: str) -> bool:
    if not plan.id_label:
        return False
    label, meter = header_key(plan.id_label), header_key(plan.grid.facts[plan.id_label])
    return header_key(re.split("[:=,]", text)[0]) == label and header_key(text) != label + meter
