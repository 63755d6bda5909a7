"""The route for all that is wrong, in every zone and every cooperating controller."""

from fastapi import APIRouter, Request
from pydantic import BaseModel

from gridflock_controller.api.guard import FORWARDED
from gridflock_controller.api.zones import ThisController, ask_peers, not_driven
from gridflock_controller.zones.alarms import RaisedAlarm, worst_first

router = APIRouter(tags=["zones"])


class Alarms(BaseModel):
    #: The critical ones first.
    alarms: list[RaisedAlarm]
    #: The zones for which a controller answered. Each other one has an alarm that says so.
    zones: list[str]


@router.get("/alarms")
async def all_alarms(controller: ThisController, request: Request) -> Alarms:
    answers = [Alarms(**answer) for answer in await ask_peers(controller, request)]
    alarms, zones = controller.alarms(), set[str]()
    for zone in controller.driven():
        alarms += zone.alarms()
        zones.add(zone.name)
    for answer in answers:
        alarms += answer.alarms
        zones.update(answer.zones)
    if FORWARDED not in request.headers:
        alarms += [not_driven(controller, n) for n in controller.settings.zones if n not in zones]
    return Alarms(alarms=worst_first(alarms), zones=sorted(zones))
