"""Settings: `flexcast.toml` in the workspace, overridden by `FLEXCAST_*` variables."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import available_timezones

from pydantic import Field, HttpUrl, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict, SettingsError

from storage.errors import BadInputError
from storage.settings.devices import DeviceSettings
from storage.settings.drift import DriftSettings
from storage.settings.operations import (
    ApiSettings,
    NotifySettings,
    ProviderSettings,
    RetentionSettings,
)
from storage.settings.pulls import PullSettings
from storage.settings.quality import QualitySettings
from storage.settings.scheduling import SchedulingSettings
from storage.settings.section import Section
from storage.settings.settlement import SettlementSettings
from storage.settings.weekly import ScoreSettings, SubstationSettings
from training.flexibility.prior import PUBLISHED, Prior

SETTINGS_FILE = "flexcast.toml"
DEFAULT_HOME = "flexcast-home"
VARIABLE_PREFIX = "FLEXCAST_"


class Settings(Section):
    """The keys at the top of `flexcast.toml`, and the tables that follow them."""

    timezone: str = "Europe/London"
    """The time zone of local days. It is written down when the workspace is made."""
    country: str = "GB-ENG"
    """Whose public holidays count, as an ISO code such as NO or GB-SCT."""
    data: Path | None = None
    """A portfolio folder that every run loads. A relative path starts at the workspace."""
    database_url: SecretStr | None = None
    """The URL of the serving database. By default it is a SQLite file in the workspace."""
    mlflow_uri: SecretStr | None = None
    """MLflow's tracking URI. By default it is a SQLite file in the workspace."""
    store: str | None = Field(None, pattern=r"^s3://[\w.-]+(/[\w-][\w.-]*)+/?$")
    """Where the lake and the models are kept, as s3://BUCKET/FOLDER. By default, in the
    workspace."""
    airflow_uri: HttpUrl | None = None
    """The address of a cluster's Airflow, whose `AIRFLOW_*` variables must be set too. Commands
    then hand their runs to its workers."""
    min_group_size: int = Field(5, ge=1)
    """The fewest homes whose total the API shows to a key without the `homes` scope."""
    max_revenue_per_kwh: float = Field(20, gt=0)
    """The highest price per kWh that an operator may pay you, or you may pay homes. A higher one is
    refused, as being per MWh by mistake. Raise it for a currency in which such prices are true."""

    origin_hour: int = Field(12, ge=0, le=23)
    """The local hour of the forecast origin, on the day before the delivery day."""
    reading_lag_days: int = Field(2, ge=1, le=14)
    """Days from the last day of readings that a forecast may see to its delivery day."""
    device_lag_days: int = Field(1, ge=1, le=14)
    """Days from the last day of device data that a forecast may see to its delivery day."""
    history_days: int = Field(365, ge=28)
    """Days of history from which the flexibility model learns."""
    units_per_shard: int = Field(5000, ge=1)
    """Units in each shard, which sets the memory needed. Set it before the first load."""
    engine: Literal["duckdb", "spark"] = "duckdb"
    """The engine that runs dbt. Spark needs the `spark` extra and Java."""

    daily_schedule: str = "0 12 * * *"
    """When the daily job runs, as a cron expression in local time."""
    retrain_schedule: str = "0 15 * * 0"
    """When the models are chosen again, as a cron expression in local time."""
    intraday_schedule: str = "10 * * * *"
    """When today's baseline is refreshed, as a cron expression in local time."""
    prices_schedule: str = "5,35 * * * *"
    """When new prices and events are looked for, as a cron expression in local time."""
    federate_schedule: str = "30 13 * * *"
    """When the providers' totals are added up, as a cron expression in local time."""
    deadline_schedule: str = "0 14 * * *"
    """When tomorrow must have been published, as a cron expression in local time."""
    task_retries: int = Field(2, ge=0)
    """How many times Airflow retries a failed task of a scheduled run."""
    retry_seconds: int = Field(60, ge=0)
    """How long Airflow waits before it retries a task."""
    airflow_port: int = Field(8080, ge=1, le=65535)
    """The port on which `flexcast up` serves Airflow."""
    mlflow_port: int = Field(5000, ge=1, le=65535)
    """The port on which `flexcast up` serves MLflow."""

    quality: QualitySettings = QualitySettings()
    """The limits of the quality gate."""
    drift: DriftSettings = DriftSettings()
    """The limits of the drift monitor."""
    pull: PullSettings = PullSettings()
    """The services to pull data from."""
    settlement: SettlementSettings = SettlementSettings()
    """How delivery is measured and paid."""
    prior: Prior = PUBLISHED
    """The response that is expected before any event of your own."""
    devices: DeviceSettings = DeviceSettings()
    """How flex-offers are made."""
    scheduling: SchedulingSettings = SchedulingSettings()
    """How flex-offers are aggregated and scheduled."""
    score: ScoreSettings = ScoreSettings()
    """How FlexiScore is worked out."""
    substations: SubstationSettings = SubstationSettings()
    """How substations are modelled."""
    models: dict[Annotated[str, Field(pattern=r"^[a-z0-9][a-z0-9_-]{0,39}$")], str] = Field({})
    """Your own demand models for selection, by name, as FILE.py:FUNCTION or a `models:/` URI."""
    api: ApiSettings = ApiSettings()
    """Where the API listens, and its limits."""
    providers: dict[str, ProviderSettings] = Field({})
    """The providers whose totals an operator adds up, by name."""
    notify: NotifySettings = NotifySettings()
    """Where alerts are sent."""
    keep: RetentionSettings = RetentionSettings()
    """How long results are kept."""
    forms: dict[str, dict[str, Any]] = Field({})
    """Descriptions of your files' layouts, by name, with the keys that `--set` takes."""

    @property
    def airflow_url(self) -> str:
        """The address at which a browser finds Airflow."""
        return str(self.api.airflow_url or f"http://127.0.0.1:{self.airflow_port}").rstrip("/")

    @property
    def mlflow_url(self) -> str:
        """The address at which a browser finds MLflow."""
        return str(self.api.mlflow_url or f"http://127.0.0.1:{self.mlflow_port}").rstrip("/")

    def price_error(self, name: str, price: float | None) -> str | None:
        """Return why the `price_per_kwh` or `revenue_per_kwh` is not believed, or None if it is."""
        if price is None or not abs(price) > self.max_revenue_per_kwh:
            return None
        return (
            f"A {name.removesuffix('_per_kwh')} of {price:g} per kWh is beyond the limit of "
            f"{self.max_revenue_per_kwh:g}. If it is per MWh, give {price / 1000:g}. If it is true "
            f"in your currency, raise max_revenue_per_kwh in {SETTINGS_FILE}."
        )

    @field_validator("timezone")
    @classmethod
    def _is_a_time_zone(cls, name: str) -> str:
        if name not in available_timezones():
            raise ValueError(f"{name!r} is not a time zone; use a name such as Europe/London")
        return name

    @field_validator("country")
    @classmethod
    def _has_holidays(cls, name: str) -> str:
        import holidays

        code, _, subdivision = name.upper().partition("-")
        try:
            holidays.country_holidays(code, subdiv=subdivision or None)
        except NotImplementedError:
            raise ValueError(
                f"no holidays are known for {name!r}; use an ISO code such as NO or GB-SCT"
            ) from None
        return name.upper()


