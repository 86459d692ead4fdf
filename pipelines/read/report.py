"""What was read from a file, and what was assumed in reading it."""

from dataclasses import dataclass, field
from pathlib import Path


@dataclass
class ReadReport:
    """`examples` holds the first quarantined rows, each as its number in the file and a reason."""

    path: Path
    table: str
    rows_kept: int = 0
    rows_quarantined: int = 0
    assumptions: dict[str, str] = field(default_factory=dict)
    ignored_columns: list[str] = field(default_factory=list)
    examples: list[tuple[int, str]] = field(default_factory=list)

    def counts(self) -> str:
        rows = "row" if self.rows_kept == 1 else "rows"
        return (
            f"{self.path.name}: {self.rows_kept:,} {rows} of {self.table} kept, "
            f"{self.rows_quarantined:,} quarantined"
        )

    def details(self) -> dict[str, str]:
        ignored = ", ".join(self.ignored_columns)
        return self.assumptions | ({"ignored columns": ignored} if ignored else {})

    def summary(self) -> str:
        parts = [self.counts(), *(f"{topic}: {text}" for topic, text in self.details().items())]
        return " ".join("; ".join(parts).split())
