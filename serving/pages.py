"""Send rows a page at a time, as JSON or CSV, with the run that they come from."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Annotated, Any, Literal

import pandas as pd
from fastapi import Depends, Query, Request, Response
from pydantic import BaseModel, Field

from serving.errors import ApiError
from serving.publication import RunInfo
from storage.export import for_output, for_spreadsheets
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

    def offset(self, run: RunInfo | None) -> int:
        """Return the position of the page's first row, or raise a 409 if the run has changed."""
        if not self.cursor:
            return 0
        run_id, _, offset = self.cursor.rpartition(":")
        if run_id != (run.run_id if run else NO_RUN):
            message = "Another run has been published since the first page. Start again."
            raise ApiError(409, "superseded", message, "cursor")
        return int(offset)

    def serialise(self, run: RunInfo | None, rows: ResponseRows) -> str:
        """Return the page's rows as CSV or as a JSON array."""
        offset = self.offset(run)
        page = rows.frame.iloc[offset : offset + self.limit]
        page = for_output(page.assign(run_id=run.run_id) if run and "run_id" not in page else page)
        if self.is_csv:
            return for_spreadsheets(page).to_csv(index=False)
        return page.to_json(orient="records", double_precision=6)

    def respond(
        self, run: RunInfo | None, rows: ResponseRows, text: str | None = None, **extra: Any
    ) -> Response:
        """Return the page. `text` is its rows, if already serialised; `extra` joins the JSON."""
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
        body = f'{{"data":{text},{json.dumps(rest | extra)[1:]}'
        return Response(body, media_type="application/json")


DAY_HELP = "The local delivery day. By default, the latest."
FIRST_DAY, LAST_DAY = date(1990, 1, 1), date(2099, 12, 31)
Day = Annotated[date | None, Query(alias="date", description=DAY_HELP, ge=FIRST_DAY, le=LAST_DAY)]


async def _list_request(
    request: Request,
    day: Day = None,
    limit: Annotated[int | None, Query(ge=1, le=MAX_ROWS, description="Rows in a page.")] = None,
    cursor: Annotated[str | None, Query(pattern=r"^[\w-]{1,64}:[0-9]{1,9}$")] = None,
    form: Annotated[Literal["json", "csv"] | None, Query(alias="format")] = None,
) -> ListRequest:
    is_csv = form == "csv" if form else request.headers.get("accept", "").startswith("text/csv")
    limit = limit or (MAX_ROWS if is_csv or request.method == "POST" else PAGE_ROWS)
    return ListRequest(request, request.app.state.serving, day, limit, cursor, is_csv)


Listing = Annotated[ListRequest, Depends(_list_request)]
