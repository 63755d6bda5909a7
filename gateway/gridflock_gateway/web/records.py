"""The routes that give out what the gateway has kept: history, what was sent, and a backup."""

import asyncio
import csv
import io
from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any, cast

from aiohttp import web
from pydantic import Field

from gridflock_gateway.daemon import SENT_MESSAGES_KEPT, Gateway
from gridflock_gateway.services.history import DAYS_KEPT, WHOLE_HOME, History
from gridflock_gateway.store.backup import back_up
from gridflock_gateway.web.api import GATEWAY
from gridflock_runtime.settings import Settings, check_settings
from gridflock_runtime.spreadsheet import as_text

CONFIG = web.AppKey("config", Path)

routes = web.RouteTableDef()


class Span(Settings):
    days: int = Field(default=DAYS_KEPT, ge=1, le=DAYS_KEPT)


class Latest(Settings):
    latest: int = Field(default=SENT_MESSAGES_KEPT, ge=1, le=SENT_MESSAGES_KEPT)


def _history(gateway: Gateway) -> History:
    return cast(History, gateway.home.service(History.name))


def _quarters(request: web.Request) -> Iterator[dict[str, Any]]:
    gateway, days = request.app[GATEWAY], check_settings(dict(request.query), Span).days
    since = gateway.clock.now() - days * 86400

    def quarters() -> Iterator[dict[str, Any]]:
        kept = gateway.store.entries(History.name, latest=days * 96)
        yield from (quarter for quarter in kept if quarter["start"] >= since)
        yield _history(gateway).quarter_so_far()

    return quarters()


def _name(gateway: Gateway, key: str) -> str:
    plug = gateway.home.house.plugs.get(key)
    return plug.name if plug else "Whole home" if key == WHOLE_HOME else key


@routes.get("/api/v1/recent")
async def recent(request: web.Request) -> web.Response:
    return web.json_response({"recent": list(_history(request.app[GATEWAY]).recent)})


@routes.get("/api/v1/history")
async def history(request: web.Request) -> web.Response:
    gateway = request.app[GATEWAY]
    totals: Counter[str] = Counter()
    hours: defaultdict[int, float] = defaultdict(float)
    for number, quarter in enumerate(_quarters(request)):
        totals.update(quarter["wh"])
        home_wh = quarter["wh"].get(WHOLE_HOME, sum(quarter["wh"].values()))
        hours[quarter["start"] // 3600 * 3600] += home_wh
        if number % 500 == 0:
            await asyncio.sleep(0)
    plugs = [{"id": key, "name": _name(gateway, key), "wh": wh} for key, wh in totals.most_common()]
    return web.json_response({"hours": sorted(hours.items()), "totals": plugs})


@routes.get("/api/v1/history.csv")
async def history_csv(request: web.Request) -> web.StreamResponse:
    gateway, quarters = request.app[GATEWAY], _quarters(request)
    response = web.StreamResponse(headers=_download("gridflock-history.csv"))
    response.content_type, response.charset = "text/csv", "utf-8"
    await response.prepare(request)
    # The mark lets a spreadsheet see that names are UTF-8.
    await response.write("start,id,name,energy_wh\r\n".encode("utf-8-sig"))
    for quarter in quarters:
        start = datetime.fromtimestamp(quarter["start"], gateway.home.house.timezone).isoformat()
        text = io.StringIO()
        csv.writer(text).writerows(
            (start, key, as_text(_name(gateway, key)), wh) for key, wh in quarter["wh"].items()
        )
        await response.write(text.getvalue().encode())
        await asyncio.sleep(0)
    return response


@routes.get("/api/v1/sent")
async def sent(request: web.Request) -> web.Response:
    latest = check_settings(dict(request.query), Latest).latest
    return web.json_response({"sent": request.app[GATEWAY].store.journal("sent", latest)})


@routes.get("/api/v1/backup")
async def backup(request: web.Request) -> web.Response:
    packed = await asyncio.to_thread(back_up, request.app[CONFIG])
    headers = _download("gridflock-backup.zip")
    return web.Response(body=packed, content_type="application/zip", headers=headers)


def _download(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{name}"'}
