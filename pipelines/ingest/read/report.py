"""What was read from a file, and what was assumed in reading it."""

from dataclasses import dataclass, field
from pathlib import Path

from pipelines.ingest.read.refusal import listed


@dataclass
class ReadReport:
    """`examples` holds the first quarantined rows, each as its number in the file and a reason.

    With `uses_file_name`, the same bytes under another name would be another meter's.
    """

    path: Path
    table: str
    rows_kept: int = 0
    rows_quarantined: int = 0
    assumptions: dict[str, str] = field(default_factory=dict)
    ignored_columns: list[str] = field(default_factory=list)
    examples: list[tuple[int, str]] = field(default_factory=list)
    uses_file_name: bool = False
    columns: list[str] = field(default_factory=list)  # those of the table that the file has

    def details(self) -> dict[str, str]:
        ignored = listed(self.ignored_columns)
        return self.assumptions | ({"ignored columns": ignored} if ignored else {})

    def lines(self) -> list[str]:
        rows = "row" if self.rows_kept == 1 else "rows"
        return [
            f"{self.path.name}: {self.rows_kept:,} {rows} of {self.table} kept, "
            f"{self.rows_quarantined:,} quarantined",
            *(f"  {topic}: {text}" for topic, text in self.details().items()),
            *(f"  quarantined, row {row}: {reason}" for row, reason in self.examples),
        ]
