"""Octopus Energy: customers' half-hourly consumption, and Agile prices."""

from datetime import date
from functools import partial
from typing import Generic, TypeVar
from urllib.parse import parse_qsl, quote

import pandas as pd
from pydantic import AwareDatetime, BaseModel, FiniteFloat

from features.calendar import DAY, HALF_HOUR, PERIOD_MINUTES
from pipelines.ingest.pull.faults import PullError
from pipelines.ingest.pull.feed import Feed, PullContext, iso_8601, utc_index, utc_midnight
from pipelines.ingest.pull.web import WebService
from storage.settings.pulls import OctopusMeter, OctopusSettings

# The largest pages that each endpoint allows.
READINGS_PER_PAGE = 25_000
RATES_PER_PAGE = 1_500
MAX_PAGES = 500
PENCE_PER_KWH_TO_POUNDS_PER_MWH = 10

Row = TypeVar("Row")


class OctopusPage(BaseModel, Generic[Row]):
    """One page of a list, with the URL of the next."""

    next: str | None
    results: list[Row]


class Consumption(BaseModel):
    """A meter's energy in one interval, in kWh."""

    consumption: FiniteFloat | None
    interval_start: AwareDatetime
    interval_end: AwareDatetime


class Rate(BaseModel):
    """A tariff's price in one interval, in pence per kWh."""

    value_inc_vat: FiniteFloat
    valid_from: AwareDatetime
    valid_to: AwareDatetime | None


def feeds(settings: OctopusSettings, context: PullContext) -> list[Feed]:
    """Return a feed of readings for each meter, and one of prices for each tariff."""
    service = context.service(settings.url)
    found = [
        Feed(
            label=f"the readings of {meter.unit_id}",
            identity=f"{meter.unit_id} {meter.mpan} {meter.serial} {meter.export_mpan}",
            table="readings",
            fetch=partial(_readings, context, service, meter),
            days_at_a_time=366,
        )
        for meter in settings.meters
    ]
    for kind, tariff in [("retail", settings.tariff), ("export", settings.export_tariff)]:
        if tariff:
            fetch = partial(_prices, service, tariff, f"{kind}_per_mwh")
            found.append(Feed(f"{kind} prices", tariff, "prices", fetch, 31, days_ahead=1))
    return found


def _readings(
    context: PullContext, service: WebService, meter: OctopusMeter, first: date, last: date
) -> pd.DataFrame:
    key = service.secrets.get(meter.secret, "pull.octopus.meters")
    params = _query(first, last, READINGS_PER_PAGE) | {"order_by": "period"}

    def consumption(mpan: str) -> pd.Series:
        path = f"/electricity-meter-points/{mpan}/meters/{quote(meter.serial)}/consumption/"
        rows = _every_page(service, path, params, OctopusPage[Consumption], key)
        if any(row.interval_end - row.interval_start != HALF_HOUR for row in rows):
            raise PullError("a reading is not half an hour long")
        times, values = [row.interval_start for row in rows], [row.consumption for row in rows]
        return _within(pd.Series(values, utc_index(times), float, "kwh"), first, last)

    kwh = consumption(meter.mpan)
    if meter.export_mpan:
        # Import alone would overstate the demand of a home that exports.
        kwh = (kwh - consumption(meter.export_mpan)).round(9)
        if unpaired := kwh.isna().sum():
            context.notes.append(
                f"Half hours of {meter.unit_id} were left out for having only one of import and "
                f"export: {unpaired:,}."
            )
    rows = kwh.dropna().reset_index().assign(unit_id=meter.unit_id, step_minutes=PERIOD_MINUTES)
    return rows.assign(channel="net") if meter.export_mpan else rows


def _prices(service: WebService, tariff: str, column: str, first: date, last: date) -> pd.DataFrame:
    product = tariff.removeprefix("E-1R-")[:-2]
    path = f"/products/{product}/electricity-tariffs/{tariff}/standard-unit-rates/"
    rows = _every_page(service, path, _query(first, last, RATES_PER_PAGE), OctopusPage[Rate])
    if any(row.valid_to != row.valid_from + HALF_HOUR for row in rows):
        raise PullError(f"{tariff} is not priced by the half hour. Name an Agile tariff")
    per_mwh = [round(row.value_inc_vat * PENCE_PER_KWH_TO_POUNDS_PER_MWH, 9) for row in rows]
    times = utc_index([row.valid_from for row in rows])
    return _within(pd.Series(per_mwh, times, float, column), first, last).reset_index()


def _query(first: date, last: date, page_size: int) -> dict[str, str]:
    return {
        "period_from": iso_8601(utc_midnight(first)),
        "period_to": iso_8601(utc_midnight(last + DAY)),
        "page_size": str(page_size),
    }


def _within(values: pd.Series, first: date, last: date) -> pd.Series:
    """Return one value for each time in these days. A reply can overshoot, and pages overlap."""
    is_within = (values.index >= utc_midnight(first)) & (values.index < utc_midnight(last + DAY))
    return values[is_within & ~values.index.duplicated(keep="last")].sort_index().rename_axis("ts")


def _every_page(
    service: WebService,
    path: str,
    params: dict[str, str],
    model: type[OctopusPage[Row]],
    key: str | None = None,
) -> list[Row]:
    rows: list[Row] = []
    for _ in range(MAX_PAGES):
        page = service.get(path, params, model, key)
        rows += page.results
        if not page.next:
            return rows
        # Only the link's query is used, so the key goes to our own address whatever it says.
        following = params | dict(parse_qsl(page.next.partition("?")[2]))
        if following == params:
            break
        params = following
    raise PullError("its pages never end")
