"""Who is acting: the API key of the request that is being answered, or else the system's user."""

import getpass
import os
from contextvars import ContextVar

# The API sets it for each request, so a function records the right name whoever calls it.
ACTING_KEY: ContextVar[str | None] = ContextVar("acting_key", default=None)


def current_user() -> str:
    """Return the name of the request's key, or outside the API, of the operating system's user."""
    try:
        return ACTING_KEY.get() or getpass.getuser()
    except (KeyError, OSError):  # a container may run as a number with no name
        return f"user {os.getuid()}"
