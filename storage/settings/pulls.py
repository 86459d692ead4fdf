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
        is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_valid = False
    if not is_valid or re.search(r"[@?#\s]", url):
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
    """A place whose weather is pulled."""

    latitude: float = Field(ge=-90, le=90)
    """Degrees north."""
    longitude: float = Field(ge=-180, le=180)
    """Degrees east."""
    location: str | None = Field(None, min_length=1)
    """The GSP, zone or GSP Group that it serves. Without one, it serves every other unit."""


class OpenMeteoSettings(Section):
    """Weather forecasts and observations from Open-Meteo."""

    places: list[WeatherPlace] = Field(min_length=1)
    """The places to pull."""
    history: bool = True
    """Whether to pull the observed weather of past days."""
    past_forecasts: bool = True
    """Whether to pull the forecasts that were issued for past days."""
    secret: Name | None = None
    """The name of the secret that holds a paid plan's key."""
    forecast_url: Url
    """The address for forecasts. By default it is Open-Meteo's."""
    history_url: Url
    """The address for observations. By default it is Open-Meteo's."""
    past_forecasts_url: Url
    """The address for past forecasts. By default it is Open-Meteo's."""

    @model_validator(mode="before")
    @classmethod
    def _default_urls(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        # The paid plan, which needs a key, has hosts of its own.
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
    """A meter whose readings are pulled from Octopus Energy."""

    unit_id: str = Field(min_length=1)
    """The unit that the readings are loaded under."""
    mpan: Mpan
    """The 13-digit MPAN for import."""
    serial: Serial
    """The meter's serial number."""
    export_mpan: Mpan | None = None
    """The 13-digit MPAN for export, if the home has one."""
    secret: Name = "octopus"
    """The name of the secret that holds the account's API key."""


class OctopusSettings(Section):
    """Meter readings and Agile prices from Octopus Energy."""

    meters: list[OctopusMeter] = Field(default_factory=list)
    """The meters to pull."""
    tariff: str | None = None
    """The tariff whose rates become retail prices, such as E-1R-AGILE-24-10-01-C."""
    export_tariff: str | None = None
    """The tariff whose rates become export prices, such as E-1R-AGILE-OUTGOING-19-05-13-C."""
    url: Url = "https://api.octopus.energy/v1"
    """The address of the API."""

    @field_validator("tariff", "export_tariff")
    @classmethod
    def _is_a_tariff_code(cls, code: str | None) -> str | None:
        if code is not None and not re.fullmatch(r"E-1R-[A-Z0-9-]+-[A-HJ-NP]", code):
            raise ValueError("use a whole tariff code, such as E-1R-AGILE-24-10-01-C")
        return code

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        if not (self.meters or self.tariff or self.export_tariff):
            raise ValueError("list meters, name a tariff, or remove the table")
        if self.meters:
            _check_can_carry_a_key(self.url)
        # A unit may list several serials, since a meter that is exchanged keeps its MPAN.
        pairs = {(meter.unit_id, meter.mpan) for meter in self.meters}
        if any(len(set(side)) < len(pairs) for side in zip(*pairs, strict=True)):
            raise ValueError("give each mpan one unit_id, and each unit_id one mpan")
        return self


class ElexonSettings(Section):
    """Market prices from Elexon."""

    spot: bool = True
    """Whether to pull the market index price, as the spot price."""
    imbalance: bool = True
    """Whether to pull imbalance volumes and prices."""
    url: Url = "https://data.elexon.co.uk/bmrs/api/v1"
    """The address of the API."""


class NesoSettings(Section):
    """NESO's Demand Flexibility Service: its auctions, the market's bids, and your events."""

    participant: str | None = Field(None, min_length=1)
    """Your name as a Registered DFS Participant. Your accepted bids become dispatched events."""
    unit_ids: list[str] = Field(default_factory=list)
    """The DFS Unit IDs whose bids are this portfolio's, if not all of the participant's are."""
    resource_id: str | None = None
    """The id of the Service Requirement in NESO's data portal. By default it is found by name."""
    bids_resource_id: str | None = None
    """The id of the Utilisation Report there. By default it is found by name."""
    url: Url = "https://api.neso.energy/api/3/action"
    """The address of the API."""


class SqlQuery(Section):
    """One input table, pulled from your own database."""

    table: str
    """The input table that the rows are loaded into, such as `readings`."""
    query: str = Field(min_length=1)
    """The query. With `:since` and `:until` in it, each pull resumes where the last ended."""
    secret: Name = "database"
    """The name of the secret that holds the database's URL."""
    clock: str | None = None
    """The clock of times that carry no offset, such as `utc` or `wall`."""
    form: str | None = None
    """The name of a form under `[forms]` that describes the columns."""
    timeout_seconds: float = Field(600, gt=0)
    """How long the query may take."""

    @property
    def parameters(self) -> set[str]:
        """Return which of `since` and `until` the query binds."""
        return set(re.findall(r"(?<![:\w\\]):(since|until)(?![:\w])", self.query))

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        if self.table not in TABLES:
            raise ValueError(f"set table to one of {', '.join(TABLES)}")
        if len(self.parameters) == 1:
            raise ValueError("use both :since and :until in the query, or neither")
        # A week of rows holds no clock change, so the reader could only guess.
        has_times = any(column.kind == "instant" for column in TABLES[self.table].columns)
        if has_times and not self.clock:
            raise ValueError('set clock to "utc" or "wall", for times that carry no offset')
        return self


class PullSettings(Section):
    """The services that the daily job and `flexcast pull` pull from, and how they are retried."""

    recent_days: int = Field(7, ge=1, le=365)
    """How many of the latest days are pulled again, to catch late values."""
    timeout_seconds: float = Field(60, gt=0)
    """How long a service may take to answer a request."""
    retries: int = Field(4, ge=0, le=10)
    """How many more times a failed request is tried."""
    backoff_seconds: float = Field(2, ge=0)
    """The wait before the first retry. Later waits are longer."""
    max_wait_seconds: float = Field(120, ge=0)
    """The longest wait that a service may ask for with a 429."""

    open_meteo: OpenMeteoSettings | None = None
    """Weather from Open-Meteo."""
    octopus: OctopusSettings | None = None
    """Readings and prices from Octopus Energy."""
    elexon: ElexonSettings | None = None
    """Prices from Elexon."""
    neso: NesoSettings | None = None
    """Events from NESO."""
    sql: dict[Name, SqlQuery] = Field(default_factory=dict)
    """Queries on your own databases, by name."""
