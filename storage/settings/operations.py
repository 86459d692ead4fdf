"""Serving, alerts, and how long results are kept."""

from pathlib import Path
from typing import Literal

from pydantic import Field, HttpUrl, Secret

from storage.settings.section import Section

Alert = Literal["failed", "quality", "drift", "late", "degraded"]


class ApiSettings(Section):
    """Where the API listens, and its limits."""

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=1, le=65535)
    tls_certificate: Path | None = None
    tls_key: Path | None = None
    requests_per_minute: int = Field(1200, ge=1)
    max_body_bytes: int = Field(1_000_000, ge=1000)
    key_days: int = Field(90, ge=1, le=3650)
    # For the dashboard's links, where the UIs are not on this machine's loopback.
    airflow_url: HttpUrl | None = None
    mlflow_url: HttpUrl | None = None


class ProviderSettings(Section):
    """Another flexcast, whose totals an operator adds up."""

    url: HttpUrl
    key_variable: str
    ca_file: Path | None = None


class NotifySettings(Section):
    """A webhook, and what it hears of. Its URL is often a secret in itself."""

    webhook_url: Secret[HttpUrl] | None = None
    on: tuple[Alert, ...] = ("failed", "quality", "drift", "late", "degraded")


class RetentionSettings(Section):
    """Days for which results are kept, counted back from the latest published day."""

    results_days: int = Field(90, ge=14)
    models_days: int = Field(30, ge=1)
