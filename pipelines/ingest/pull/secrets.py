"""Where keys and database URLs come from, and how they are kept out of messages."""

import os
from base64 import b64encode
from collections.abc import Callable
from urllib.parse import quote, quote_plus

from pipelines.ingest.pull.faults import PullError

Lookup = Callable[[str], str | None]
MAX_QUOTE_CHARS = 200


def from_environment(name: str) -> str | None:
    """Return the value of `FLEXCAST_SECRET_<NAME>`, or None."""
    return os.environ.get(_variable(name))


def from_airflow(name: str) -> str | None:
    """Return the variable, or else the password of the Airflow connection `flexcast_<name>`."""
    from airflow.sdk import Connection
    from airflow.sdk.exceptions import AirflowNotFoundException

    try:
        return from_environment(name) or Connection.get(f"flexcast_{name}").password
    except AirflowNotFoundException:
        return None


class Secrets:
    """Looks secrets up, and keeps each one so that it can be redacted from a service's messages."""

    def __init__(self, lookup: Lookup) -> None:
        self._lookup = lookup
        self._encodings: set[str] = set()

    def get(self, name: str, setting: str) -> str:
        """Return the secret of this name. `setting` is the setting that names it, for the error."""
        value = (self._lookup(name) or "").strip()
        if not value:
            # Only the usual names are shown: an unusual one may be a key, pasted by mistake.
            shown = name if name in ("octopus", "open_meteo", "database") else "<name>"
            raise PullError(
                f"the secret that {setting} names is not set. Put it in {_variable(shown)}, "
                f"or in the password of the Airflow connection flexcast_{shown}"
            )
        self.hide(value)
        return value

    def hide(self, value: str) -> None:
        """Redact this value from now on, also where it is escaped for a URL or a header."""
        basic = b64encode(f"{value}:".encode()).decode()
        self._encodings |= {value, repr(value)[1:-1], quote(value, ""), quote_plus(value), basic}

    def redact(self, text: object) -> str:
        """Return a service's text as one short line, with no secrets or control characters."""
        line = str(text)
        for encoding in sorted(self._encodings, key=len, reverse=True):
            line = line.replace(encoding, "***")
        line = " ".join(line.split())[:MAX_QUOTE_CHARS]
        return "".join(filter(str.isprintable, line)).rstrip(".")


def _variable(name: str) -> str:
    return f"FLEXCAST_SECRET_{name.upper()}"
