"""The controller's services. A new one is a folder, and a line here."""

from fastapi import APIRouter

from gridflock_controller.openadr import routes as openadr
from gridflock_controller.openadr.service import OpenAdrService
from gridflock_controller.services.cap import routes as cap
from gridflock_controller.services.cap.service import CapService
from gridflock_controller.services.frequency import routes as frequency
from gridflock_controller.services.frequency.service import FrequencyService
from gridflock_controller.services.limit import routes as limit
from gridflock_controller.services.limit.service import LimitService
from gridflock_controller.services.planning import routes as planning
from gridflock_controller.services.planning.service import PlanningService
from gridflock_controller.services.regulation import routes as regulation
from gridflock_controller.services.regulation.service import RegulationService
from gridflock_controller.zones.service import Service

#: Each router is served under /api/v1/zones/{zone}.
SERVICES: dict[type[Service], APIRouter] = {
    CapService: cap.router,
    LimitService: limit.router,
    FrequencyService: frequency.router,
    PlanningService: planning.router,
    RegulationService: regulation.router,
    OpenAdrService: openadr.router,
}
