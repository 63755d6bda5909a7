"""The demo's live page, on loopback only."""

import contextlib
from collections.abc import AsyncIterator
from pathlib import Path

from aiohttp import web

import gridflock_runtime
from gridflock_runtime.errors import InputError
from gridflock_tools.demo.show import Show

STATIC = Path(__file__).parent / "static"


@contextlib.asynccontextmanager
async def serving(show: Show, port: int) -> AsyncIterator[str]:
    """Yields the page's address. Port 0 takes a free one."""

    async def index(_: web.Request) -> web.FileResponse:
        return web.FileResponse(STATIC / "index.html")

    async def state(_: web.Request) -> web.Response:
        return web.json_response(show.view())

    async def press(request: web.Request) -> web.Response:
        if not await show.press(request.match_info["scene"], int(request.match_info["button"])):
            raise web.HTTPNotFound
        return web.json_response({})

    app = web.Application()
    app.router.add_get("/", index)
    app.router.add_get("/state", state)
    app.router.add_post(r"/press/{scene}/{button:[0-9]}", press)
    app.router.add_static("/static", STATIC)
    app.router.add_static("/shared", Path(gridflock_runtime.__file__).parent / "static")
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, "127.0.0.1", port).start()
        except OSError as error:
            raise InputError(f"port {port}: {error.strerror}. Give another --port.") from None
        yield f"http://127.0.0.1:{runner.addresses[0][1]}/"
    finally:
        await runner.cleanup()
