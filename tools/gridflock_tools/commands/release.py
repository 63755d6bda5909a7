"""End every cap, limit, offer and plan now. Appliances come back over a few minutes."""

from typing import Annotated

from gridflock_tools.commands._controller import Controller
from gridflock_tools.output import Result


def command(
    controller: Controller,
    zone: Annotated[str | None, "By default, every zone."] = None,
) -> Result:
    api = controller.api
    outcome = api.post("/release" if zone is None else api.zone_path(zone, "release"))
    not_sent = outcome.get("not_sent", [])
    lines = [f"{name}: released" for name in outcome["released"] if name not in not_sent]
    lines += [
        f"{name}: released here, but its homes may NOT HAVE HEARD; `gridflock zones` says why. "
        "They are told as soon as they can be, and caps and limits run out within 15 minutes."
        for name in not_sent
    ]
    lines += [f"{name}: NOT released. Run this again." for name in outcome["failed"]]
    return Result(outcome, lines, failed=bool(outcome["failed"] or not_sent))
