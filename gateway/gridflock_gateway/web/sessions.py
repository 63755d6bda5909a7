"""Signing in to the page."""

from aiohttp import web
from pydantic import Field

from gridflock_gateway.web.api import GATEWAY, body_of
from gridflock_gateway.web.password import LONGEST, SESSION_S, Password
from gridflock_runtime.settings import Settings, check_settings

PASSWORD = web.AppKey("password", Password)
COOKIE = "gridflock_session"
SESSION_PATH = "/api/v1/session"

routes = web.RouteTableDef()


class SigningIn(Settings):
    password: str = Field(max_length=LONGEST)
    setup_code: str = Field(default="", max_length=40)


def _signed_in(password: Password) -> web.Response:
    response = web.json_response({})
    response.set_cookie(
        COOKIE, password.new_cookie(), max_age=SESSION_S, httponly=True, samesite="Strict"
    )
    return response


async def _set_password(request: web.Request, text: str) -> None:
    await request.app[PASSWORD].set(text)
    request.app[GATEWAY].home.house.notices.pop("password", None)
    request.app[GATEWAY].apply()


@routes.get(SESSION_PATH)
async def session(request: web.Request) -> web.Response:
    password = request.app[PASSWORD]
    known = password.knows(request.cookies.get(COOKIE, ""))
    return web.json_response({"has_password": password.is_set, "signed_in": known})


@routes.post(SESSION_PATH)
async def sign_in(request: web.Request) -> web.Response:
    password, given = request.app[PASSWORD], check_settings(await body_of(request), SigningIn)
    first = not password.is_set
    if not await password.accepts(given.setup_code if first else given.password):
        raise web.HTTPForbidden(text=f"that is not the {'set-up code' if first else 'password'}.")
    if first:
        await _set_password(request, given.password)
    return _signed_in(password)


@routes.delete(SESSION_PATH)
async def sign_out(_: web.Request) -> web.Response:
    response = web.json_response({})
    response.del_cookie(COOKIE)
    return response


@routes.put("/api/v1/password")
async def change_password(request: web.Request) -> web.Response:
    await _set_password(request, check_settings(await body_of(request), SigningIn).password)
    return _signed_in(request.app[PASSWORD])
