"""The rows of a file that are no data: totals, repeated headers, and a form's own padding."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipelines.ingest.read.columns.names import key
from pipelines.ingest.read.files.grid import CellBatch, Flags
from pipelines.ingest.read.plan import ReadPlan
from pipelines.ingest.read.refusal import RefusalError, quoted
from pipelines.ingest.read.stamps import spare_periods
from pipelines.ingest.read.values.cells import MISSING, as_text, flags
from pipelines.ingest.read.values.clock import Clock
from pipelines.ingest.read.values.words import REACTIVE_FLOWS, TOTAL_LABEL


def raw_text(batch: CellBatch, is_bad: Flags) -> pa.Array:
    texts = [as_text(cells.filter(is_bad)).fill_null("") for cells in batch.cells]
    joined = pc.utf8_slice_codeunits(pc.binary_join_element_wise(*texts, ","), 0, 2_000)
    return pc.replace_with_mask(pa.nulls(len(batch), pa.string()), pa.array(is_bad), joined)


def furniture(plan: ReadPlan, raw: pa.Array) -> dict[str, Flags]:
    """Unusable rows that were never meant as data."""
    patterns = {
        "empty": r"^[\s,\x1a]*$",
        "totals": rf"(^|,)\s*{TOTAL_LABEL}\s*(,|$)",
        "comment": r"^(```|#[^\w,])",
    }
    kinds = {
        kind: flags(pc.match_substring_regex(raw, pattern, ignore_case=True))
        for kind, pattern in patterns.items()
    }
    bare = pc.replace_substring_regex(raw, r"[ \x{feff}]", "")
    return kinds | {"header": flags(pc.equal(bare, ",".join(plan.grid.headers).replace(" ", "")))}


def form_padding(
    plan: ReadPlan, clock: Clock, batch: CellBatch, columns: dict[str, pa.Array]
) -> dict[str, Flags]:
    """Rows that a form is known to add, and that say nothing."""
    kinds = {}
    if plan.known and plan.known.repeats_rows:
        is_same = [flags(pc.equal(cells[1:], cells[:-1])) for cells in batch.cells]
        kinds["repeated"] = np.concatenate([[False], np.all(is_same, axis=0)])
    if "channel" in plan.roles:
        flows = pc.utf8_lower(as_text(batch.cells[plan.roles["channel"]]))
        kinds["reactive"] = flags(pc.is_in(flows, pa.array(REACTIVE_FLOWS)))
    if "kwh" in columns and (plan.form.cumulative or "period" in plan.roles):
        cells = as_text(batch.cells[plan.roles.get("kwh", plan.roles.get("export_kwh", 0))])
        is_blank = flags(pc.is_in(pc.utf8_lower(cells.fill_null("")), pa.array(MISSING)))
        if plan.form.cumulative:
            kinds["blank register"] = is_blank
        if "period" in plan.roles:
            is_nothing = is_blank | flags(pc.equal(columns["kwh"], 0))
            kinds["spare period"] = is_nothing & spare_periods(plan, batch, clock)
    return kinds


def check_one_table(plan: ReadPlan, batch: CellBatch, raw: pa.Array) -> None:
    """Below another header, or another meter's title, the rows would mean something else."""
    # A row of data has a time in it, and a header or a title does not.
    worded = raw.filter(~flags(pc.match_substring_regex(raw, r"\d:\d\d"))).drop_null()
    for text in pc.unique(worded)[:1_000].to_pylist():
        if _is_other_header(plan, text) or _is_other_title(plan, text):
            raise RefusalError(
                f"{quoted(text)} begins another table. Keep one table to a file.",
                int(batch.rows[pc.index(raw, text).as_py()]),
            )


def _is_other_header(plan: ReadPlan, text: str) -> bool:
    ours, cells = list(map(key, plan.grid.headers)), list(map(key, text.split(",")))
    has_our_names = len({*cells} & {*ours} - {""}) > 1
    is_reshaped = plan.wide or plan.form.meters_in_columns or plan.form.header_row == 0
    return has_our_names and not is_reshaped and "".join(cells) != "".join(ours)


def _is_other_title(plan: ReadPlan, text: str) -> bool:
    if not plan.id_label:
        return False
    label, meter = key(plan.id_label), key(plan.grid.facts[plan.id_label])
    return key(re.split("[:=,]", text)[0]) == label and key(text) != label + meter
