"""Settings: `flexcast.toml` in the workspace, overridden by `FLEXCAST_*` variables."""

import os
import tomllib
from pathlib import Path
from typing import Any, Literal
from zoneinfo import available_timezones

from pydantic import Field, SecretStr, ValidationError, field_validator
from pydantic_settings import (
    BaseSettings,
    PydanticBaseSettingsSource,
    SettingsConfigDict,
    SettingsError,
)

from storage.errors import BadInputError
from storage.settings.checks import DriftSettings, QualitySettings
from storage.settings.devices import DeviceSettings
from storage.settings.operations import (
    ApiSettings,
    NotifySettings,
    ProviderSettings,
    RetentionSettings,
)
from storage.settings.pulls import PullSettings
from storage.settings.scheduling import SchedulingSettings
from storage.settings.settlement import SettlementSettings
from storage.settings.weekly import ScoreSettings, SubstationSettings

SETTINGS_FILE = "flexcast.toml"
DEFAULT_HOME = "flexcast-home"


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="FLEXCAST_",
        env_nested_delimiter="__",
        env_ignore_empty=True,
        extra="forbid",
        frozen=True,
    )

    timezone: str = "Europe/London"
    country: str = "GB-ENG"
    data: Path | None = None
    database_url: SecretStr | None = None
    mlflow_uri: SecretStr | None = None
    min_group_size: int = Field(5, ge=1)

    origin_hour: int = Field(12, ge=0, le=23)
    reading_lag_days: int = Field(2, ge=1, le=14)
    device_lag_days: int = Field(1, ge=1, le=14)
    history_days: int = Field(365, ge=28)
    units_per_shard: int = Field(5000, ge=1)
    engine: Literal["duckdb", "spark"] = "duckdb"

    daily_schedule: str = "0 12 * * *"
    retrain_schedule: str = "0 15 * * 0"
    intraday_schedule: str = "10 * * * *"
    federate_schedule: str = "30 13 * * *"
    deadline_schedule: str = "0 14 * * *"
    task_retries: int = Field(2, ge=0)
    retry_seconds: int = Field(60, ge=0)
    airflow_port: int = Field(8080, ge=1, le=65535)
    mlflow_port: int = Field(5000, ge=1, le=65535)

    quality: QualitySettings = QualitySettings()
    drift: DriftSettings = DriftSettings()
    pull: PullSettings = PullSettings()
    settlement: SettlementSettings = SettlementSettings()
    devices: DeviceSettings = DeviceSettings()
    scheduling: SchedulingSettings = SchedulingSettings()
    score: ScoreSettings = ScoreSettings()
    substations: SubstationSettings = SubstationSettings()
    api: ApiSettings = ApiSettings()
    providers: dict[str, ProviderSettings] = {}
    notify: NotifySettings = NotifySettings()
    keep: RetentionSettings = RetentionSettings()
    forms: dict[str, dict[str, Any]] = {}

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

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        # The file's values arrive as arguments, and the environment outranks them.
        return env_settings, init_settings


def find_home() -> Path:
    return Path(os.environ.get("FLEXCAST_HOME") or DEFAULT_HOME).expanduser().resolve()


def load_settings(home: Path) -> Settings:
    path = home / SETTINGS_FILE
    try:
        stored = tomllib.loads(path.read_text(encoding="utf-8-sig")) if path.is_file() else {}
        return Settings(**stored)
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise BadInputError(f"{path} is not valid TOML: {error}") from None
    except SettingsError as error:
        raise BadInputError(f"A FLEXCAST_* variable is wrong: {error}") from None
    except ValidationError as error:
        first = error.errors()[0]
        name = ".".join(map(str, first["loc"]))
        is_unknown = first["type"] == "extra_forbidden"
        cause = "no such setting" if is_unknown else first["msg"].removeprefix("Value error, ")
        variable = "FLEXCAST_" + name.upper().replace(".", "__")
        raise BadInputError(f"Setting {name} ({path} or {variable}): {cause}.") from None
