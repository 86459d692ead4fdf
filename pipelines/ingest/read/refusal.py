"""Refusing a file: the error, and the limits past which it is raised."""

MAX_LINE_BYTES = 1 << 20
MAX_COLUMNS = 2_000
MAX_NESTING = 32
MAX_HEADER_ROW = 200
MAX_ARCHIVE_FILES = 10_000
# An archive may always unpack to the first size; past it, to this many times its own size.
FREE_UNPACKED_BYTES = 256 << 20
MAX_UNPACKED_RATIO = 200
# These cannot be streamed, so they are held in memory whole.
MAX_JSON_VALUE_BYTES = 128 << 20
MAX_SHEET_CELLS = 20_000_000
MAX_WORKBOOK_BYTES = 1 << 30


class RefusalError(Exception):
    """A file cannot be read. This has the cause and remedy, and `read_file` adds the name."""

    def __init__(self, message: str, row: int | None = None) -> None:
        super().__init__(message)
        self.row = row


def check_width(columns: int) -> None:
    """Refuse a table with too many columns."""
    if columns > MAX_COLUMNS:
        raise RefusalError(
            f"it has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Export one row for each reading or each day."
        )


def quoted(text: str) -> str:
    """Return a user's text for a message: short, and with its control characters escaped."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(texts: list[str]) -> str:
    """Return the first dozen of some texts, quoted, and how many more there are."""
    more = f" and {len(texts) - 12} more" if len(texts) > 12 else ""
    return ", ".join(map(quoted, texts[:12])) + more
