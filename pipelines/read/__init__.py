"""The one reader: a file as its owner exported it, into one of the input tables."""

from pipelines.read.files.opening import SUFFIXES
from pipelines.read.form import Form, form_for
from pipelines.read.reader import kept_rows, read_file
from pipelines.read.report import ReadReport

__all__ = ["SUFFIXES", "Form", "ReadReport", "form_for", "kept_rows", "read_file"]
