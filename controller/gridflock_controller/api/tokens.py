"""Routes about who may use the API, and what they have done."""

from typing import Annotated

from fastapi import APIRouter, Path, Query, Request
from pydantic import Field

from gridflock_controller.api.guard import FIRST_OPERATOR
from gridflock_controller.api.zones import ThisController
from gridflock_controller.errors import Conflict
from gridflock_controller.services.routing import Body
from gridflock_controller.store import access
from gridflock_controller.store.access import Holder, NumberedEntry, Role
from gridflock_runtime.names import NAME_PATTERN

router = APIRouter(tags=["access"])


class TokenRequest(Body):
    name: str = Field(pattern=NAME_PATTERN)
    role: Role


class NewToken(Holder):
    #: Shown this once.
    token: str


def _not_the_first(name: str) -> None:
    if name == FIRST_OPERATOR:
        raise Conflict(
            f"{name} is the token in the controller's token_file. To replace it, put another in "
            "that file and restart."
        )


@router.get("/me")
async def own_role(request: Request) -> Holder:
    holder: Holder = request.state.holder
    return holder


@router.get("/tokens")
async def all_tokens(controller: ThisController) -> list[Holder]:
    stored = await controller.database.run("query", access.holders)
    return [Holder(name=FIRST_OPERATOR, role="operator"), *stored.values()]


@router.post("/tokens", status_code=201)
async def add_token(wanted: TokenRequest, controller: ThisController) -> NewToken:
    _not_the_first(wanted.name)
    holder = Holder(name=wanted.name, role=wanted.role)
    token = await controller.database.run("query", access.add_token, holder)
    return NewToken(name=holder.name, role=holder.role, token=token)


@router.delete("/tokens/{name}", status_code=204)
async def revoke_token(
    name: Annotated[str, Path(pattern=NAME_PATTERN)], controller: ThisController
) -> None:
    _not_the_first(name)
    await controller.database.run("query", access.revoke_token, name)


@router.get("/audit")
async def audit_log(
    controller: ThisController,
    before: Annotated[int | None, Query(ge=1, lt=2**31)] = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> list[NumberedEntry]:
    """Every attempt to change something, newest first. `before` takes an entry's id."""
    return await controller.database.run("query", access.read_audit, before, limit)
