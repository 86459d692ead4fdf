"""The route for the record of who did what."""

from typing import Annotated

from fastapi import Query, Response

from serving.access import Payments
from serving.pages import TS, Listing, ResponseRows
from serving.view import PageRouter
from storage.serving.actions import read_actions

router = PageRouter(prefix="/v1", tags=["Actions"])


@router.page("/actions", at=TS, by="trading-desk", via="api", action="dispatched", subject="e-1")
def actions(
    key: Payments, listing: Listing, subject: Annotated[str | None, Query(max_length=200)] = None
) -> Response:
    """Return who changed events and the books, the newest first.

    The entries name homes and sums of money, so they need both `homes` and `payments`.
    """
    return listing.respond(None, ResponseRows(read_actions(listing.serving, subject)))
