"""The API's application: the controller's own routes, and each service's."""

from functools import partial
from importlib.metadata import version
from typing import Any

from fastapi import Depends, FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.security import HTTPBearer
from pydantic import BaseModel
from starlette.responses import Response

from gridflock_controller.api import alarms, history, tokens, zones
from gridflock_controller.api.guard import Guard
from gridflock_controller.client import PREFIX
from gridflock_controller.console import routes as console
from gridflock_controller.controller import Controller, NotDriven
from gridflock_controller.errors import Conflict, NotFound
from gridflock_controller.registry import SERVICES
from gridflock_controller.services.routing import previews
from gridflock_controller.store.state import StoreUnavailable
from gridflock_runtime.errors import InputError
from gridflock_runtime.http_server import refusal


class Problem(BaseModel):
    """The cause, and the fix."""

    detail: str


_PROBLEM = {"application/json": {"schema": {"$ref": "#/components/schemas/Problem"}}}
_PROBLEMS: dict[int | str, dict[str, Any]] = {
    status: {"content": _PROBLEM, "description": meaning}
    for status, meaning in {
        400: "The body cannot be read",
        401: "No valid token",
        403: "The token's role does not allow it",
        404: "No such thing",
        409: "It clashes with what is already promised",
        413: "Too large",
        422: "A value will not do",
        429: "Too many requests",
        503: "The zone or the database is away",
    }.items()
}
# Only once: FastAPI compiles a model anew for each route and status that names it.
_PROBLEMS[400]["model"] = Problem
_STATUS = {NotFound: 404, Conflict: 409, InputError: 422, NotDriven: 503, StoreUnavailable: 503}


async def _refuse(_request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        fault = error.errors()[0]
        place = ".".join(map(str, fault["loc"][1:] or fault["loc"]))[:100]
        return refusal(422, f"{place}: {fault['msg'].removeprefix('Value error, ')}")
    return refusal(next(s for kind, s in _STATUS.items() if isinstance(error, kind)), error)


def make_app(controller: Controller) -> FastAPI:
    """Only paths under /api/v1 are guarded: add nothing elsewhere that needs a token."""
    app = FastAPI(
        title="Gridflock controller",
        version=version("gridflock"),
        openapi_url=f"{PREFIX}/openapi.json",
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
    )
    app.state.controller = controller
    # The guard checks the token. This only tells the OpenAPI description about it.
    bearer = Depends(HTTPBearer(auto_error=False))
    include = partial(app.include_router, dependencies=[bearer], responses=_PROBLEMS)
    for router in (zones.router, alarms.router, history.router, tokens.router):
        include(router, prefix=PREFIX)
    for router in (*SERVICES.values(), previews, console.router):
        include(router, prefix=PREFIX + "/zones/{zone}")
    console.add_page(app)
    for kind in (*_STATUS, RequestValidationError):
        app.add_exception_handler(kind, _refuse)
    token = controller.settings.api.read_token()
    app.add_middleware(Guard, controller=controller, token=token)
    return app
