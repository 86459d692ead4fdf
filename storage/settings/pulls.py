"""The services that data is pulled from. A `secret` is the name of one, never its value."""

import re
from typing import Annotated, Any, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, field_validator, model_validator

from storage.settings.section import Section
from storage.tables import TABLES

LOOPBACK = ("localhost", "127.0.0.1", "::1")
OPEN_METEO_URLS = {
    "forecast_url": "https://{}api.open-meteo.com/v1/forecast",
    "history_url": "https://{}archive-api.open-meteo.com/v1/archive",
    "past_forecasts_url": "https://{}previous-runs-api.open-meteo.com/v1/forecast",
}


def _checked_url(url: str) -> str:
    try:
        parts = urlsplit(url)
        is_whole = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_whole = False
    if not is_whole or re.search(r"[@?#\s]", url):
        raise ValueError("use an http(s) address with no password, key or query in it")
    return url.rstrip("/")


def _checked_name(name: str) -> str:
    # Strict enough to catch most keys and URLs that are pasted in place of their name.
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", name):
        raise ValueError("use a name of lower-case letters, digits and _, not the secret itself")
    return name


def _check_can_carry_a_key(url: str) -> None:
    if urlsplit(url).scheme != "https" and urlsplit(url).hostname not in LOOPBACK:
        raise ValueError("a key is sent only over https, so change the address to that")


Url = Annotated[str, AfterValidator(_checked_url)]
Name = Annotated[str, AfterValidator(_checked_name)]
Mpan = Annotated[str, Field(pattern=r"^\d{13}$", coerce_numbers_to_str=True)]
Serial = Annotated[str, Field(pattern=r"^[A-Za-z0-9 -]+$")]


class WeatherPlace(Section):
    """`location` is a GSP, zone or GSP Group. Without one, the place serves every other unit."""

    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)
    location: str | None = Field(None, min_length=1)


class OpenMeteoSettings(Section):
    places: list[WeatherPlace] = Field(min_length=1)
    history: bool = True
    past_forecasts: bool = True
    secret: Name | None = None
    forecast_url: Url
    history_url: Url
    past_forecasts_url: Url

    @model_validator(mode="before")
    @classmethod
    def _with_the_plans_hosts(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        prefix = "customer-" if given.get("secret") else ""
        return {name: url.format(prefix) for name, url in OPEN_METEO_URLS.items()} | given

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        if len({place.location for place in self.places}) < len(self.places):
            raise ValueError("give each place a location of its own")
        for name in OPEN_METEO_URLS if self.secret else ():
            _check_can_carry_a_key(getattr(self, name))
        return self


class OctopusMeter(Section):
    unit_id: str = Field(min_length=1)
    mpan: Mpan
    serial: Serial
    export_mpan: Mpan | None = None
    secret: Name = "octopus"


class OctopusSettings(Section):
    meters: list[OctopusMeter] = Field(default_factory=list)
    tariff: str | None = None
    url: Url = "https://api.octopus.energy/v1"

    @field_validator("tariff")
    @classmethod
    def _is_a_tariff_code(cls, code: str | None) -> str | None:
        if code is not None and not re.fullmatch(r"E-1R-[A-Z0-9-]+-[A-HJ-NP]", code):
            raise ValueError("use a whole tariff code, such as E-1R-AGILE-24-10-01-C")
        return code

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        if not self.meters and not self.tariff:
            raise ValueError("list meters, name a tariff, or remove the table")
        if self.meters:
            _check_can_carry_a_key(self.url)
        # A unit may list several serials, since a meter that is exchanged keeps its MPAN.
        pairs = {(meter.unit_id, meter.mpan) for meter in self.meters}
        if any(len(set(side)) < len(pairs) for side in zip(*pairs, strict=True)):
            raise ValueError("give each mpan one unit_id, and each unit_id one mpan")
        return self


class ElexonSettings(Section):
    spot: bool = True
    imbalance: bool = True
    url: Url = "https://data.elexon.co.uk/bmrs/api/v1"


class NesoSettings(Section):
    resource_id: str | None = None
    url: Url = "https://api.neso.energy/api/3/action"


class SqlQuery(Section):
    """One table from a database. `secret` names its URL."""

    table: str
    query: str = Field(min_length=1)
    secret: Name = "database"
    clock: str | None = None
    form: str | None = None
    timeout_seconds: float = Field(600, gt=0)

    @property
    def parameters(self) -> set[str]:
        return set(re.findall(r"(?<![:\w\\]):(since|until)(?![:\w])", self.query))

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        if self.table not in TABLES:
            raise ValueError(f"set table to one of {', '.join(TABLES)}")
        if len(self.parameters) == 1:
            raise ValueError("use both :since and :until in the query, or neither")
        # A week of rows holds no clock change, so the reader could only guess.
        if not self.clock and any(
            column.kind == "instant" for column in TABLES[self.table].columns
        ):
            raise ValueError('set clock to "utc" or "wall", for times that carry no offset')
        return self


class PullSettings(Section):
    """Which services the daily job pulls from."""

    recent_days: int = Field(7, ge=1, le=365)
    timeout_seconds: float = Field(60, gt=0)
    retries: int = Field(4, ge=0, le=10)
    backoff_seconds: float = Field(2, ge=0)
    max_wait_seconds: float = Field(120, ge=0)

    open_meteo: OpenMeteoSettings | None = None
    octopus: OctopusSettings | None = None
    elexon: ElexonSettings | None = None
    neso: NesoSettings | None = None
    sql: dict[Name, SqlQuery] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _has_one_spot_price(self) -> Self:
        if self.octopus and self.octopus.tariff and self.elexon and self.elexon.spot:
            raise ValueError(
                "octopus.tariff and elexon would overwrite each other's spot_per_mwh; "
                "remove the tariff, or set spot = false under [pull.elexon]"
            )
        return self
