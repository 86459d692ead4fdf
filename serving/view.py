"""A publication as one key may see it. Routes take a view, and cache their answers through it."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from datetime import date
from functools import partial, wraps
from typing import Annotated, Any, Concatenate, ParamSpec, TypeVar

from fastapi import Depends, Response

from pipelines.forecast.missing import missing_homes_note_for
from serving.metered import open_columns, safe_publication
from serving.pages import Listing, ListRequest, ResponseRows
from serving.places import Level, PlaceTotals
from serving.publication import Publication, RunInfo, SharedCache
from storage.serving.keys import Key

P = ParamSpec("P")
T = TypeVar("T")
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
        self, cache: SharedCache, question: Hashable, compute: Callable[[], ResponseRows]
    ) -> Response:
        """Return a page of `compute()`, which is cached for this question and the key's scopes."""
        listing, name = self.listing, (question, frozenset(self.key.scopes))
        page = (name, listing.offset(self.run), listing.limit, listing.is_csv)
        rows = cache.get(name, compute)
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


def cached_page(route: Callable[..., ResponseRows]) -> Callable[..., Response]:
    """Page the rows that a route returns, and cache them for each run, scopes and parameters."""

    @wraps(route)
    def respond(key: Key, view: PublicationView, **params: Hashable) -> Response:
        compute = partial(route, key, view, **params)
        return view.respond_cached(view.publication.cache, (route, *params.items()), compute)

    return respond


def _view_of(job: str) -> Any:
    def view(listing: Listing) -> PublicationView:
        return open_view(listing, job, listing.day)

    return Depends(view)


# A route names its key before its view, so that the key is checked first.
Daily = Annotated[PublicationView, _view_of("daily")]
Intraday = Annotated[PublicationView, _view_of("intraday")]
Scores = Annotated[PublicationView, _view_of("score")]
Substations = Annotated[PublicationView, _view_of("substations")]
