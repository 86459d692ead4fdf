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
    """The cause and remedy. `read_file` adds the file's name."""

    def __init__(self, message: str, row: int | None = None) -> None:
        super().__init__(message)
        self.row = row


def quoted(text: str) -> str:
    """A user's text, short and with its control characters escaped, fit for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(texts: list[str]) -> str:
    more = f" and {len(texts) - 12} more" if len(texts) > 12 else ""
    return ", ".join(map(quoted, texts[:12])) + more
