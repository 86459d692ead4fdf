"""The shape of a list: its rows, the next page, and the run that they come from."""

import json
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Annotated, Any, Literal

import pandas as pd
from fastapi import Depends, Query, Request, Response
from pydantic import BaseModel, Field

from serving.errors import ApiError, ErrorBody, ErrorDetail
from serving.publication import Publication, ServedPublication
from serving.republished import safe_to_compare
from storage.export import for_spreadsheets, plain

PAGE_ROWS, MAX_ROWS = 5000, 50_000


@dataclass(frozen=True)
class ResponseRows:
    frame: pd.DataFrame
    withheld: Sequence[str] = ()  # places
    notes: Sequence[str] = ()


class RunInfo(BaseModel):
    run_id: str
    date: date
    published_at: str
    demand_model: str | None
    flexibility_model: str | None
    is_simulated: bool
    is_stale: bool
    stale_reason: Literal["past", "overdue", "failed", "withheld"] | None
    flags: list[str] = Field(description="How the run is degraded, if it is.")
    missing_homes: int | None = Field(description="The homes that the portfolio's forecast lacks.")


class Page(BaseModel):
    data: list[dict[str, Any]]
    next: str | None = Field(description="The URL of the next page.")
    run: RunInfo | None
    withheld: list[str] = Field(description="Places that are too small to show, or would tell.")
    notes: list[str]


def documented(**row: Any) -> dict[str, Any]:
    """A route's OpenAPI answers, with this row as the example."""
    example = {"data": [row], "next": None, "withheld": [], "notes": []}
    content = {"application/json": {"example": example}, "text/csv": {}}
    return {"responses": {200: {"model": Page, "content": content}, "4XX": {"model": ErrorBody}}}


@dataclass(frozen=True)
class ListRequest:
    request: Request
    day: date | None
    limit: int
    cursor: str | None
    is_csv: bool

    def served(self, job: str = "daily", day: date | None = None) -> ServedPublication:
        state = self.request.app.state
        found: ServedPublication = state.publications.find(job, day or self.day)
        if job == "daily" and not self.request.state.key.sees_metered:
            return safe_to_compare(state.serving, found)
        return found

    def remembered(
        self, name: Hashable, make: Callable[[Publication], ResponseRows], job: str = "daily"
    ) -> Response:
        """`name` must stand for all that `make` depends on, the caller's scopes included."""
        served = self.served(job)
        run, page = served.publication, (self._offset(served), self.limit, self.is_csv)
        rows = run.remembered(name, lambda: make(run))
        return self._respond(
            served, rows, run.remembered((name, page), lambda: self._text(served, rows))
        )

    def lately(
        self, served: ServedPublication, name: Hashable, make: Callable[[], ResponseRows]
    ) -> Response:
        """The same, for a question that the caller makes up."""

        def worked_out() -> tuple[ResponseRows, str]:
            rows = make()
            return rows, self._text(served, rows)

        page = self._offset(served), self.limit, self.is_csv
        return self._respond(served, *served.publication.lately((name, page), worked_out))

    def answer(self, served: ServedPublication | None, rows: ResponseRows, **more: Any) -> Response:
        return self._respond(served, rows, self._text(served, rows), **more)

    def _offset(self, served: ServedPublication | None) -> int:
        run_id, _, offset = (self.cursor or f"{_run_id(served)}:0").rpartition(":")
        if run_id != _run_id(served):
            message = "Another run has been published since the first page. Start again."
            raise ApiError(409, ErrorDetail(code="superseded", message=message, field="cursor"))
        return int(offset)

    def _text(self, served: ServedPublication | None, rows: ResponseRows) -> str:
        offset = self._offset(served)
        page = rows.frame.iloc[offset : offset + self.limit]
        page = plain(
            page.assign(run_id=_run_id(served)) if served and "run_id" not in page else page
        )
        if self.is_csv:
            return str(for_spreadsheets(page).to_csv(index=False))
        return str(page.to_json(orient="records", double_precision=6))

    def _respond(
        self, served: ServedPublication | None, rows: ResponseRows, text: str, **more: Any
    ) -> Response:
        withheld, notes = rows.withheld, rows.notes
        stop, following = self._offset(served) + self.limit, None
        if stop < len(rows.frame):
            following = str(
                self.request.url.include_query_params(cursor=f"{_run_id(served)}:{stop}")
            )
        run = served.described() if served else None
        about = {"next": following, "run": run, "withheld": withheld, "notes": notes, **more}
        if not self.is_csv:
            return Response(
                f'{{"data":{text},{json.dumps(about)[1:]}', media_type="application/json"
            )
        headers = {"X-Flexcast-Run": json.dumps(run), "X-Flexcast-Withheld": str(len(withheld))}
        headers |= {"X-Flexcast-Notes": json.dumps(notes)}
        headers |= {"Link": f'<{following}>; rel="next"'} if following else {}
        return Response(text, headers=headers, media_type="text/csv")


def _run_id(served: ServedPublication | None) -> str:
    return served.publication.record["run_id"] if served else "-"


Day = Annotated[
    date | None,
    Query(
        alias="date",
        description="The local delivery day. By default, the latest.",
        ge=date(1990, 1, 1),
        le=date(2099, 12, 31),
    ),
]


async def _asking(
    request: Request,
    day: Day = None,
    limit: Annotated[int | None, Query(ge=1, le=MAX_ROWS, description="Rows in a page.")] = None,
    cursor: Annotated[str | None, Query(pattern=r"^[\w-]{1,64}:[0-9]{1,9}$")] = None,
    form: Annotated[Literal["json", "csv"] | None, Query(alias="format")] = None,
) -> ListRequest:
    is_csv = form == "csv" or (
        not form and request.headers.get("accept", "").startswith("text/csv")
    )
    is_whole = is_csv or request.method == "POST"
    return ListRequest(request, day, limit or (MAX_ROWS if is_whole else PAGE_ROWS), cursor, is_csv)


Listing = Annotated[ListRequest, Depends(_asking)]
