"""API keys. A key is 256 random bits, so a plain hash of it is safe to store."""

import hashlib
import re
import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import pandas as pd
import sqlalchemy as sa

from storage.errors import BadInputError
from storage.serving.publications import ServingDatabase
from storage.serving.schema import api_keys

SCOPES = {
    "aggregates": "totals, aggregated offers and the models' health",
    "flexibility": "what-if events, firm capacity and limits",
    "metered": "measured totals as they stand, whose differences can show one home",
    "homes": "single homes and devices, and groups of any size",
    "dispatch": "sending events",
    "payments": "what customers are paid, and the margin",
    "metrics": "Prometheus metrics",
}
DEFAULT_SCOPES = ("aggregates", "flexibility")


@dataclass(frozen=True)
class Key:
    name: str
    scopes: list[str]
    expires_at: datetime
    revoked_at: datetime | None

    @property
    def sees_metered(self) -> bool:
        return "metered" in self.scopes or "homes" in self.scopes

    def status(self) -> str:
        if self.revoked_at:
            return "revoked"
        return "expired" if self.expires_at <= datetime.now(UTC) else "active"


class Keys:
    def __init__(self, serving: ServingDatabase) -> None:
        self.serving = serving

    def create(self, name: str, scopes: Iterable[str], days: float) -> str:
        """The key itself, which cannot be had again."""
        scopes = list(SCOPES) if "all" in scopes else sorted(set(scopes))
        if not re.fullmatch(r"\w[\w .@-]{0,63}", name):
            raise BadInputError(f"{name!r} cannot name a key: use up to 64 letters, digits, .@_-")
        if unknown := [scope for scope in scopes if scope not in SCOPES]:
            raise BadInputError(f"{unknown[0]!r} is not a scope: use {', '.join(SCOPES)} or all.")
        with self.serving.writer.begin() as connection:
            if connection.execute(api_keys.select().where(_is_live(name))).first():
                raise BadInputError(f"{name} has a key already. Replace it with `keys rotate`.")
            return _insert(connection, name, scopes, days)

    def rotate(self, name: str, days: float, overlap: timedelta) -> str:
        """A new key with the same scopes. The old one lasts for `overlap` at most."""
        ends = datetime.now(UTC) + overlap
        own = (api_keys.c.name == name) & api_keys.c.revoked_at.is_(None)
        with self.serving.writer.begin() as connection:
            newest_first = api_keys.select().where(own).order_by(api_keys.c.created_at.desc())
            if (last := connection.execute(newest_first).first()) is None:
                raise BadInputError(f"{name} has no key to rotate. `keys list` shows them all.")
            outlasts = api_keys.c.expires_at > ends
            connection.execute(api_keys.update().where(own, outlasts).values(expires_at=ends))
            return _insert(connection, name, last.scopes, days)

    def revoke(self, name: str) -> None:
        own = (api_keys.c.name == name) & api_keys.c.revoked_at.is_(None)
        with self.serving.writer.begin() as connection:
            revoking = api_keys.update().where(own).values(revoked_at=datetime.now(UTC))
            if not connection.execute(revoking).rowcount:
                raise BadInputError(f"{name} has no key to revoke. `keys list` shows them all.")

    def find(self, secret: str) -> Key | None:
        with self.serving.engine.connect() as connection:
            query = api_keys.select().where(api_keys.c.digest == _digest(secret))
            row = connection.execute(query).first()
        return Key(row.name, row.scopes, row.expires_at, row.revoked_at) if row else None

    def listed(self) -> pd.DataFrame:
        rows = self.serving.frame(api_keys.select().order_by(api_keys.c.created_at))
        is_expired = pd.to_datetime(rows["expires_at"], utc=True) <= datetime.now(UTC)
        status = is_expired.map({True: "expired", False: "active"})
        rows = rows.assign(
            status=status.mask(rows["revoked_at"].notna(), "revoked"),
            scopes=rows["scopes"].map(" ".join),
        )
        return rows[["name", "status", "scopes", "created_at", "expires_at", "revoked_at"]]


def _is_live(name: str) -> sa.ColumnElement[bool]:
    is_current = api_keys.c.revoked_at.is_(None) & (api_keys.c.expires_at > datetime.now(UTC))
    return (api_keys.c.name == name) & is_current


def _insert(connection: sa.Connection, name: str, scopes: list[str], days: float) -> str:
    secret, now = f"fxc_{secrets.token_urlsafe(32)}", datetime.now(UTC)
    connection.execute(
        api_keys.insert().values(
            digest=_digest(secret),
            name=name,
            scopes=scopes,
            created_at=now,
            expires_at=now + timedelta(days=days),
        )
    )
    return secret


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode()).hexdigest()
