"""API keys. A key is 256 random bits, so a plain hash of it is safe to store."""

import hashlib
import re
import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any

import pandas as pd
import sqlalchemy as sa

from storage.errors import BadInputError
from storage.serving.publications import ServingDatabase
from storage.serving.schema import api_keys
from storage.settings import Settings

SCOPES = {
    "aggregates": "totals, aggregated offers and the models' health",
    "flexibility": "what-if events, firm capacity and limits",
    "metered": "measured totals as they stand, whose differences can show one home",
    "homes": "single homes and devices, and groups of any size",
    "dispatch": "sending events",
    "payments": "what customers are paid, and the margin",
    "books": "closing payment runs, deciding holds and giving goodwill",
    "metrics": "Prometheus metrics",
}
DEFAULT_SCOPES = ("aggregates", "flexibility")


@dataclass(frozen=True)
class Key:
    """What an API key may do, and until when."""

    name: str
    scopes: list[str]
    expires_at: datetime
    revoked_at: datetime | None

    @property
    def sees_metered(self) -> bool:
        """Whether the key may read figures that are measured from readings."""
        return "metered" in self.scopes or "homes" in self.scopes

    def min_homes(self, settings: Settings) -> int:
        """Return the number of homes in the smallest group that the key may see."""
        return 0 if "homes" in self.scopes else settings.min_group_size

    def status(self) -> str:
        """Return `active`, `expired` or `revoked`."""
        if self.revoked_at:
            return "revoked"
        return "expired" if self.expires_at <= datetime.now(UTC) else "active"


class Keys:
    """Creates, finds and ends the keys in the serving database."""

    def __init__(self, serving: ServingDatabase) -> None:
        self.serving = serving

    def create(self, name: str, scopes: Iterable[str], days: float) -> str:
        """Create a key that lasts for `days`, and return its secret, which is not stored."""
        scopes = list(SCOPES) if "all" in scopes else sorted(set(scopes))
        if not re.fullmatch(r"\w[\w .@-]{0,63}", name):
            raise BadInputError(f"{name!r} cannot name a key: use up to 64 letters, digits, .@_-")
        if unknown := [scope for scope in scopes if scope not in SCOPES]:
            raise BadInputError(f"{unknown[0]!r} is not a scope: use {', '.join(SCOPES)} or all.")
        with self.serving.writer.begin() as connection:
            is_current = api_keys.c.expires_at > datetime.now(UTC)
            if connection.execute(api_keys.select().where(_unrevoked(name), is_current)).first():
                raise BadInputError(f"{name} has a key already. Replace it with `keys rotate`.")
            return _insert(connection, name, scopes, days)

    def rotate(self, name: str, days: float, overlap: timedelta) -> str:
        """Return a new secret with the same scopes. The old one lasts for `overlap` at most."""
        own, ends = _unrevoked(name), datetime.now(UTC) + overlap
        with self.serving.writer.begin() as connection:
            newest_first = api_keys.select().where(own).order_by(api_keys.c.created_at.desc())
            if (last := connection.execute(newest_first).first()) is None:
                raise BadInputError(f"{name} has no key to rotate. `keys list` shows them all.")
            outlasts = api_keys.c.expires_at > ends
            connection.execute(api_keys.update().where(own, outlasts).values(expires_at=ends))
            return _insert(connection, name, last.scopes, days)

    def revoke(self, name: str) -> None:
        """End every key of this name at once."""
        revoking = api_keys.update().where(_unrevoked(name)).values(revoked_at=datetime.now(UTC))
        with self.serving.writer.begin() as connection:
            if not connection.execute(revoking).rowcount:
                raise BadInputError(f"{name} has no key to revoke. `keys list` shows them all.")

    def find(self, secret: str) -> Key | None:
        """Return the key that has this secret, whatever its status, or None."""
        return next(map(_as_key, self.serving.rows(_key_query(_digest(secret)))), None)

    def as_frame(self) -> pd.DataFrame:
        """Return the name, status, scopes and times of every key, the oldest first."""
        rows = [
            {**row._mapping, "status": _as_key(row).status(), "scopes": " ".join(row.scopes)}
            for row in self.serving.rows(api_keys.select().order_by(api_keys.c.created_at))
        ]
        columns = ["name", "status", "scopes", "created_at", "expires_at", "revoked_at"]
        return pd.DataFrame(rows, columns=columns)


@lru_cache  # every request asks it, and building a query takes as long as running it
def _key_query(digest: str) -> sa.Select[Any]:
    return api_keys.select().where(api_keys.c.digest == digest)


def _as_key(row: sa.Row[Any]) -> Key:
    return Key(row.name, row.scopes, row.expires_at, row.revoked_at)


def _unrevoked(name: str) -> sa.ColumnElement[bool]:
    return (api_keys.c.name == name) & api_keys.c.revoked_at.is_(None)


def _insert(connection: sa.Connection, name: str, scopes: list[str], days: float) -> str:
    secret, now = f"fxc_{secrets.token_urlsafe(32)}", datetime.now(UTC)
    insert = api_keys.insert().values(digest=_digest(secret), name=name, scopes=scopes)
    connection.execute(insert.values(created_at=now, expires_at=now + timedelta(days=days)))
    return secret


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode()).hexdigest()
