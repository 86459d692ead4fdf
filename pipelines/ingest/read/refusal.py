"""Refusing a file: the error, and the limits past which it is raised."""

MAX_LINE_BYTES = 1 << 20
MAX_COLUMNS = 2_000
EMPTY = "it is empty. Export it again."


class RefusalError(Exception):
    """A file cannot be read. This has the cause and remedy, and `read_file` adds the name."""

    def __init__(self, message: str, row: int | None = None) -> None:
        super().__init__(message)
        self.row = row


class NoTableError(RefusalError):
    """Some cells are no input table. Beside a table that is one, they are left out and named."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(f"{cause}. {remedy}".strip())
        self.cause = cause


def check_width(columns: int) -> None:
    """Refuse a table with too many columns."""
    if columns > MAX_COLUMNS:
        raise RefusalError(f"it has {columns:,} columns, and the limit is {MAX_COLUMNS:,}.")


def quoted(text: str) -> str:
    """Return a user's text for a message: short, and with its control characters escaped."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(texts: list[str]) -> str:
    """Return the first dozen of some texts, quoted, and how many more there are."""
    more = f" and {len(texts) - 12} more" if len(texts) > 12 else ""
    return ", ".join(map(quoted, texts[:12])) + more
