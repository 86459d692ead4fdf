"""Where keys and database URLs come from, and how they are kept out of messages."""

import os
from base64 import b64encode
from collections.abc import Callable
from urllib.parse import quote, quote_plus

from pipelines.ingest.pull.faults import PullError

Lookup = Callable[[str], str | None]
MAX_QUOTE_CHARS = 200


def from_environment(name: str) -> str | None:
    return os.environ.get(_variable(name))


def from_airflow(name: str) -> str | None:
    """The variable, or else the password of the Airflow connection `flexcast_<name>`."""
    from airflow.sdk import Connection
    from airflow.sdk.exceptions import AirflowNotFoundException

    try:
        return from_environment(name) or Connection.get(f"flexcast_{name}").password
    except AirflowNotFoundException:
        return None


class Secrets:
    """Remembers each secret that it hands out, so as to strike it from a service's own words."""

    def __init__(self, lookup: Lookup) -> None:
        self._lookup = lookup
        self._spellings: set[str] = set()

    def get(self, name: str, setting: str) -> str:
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
        basic = b64encode(f"{value}:".encode()).decode()
        self._spellings |= {value, repr(value)[1:-1], quote(value, ""), quote_plus(value), basic}

    def quote(self, text: object) -> str:
        """Someone else's words as one short line that is safe to log."""
        line = str(text)
        for spelling in sorted(self._spellings, key=len, reverse=True):
            line = line.replace(spelling, "***")
        line = " ".join(line.split())[:MAX_QUOTE_CHARS]
        return "".join(filter(str.isprintable, line)).rstrip(".")


def _variable(name: str) -> str:
    return f"FLEXCAST_SECRET_{name.upper()}"
