"""The files of the household's page. They hold nothing of the home, so anyone may fetch them."""

from importlib.resources import files
from pathlib import PurePath

from aiohttp import web

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_OWN = files(__package__) / "static"
FILES = {
    "/": _OWN / "index.html",
    **{f"/static/{file.name}": file for file in _OWN.iterdir()},
    **{f"/shared/{file.name}": file for file in (files("gridflock_runtime") / "static").iterdir()},
}


async def _serve(request: web.Request) -> web.Response:
    file = FILES[request.path]
    return web.Response(
        text=file.read_text("utf-8"), content_type=_TYPES[PurePath(file.name).suffix]
    )


def routes() -> list[web.RouteDef]:
    return [web.get(path, _serve) for path in FILES]
