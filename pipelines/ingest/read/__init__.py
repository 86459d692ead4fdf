"""The one reader: a file as its owner exported it, into one of the input tables."""

from pipelines.ingest.read.files.opening import SUFFIXES
from pipelines.ingest.read.form import Form, form_for
from pipelines.ingest.read.reader import kept_rows, read_file
from pipelines.ingest.read.report import ReadReport

__all__ = ["SUFFIXES", "Form", "ReadReport", "form_for", "kept_rows", "read_file"]
