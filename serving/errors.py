"""The one shape that every error has."""

import logging
from collections.abc import Mapping

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel
from sqlalchemy.exc import OperationalError
from starlette.exceptions import HTTPException

from pipelines.forecast.what_if import RefusedError
from pipelines.publish.results import NotPublishedError
from storage.errors import BadInputError, FlexcastError

BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below", "expected": "one of"}


class ErrorDetail(BaseModel):
    code: str
    message: str
    field: str | None = None
    allowed: str | None = None


class ErrorBody(BaseModel):
    error: ErrorDetail


class ApiError(Exception):
    def __init__(
        self, status: int, fault: ErrorDetail, headers: Mapping[str, str] | None = None
    ) -> None:
        self.status, self.fault, self.headers = status, fault, headers


def invalid(field: str, message: str, allowed: str | None = None) -> ApiError:
    return ApiError(422, ErrorDetail(code="invalid", message=message, field=field, allowed=allowed))


def as_response(error: ApiError) -> JSONResponse:
    # The message may quote what was sent, which need not be valid Unicode.
    body = {name: text and text.encode(errors="replace").decode() for name, text in error.fault}
    return JSONResponse({"error": body}, error.status, error.headers)


def handle_errors(app: FastAPI) -> None:
    known = (
        ApiError,
        RequestValidationError,
        HTTPException,
        FlexcastError,
        OperationalError,
        OSError,
    )
    for kind in known:
        app.add_exception_handler(kind, _handle)


async def _handle(request: Request, error: Exception) -> JSONResponse:
    return as_response(_as_api_error(error))


def _as_api_error(error: Exception) -> ApiError:
    match error:
        case ApiError():
            return error
        case RequestValidationError():
            first = error.errors()[0]
            names = [str(part) for part in first["loc"][1:] if first["type"] != "json_invalid"]
            field, limits = ".".join(names) or "body", first.get("ctx", {})
            allowed = [
                f"{words} {limits[name]}" for name, words in BOUNDS.items() if name in limits
            ]
            return invalid(field, f"{field}: {first['msg']}.", ", ".join(allowed) or None)
        case HTTPException():
            code = {404: "not_found", 413: "too_large"}.get(error.status_code, "bad_request")
            return ApiError(
                error.status_code, ErrorDetail(code=code, message=error.detail), error.headers
            )
        case RefusedError():
            fault = ErrorDetail(
                code="refused", message=str(error), field=error.field, allowed=error.allowed
            )
            return ApiError(422, fault)
        case NotPublishedError():
            return ApiError(
                404, ErrorDetail(code="not_published", message=str(error), field="date")
            )
        case BadInputError():
            return ApiError(422, ErrorDetail(code="invalid", message=str(error)))
    logging.getLogger("flexcast.api").error("%s: %s", type(error).__name__, error)
    message = "The database or the workspace cannot be read just now. Try again."
    return ApiError(503, ErrorDetail(code="unavailable", message=message), {"Retry-After": "5"})