class _Variables(Settings, BaseSettings):
    """How the settings are spelt as environment variables."""

    model_config = SettingsConfigDict(
        env_prefix=VARIABLE_PREFIX, env_nested_delimiter="__", env_ignore_empty=True
    )


@dataclass(frozen=True)
class SettingOverrides:
    """Top-level settings, as JSON values, that outrank both the variables and the file.

    `ignore_variables` cuts a workspace off from the services that `FLEXCAST_*` variables name.
    """

    values: Mapping[str, Any] = field(default_factory=dict)
    ignore_variables: bool = False


NO_OVERRIDES = SettingOverrides()


def find_home(home: str | os.PathLike[str] | None = None) -> Path:
    """Return the workspace's absolute path: `home`, else `FLEXCAST_HOME`, else the default."""
    return Path(home or os.environ.get("FLEXCAST_HOME") or DEFAULT_HOME).expanduser().resolve()


def load_settings(home: Path, overrides: SettingOverrides = NO_OVERRIDES) -> Settings:
    """Return the settings: `overrides`, over the variables, over the file, over the defaults."""
    path = home / SETTINGS_FILE
    try:
        stored = tomllib.loads(path.read_text(encoding="utf-8-sig")) if path.is_file() else {}
        variables = {} if overrides.ignore_variables else EnvSettingsSource(_Variables)()
        return Settings.model_validate({**merge_tables(stored, variables), **overrides.values})
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise BadInputError(f"{path} is not valid TOML: {error}") from None
    except SettingsError as error:
        raise BadInputError(f"A FLEXCAST_* variable is wrong: {error}") from None
    except ValidationError as error:
        name, cause = first_fault(error, "no such setting")
        variable = VARIABLE_PREFIX + name.upper().replace(".", "__")
        raise BadInputError(f"Setting {name} ({path} or {variable}): {cause}.") from None


def first_fault(error: ValidationError, unknown_key: str) -> tuple[str, str]:
    """Return the dotted key of the first fault and its cause, or `unknown_key` for such a key."""
    fault = error.errors()[0]
    is_unknown = fault["type"] == "extra_forbidden"
    cause = unknown_key if is_unknown else fault["msg"].removeprefix("Value error, ")
    return ".".join(map(str, fault["loc"])), cause


def merge_tables(lower: Any, upper: Any) -> Any:
    """Return `upper` laid over `lower`, key by key where both are tables."""
    if isinstance(lower, dict) and isinstance(upper, dict):
        return lower | {key: merge_tables(lower.get(key), value) for key, value in upper.items()}
    return upper
