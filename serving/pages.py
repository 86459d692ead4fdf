"""Send rows a page at a time, as JSON or CSV, with the run that they come from."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from fastapi import Depends, Query, Request, Response
from pydantic import BaseModel, Field

from serving.errors import ApiError
from serving.publication import RunInfo
from storage.export import as_json, for_output, for_spreadsheets
from storage.serving.publications import ServingDatabase

PAGE_ROWS, MAX_ROWS = 5000, 50_000
TS = "2025-01-14T17:00:00Z"  # the time in the OpenAPI examples
NO_RUN = "-"


@dataclass(frozen=True)
class ResponseRows:
    """All the rows of an answer, the places that are withheld from it, and notes for its reader."""

    frame: pd.DataFrame
    withheld: Sequence[str] = ()
    notes: Sequence[str] = ()


class Page(BaseModel):
    """One page of a list."""

    data: list[dict[str, Any]]
    total: int = Field(description="The rows on all pages, after any search.")
    next: str | None = Field(description="The URL of the next page.")
    run: RunInfo | None
    withheld: list[str] = Field(description="Places left out so that no small group can be found.")
    notes: list[str]


@dataclass(frozen=True)
class ListRequest:
    """A request for one page. Its `cursor` is `run_id:offset`, so pages cannot span two runs."""

    request: Request
    serving: ServingDatabase
    day: date | None
    limit: int
    cursor: str | None
    is_csv: bool
    search: str = ""
    sort: str = ""
    skip: int = 0

    def choose(self, rows: ResponseRows) -> ResponseRows:
        """Return the rows that match the search, in the order that is asked for."""
        zone = self.serving.workspace.calendar.timezone
        frame = _matching(rows.frame, self.search, zone) if self.search else rows.frame
        return replace(rows, frame=_sorted(frame, self.sort) if self.sort else frame)

    def is_whole_json(self, rows: ResponseRows) -> bool:
        """Return whether the page is all of the rows, as they stand, in JSON."""
        is_chosen = self.search or self.sort or self.skip or self.cursor
        return not (self.is_csv or is_chosen) and len(rows.frame) <= self.limit

    def offset(self, run: RunInfo | None) -> int:
        """Return the position of the page's first row, or raise a 409 if the run has changed."""
        if not self.cursor:
            return self.skip
        run_id, _, offset = self.cursor.rpartition(":")
        if run_id != (run.run_id if run else NO_RUN):
            message = "Another run has been published since the first page. Start again."
            raise ApiError(409, "superseded", message, "cursor")
        return int(offset)

    def serialise(self, run: RunInfo | None, rows: ResponseRows) -> bytes:
        """Return the page's rows as CSV or as a JSON array."""
        offset = self.offset(run)
        page = rows.frame.iloc[offset : offset + self.limit]
        source = {"run_id": run.run_id} if run and "run_id" not in page else {}
        if self.is_csv:
            return for_spreadsheets(for_output(page.assign(**source))).to_csv(index=False).encode()
        return as_json(page, **source)

    def respond(
        self, run: RunInfo | None, rows: ResponseRows, text: bytes | None = None, **extra: Any
    ) -> Response:
        """Return the page. `text` is its rows, if already serialised; `extra` joins the JSON."""
        rows = self.choose(rows)
        text = text or self.serialise(run, rows)
        stop, next_url = self.offset(run) + self.limit, None
        if stop < len(rows.frame):
            cursor = f"{run.run_id if run else NO_RUN}:{stop}"
            next_url = str(self.request.url.include_query_params(cursor=cursor))
        info = run.model_dump(mode="json") if run else None
        if self.is_csv:
            headers = {
                "X-Flexcast-Run": json.dumps(info),
                "X-Flexcast-Withheld": str(len(rows.withheld)),
                "X-Flexcast-Notes": json.dumps(rows.notes),
            }
            link = {"Link": f'<{next_url}>; rel="next"'} if next_url else {}
            return Response(text, headers=headers | link, media_type="text/csv")
        rest = {"next": next_url, "run": info, "withheld": rows.withheld, "notes": rows.notes}
        ending = json.dumps({"total": len(rows.frame)} | rest | extra)[1:].encode()
        body = b"".join([b'{"data":', text, b",", ending])
        return Response(body, media_type="application/json")


def _matching(frame: pd.DataFrame, search: str, zone: str) -> pd.DataFrame:
    """Return the rows that have each word of the search in some text or local time, in any case."""
    kinds = {name: pd.api.types.infer_dtype(column) for name, column in frame.items()}
    names = [name for name in kinds if kinds[name] in ("string", "categorical", "date")]
    texts, is_match = frame[names].astype("str"), np.ones(len(frame), bool)
    for name, column in frame.select_dtypes("datetimetz").items():
        local = column.dt.tz_convert(zone).astype("category")  # so that each is written only once
        texts[name] = local.map("{:%-d %B %Y, %H:%M %F}".format, na_action="ignore").astype("str")
    for word in search.lower().split():
        has_word = [texts[name].str.lower().str.contains(word, regex=False) for name in texts]
        is_match &= np.any(has_word, axis=0)
    return frame[is_match]


def _sorted(frame: pd.DataFrame, sort: str) -> pd.DataFrame:
    """Return the rows by a column, or from its highest if it has a `-`. Blanks come last."""
    name = sort.removeprefix("-")
    try:
        return frame.sort_values(name, ascending=name == sort, kind="stable", key=_by_value)
    except (KeyError, TypeError, ValueError):
        message, allowed = f"These rows cannot be sorted by {name!r}.", ", ".join(frame.columns)
        raise ApiError(422, "invalid", message, "sort", allowed) from None


def _by_value(column: pd.Series) -> pd.Series:
    return column.astype("str") if column.dtype == "category" else column


DAY_HELP = "The local delivery day. By default, the latest."
FIRST_DAY, LAST_DAY = date(1990, 1, 1), date(2099, 12, 31)
Day = Annotated[date | None, Query(alias="date", description=DAY_HELP, ge=FIRST_DAY, le=LAST_DAY)]


async def _list_request(
    request: Request,
    day: Day = None,
    limit: Annotated[int | None, Query(ge=1, le=MAX_ROWS, description="Rows in a page.")] = None,
    cursor: Annotated[str | None, Query(pattern=r"^[\w-]{1,64}:[0-9]{1,9}$")] = None,
    form: Annotated[Literal["json", "csv"] | None, Query(alias="format")] = None,
    search: Annotated[str, Query(max_length=200, description="Words that a row must have.")] = "",
    sort: Annotated[str, Query(max_length=200, description="A column, or `-column`.")] = "",
    offset: Annotated[int, Query(ge=0, lt=10**9, description="Rows to skip.")] = 0,
) -> ListRequest:
    is_csv = form == "csv" if form else request.headers.get("accept", "").startswith("text/csv")
    limit = limit or (MAX_ROWS if is_csv or request.method == "POST" else PAGE_ROWS)
    serving = request.app.state.serving
    return ListRequest(request, serving, day, limit, cursor, is_csv, search, sort, offset)


Listing = Annotated[ListRequest, Depends(_list_request)]
