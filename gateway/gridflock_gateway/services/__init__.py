"""Every service that a gateway runs. None imports another."""

from gridflock_gateway.home.service import AnyService
from gridflock_gateway.services.automation import Automation
from gridflock_gateway.services.cap.reporting import CycleReports
from gridflock_gateway.services.cap.service import Cap
from gridflock_gateway.services.frequency import Frequency
from gridflock_gateway.services.history import History
from gridflock_gateway.services.limit.contract import Contract
from gridflock_gateway.services.limit.service import Limit
from gridflock_gateway.services.planning.service import Planning
from gridflock_gateway.services.regulation.service import Regulation
from gridflock_gateway.services.reports import Reports
from gridflock_gateway.services.resume_check import ResumeCheck
from gridflock_gateway.services.totals import Totals

SERVICES: list[type[AnyService]] = [
    Contract,
    Limit,
    Cap,
    CycleReports,
    Planning,
    Regulation,
    Frequency,
    Totals,
    Automation,
    ResumeCheck,
    History,
    Reports,
]
