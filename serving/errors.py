"""Turn every error into a response of one shape."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fastapi import FastAPI, Request
from fastapi.dependencies.models import Dependant
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel
from sqlalchemy.exc import OperationalError
from starlette.exceptions import HTTPException

from pipelines.forecast.what_if import RefusedError
from pipelines.publish.results import NotPublishedError
from storage.errors import BadInputError, ChangedError, FlexcastError

BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below", "expected": "one of"}


class ErrorDetail(BaseModel):
    """What went wrong. `field` is the input at fault, and `allowed` says what it may be."""

    code: str
    message: str
    field: str | None = None
    allowed: str | None = None


class ErrorBody(BaseModel):
    """The body of every error response."""

    error: ErrorDetail


ERROR_RESPONSES: dict[int | str, dict[str, Any]] = {"4XX": {"model": ErrorBody}}


@dataclass(eq=False)
class ApiError(Exception):
    """An error with its HTTP status, the fields of its `ErrorDetail`, and any headers."""

    status: int
    code: str
    message: str
    field: str | None = None
    allowed: str | None = None
    headers: Mapping[str, str] | None = None


def handle_errors(app: FastAPI) -> None:
    """Make the app answer with an `ErrorBody` when a request is refused or storage fails."""
    refusals = (ApiError, RequestValidationError, HTTPException, FlexcastError)
    for kind in (*refusals, OperationalError, OSError):
        app.add_exception_handler(kind, _respond)


def refuse_unknown_parameters(request: Request) -> None:
    """Raise a 422 if the query has a name that its route lacks, as a misspelt filter does."""
    known = _query_names(request.scope["route"].dependant)
    if name := next((name for name in request.query_params if name not in known), None):
        message = f"This route has no parameter {name!r}."
        raise ApiError(422, "invalid", message, name, ", ".join(sorted(known)) or None)


def _query_names(dependant: Dependant) -> set[str]:
    own = {parameter.alias for parameter in dependant.query_params}
    return own.union(*map(_query_names, dependant.dependencies))


async def _respond(request: Request, raised: Exception) -> JSONResponse:
    error = _as_api_error(raised)
    texts = {name: getattr(error, name) for name in ErrorDetail.model_fields}
    # The message may quote what was sent, which need not be valid Unicode.
    detail = {name: text and text.encode(errors="replace").decode() for name, text in texts.items()}
    return JSONResponse({"error": detail}, error.status, error.headers)


def _as_api_error(error: Exception) -> ApiError:
    match error:
        case ApiError():
            return error
        case RequestValidationError():
            first = error.errors()[0]
            names = [str(part) for part in first["loc"][1:] if first["type"] != "json_invalid"]
            field, bounds = ".".join(names) or "body", first.get("ctx", {})
            allowed = ", ".join(f"{BOUNDS[op]} {bounds[op]}" for op in BOUNDS if op in bounds)
            return ApiError(422, "invalid", f"{field}: {first['msg']}.", field, allowed or None)
        case HTTPException():
            code = {404: "not_found", 413: "too_large"}.get(error.status_code, "bad_request")
            return ApiError(error.status_code, code, error.detail, headers=error.headers)
        case RefusedError():
            return ApiError(422, "refused", str(error), error.field, error.allowed)
        case NotPublishedError():
            return ApiError(404, "not_published", str(error), "date")
        case ChangedError():
            return ApiError(409, "changed", str(error))
        case BadInputError():
            return ApiError(422, "invalid", str(error))
    logging.getLogger("flexcast.api").error("%s: %s", type(error).__name__, error)
    message = "The database or the workspace cannot be read just now. Try again."
    return ApiError(503, "unavailable", message, headers={"Retry-After": "5"})
