"""The one reader: a file as its owner exported it, into one of the input tables.

`reader` has the steps in order. `files` finds each table as a grid of cells. `plan`, `meter` and
`clock_changes` work out what the cells mean. `convert`, `neighbours` and `keys` make rows of them.
"""

from pipelines.ingest.read.described import form_for, save_form
from pipelines.ingest.read.files.opening import SUFFIXES
from pipelines.ingest.read.form import Form
from pipelines.ingest.read.reader import ReadReport, kept_rows, read_file

__all__ = ["SUFFIXES", "Form", "ReadReport", "form_for", "kept_rows", "read_file", "save_form"]
