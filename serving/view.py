"""A publication as one key may see it. Routes take a view, and cache their answers through it."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from datetime import date
from functools import partial, wraps
from typing import Annotated, Any, Concatenate, ParamSpec, TypeVar

from fastapi import APIRouter, Depends, Response

from pipelines.forecast.missing import missing_homes_note_for
from serving.errors import ERROR_RESPONSES
from serving.metered import open_columns, safe_publication
from serving.pages import Listing, ListRequest, Page, ResponseRows
from serving.places import Level, PlaceTotals
from serving.publication import Publication, RunInfo
from storage.serving.keys import Key

P = ParamSpec("P")
T = TypeVar("T")
Route = Callable[..., Any]
ViewMethod = Callable[Concatenate["PublicationView", P], T]


def _per_min_homes(method: ViewMethod[P, T]) -> ViewMethod[P, T]:
    """Cache a method that depends on the caller's key only through `min_homes`."""

    def cached_method(view: "PublicationView", /, *args: P.args, **kwargs: P.kwargs) -> T:
        name = (method, view.min_homes, args, *kwargs.items())
        return view.publication.cache.get(name, lambda: method(view, *args, **kwargs))

    return cached_method


@dataclass(frozen=True)
class PublicationView:
    """The publication that answers one request, and the totals that its key may see."""

    listing: ListRequest
    key: Key
    publication: Publication
    run: RunInfo

    @property
    def min_homes(self) -> int:
        """The size of the smallest group that the key may see."""
        return self.key.min_homes(self.publication.workspace.settings)

    @_per_min_homes
    def demand_totals(self) -> PlaceTotals:
        """Return the totals of the cells that have a forecast, sized by their forecast homes."""
        cells = self.publication.tables["places"].dropna(subset="kwh")
        return PlaceTotals(cells, cells["forecast_homes"], self.min_homes)

    @_per_min_homes
    def asset_totals(self) -> PlaceTotals:
        """Return the totals of every cell, sized by the greater of its units and its homes."""
        cells = self.publication.tables["places"]
        return PlaceTotals(cells, cells[["units", "homes"]].max(axis=1), self.min_homes)

    @_per_min_homes
    def places(self, by: Level, location: str | None) -> tuple[list[str], list[str]]:
        """Return the places whose demand may be shown, and those that are withheld."""
        return self.demand_totals().places(by, location)

    @_per_min_homes
    def missing_notes(self, by: Level, location: str | None) -> list[str]:
        """Return a note of the homes that these places' forecasts lack, if they lack any."""
        # The counts are the assets', so a place is named only if those show it.
        _, withheld = self.asset_totals().places(by, None)
        locations = [location] if location else []
        return missing_homes_note_for(self.publication.tables["places"], locations, by, withheld)

    def open_table(self, table: str) -> ResponseRows:
        """Return the columns of a published table that the key may read."""
        return open_columns(self.key, table, ResponseRows(self.publication.tables[table]))

    def respond(self, rows: ResponseRows, **extra: Any) -> Response:
        """Return a page of rows that are not cached, as those of single homes must not be."""
        return self.listing.respond(self.run, rows, **extra)

    def respond_cached(
        self, question: Hashable, compute: Callable[[], ResponseRows], *, is_what_if: bool = False
    ) -> Response:
        """Return a page of `compute()`, which is cached for this question and the key's scopes."""
        cache = self.publication.what_if_cache if is_what_if else self.publication.cache
        listing, name = self.listing, (question, frozenset(self.key.scopes))
        page = (name, listing.offset(self.run), listing.limit, listing.is_csv)
        rows = cache.get(name, compute)
        if listing.search or listing.sort or listing.skip:  # too many to be worth keeping
            return listing.respond(self.run, rows)
        text = cache.get(page, lambda: listing.serialise(self.run, rows))
        return listing.respond(self.run, rows, text)


def open_view(listing: ListRequest, job: str, day: date | None) -> PublicationView:
    """Return the caller's view of a job's publication for a delivery day, or of its latest."""
    key: Key = listing.request.state.key
    publication, run = listing.request.app.state.publications.find(job, day)
    if job == "daily" and not key.sees_metered:
        choose = partial(safe_publication, listing.serving, publication)
        if (safe := publication.cache.get(safe_publication, choose)) is not publication:
            reason = run.stale_reason if run.stale_reason in ("failed", "overdue") else "withheld"
            publication, run = safe, safe.run_info(reason)
    return PublicationView(listing, key, publication, run)


class PageRouter(APIRouter):
    """A router whose routes answer with a `Page`. `example` is a row for the OpenAPI document."""

    def page(self, path: str, method: str = "GET", /, **example: Any) -> Callable[[Route], Route]:
        """Add a route that makes its own response."""
        page = {"data": [example], "total": 1, "next": None, "withheld": [], "notes": []}
        content = {"application/json": {"example": page}, "text/csv": {}}
        responses: Any = {200: {"model": Page, "content": content}, **ERROR_RESPONSES}
        return self.api_route(path, methods=[method], responses=responses, response_model=None)

    def cached(self, path: str, /, **example: Any) -> Callable[[Route], Route]:
        """Add a route that returns rows, which are cached for each run, scopes and parameters."""

        def add(route: Route) -> Route:
            @wraps(route)
            def respond(key: Key, view: PublicationView, **params: Hashable) -> Response:
                compute = partial(route, key, view, **params)
                return view.respond_cached((route, *params.items()), compute)

            return self.page(path, **example)(respond)

        return add


def _view_of(job: str) -> Any:
    def view(listing: Listing) -> PublicationView:
        return open_view(listing, job, listing.day)

    return Depends(view)


# A route names its key before its view, so that the key is checked first.
Daily = Annotated[PublicationView, _view_of("daily")]
Intraday = Annotated[PublicationView, _view_of("intraday")]
Scores = Annotated[PublicationView, _view_of("score")]
Substations = Annotated[PublicationView, _view_of("substations")]
