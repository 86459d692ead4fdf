"""The one reader: a file as its owner exported it, into one of the input tables.

`reader` has the steps in order. `files` opens each table as a grid of cells. `plan`, `meter` and
`clock_changes` infer its options. `convert`, `neighbours` and `duplicates` make typed rows.
"""

from pipelines.ingest.read.files.opening import SUFFIXES
from pipelines.ingest.read.form import Form
from pipelines.ingest.read.reader import ReadReport, kept_rows, read_file
from pipelines.ingest.read.saved_forms import form_for, save_form

__all__ = ["SUFFIXES", "Form", "ReadReport", "form_for", "kept_rows", "read_file", "save_form"]
