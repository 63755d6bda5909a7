"""Every service that a gateway runs."""

from gridflock_gateway.admission.reporting import CycleReports
from gridflock_gateway.admission.service import Caps
from gridflock_gateway.contract.service import Contract
from gridflock_gateway.frequency.service import Frequency
from gridflock_gateway.home.home import AnyService
from gridflock_gateway.home_assistant.options import Reports
from gridflock_gateway.household.automation import Automation
from gridflock_gateway.household.history import History
from gridflock_gateway.household.resume_check import ResumeCheck
from gridflock_gateway.limit.service import Limit
from gridflock_gateway.load import Load
from gridflock_gateway.planning.service import Planning
from gridflock_gateway.regulation.service import Regulation

SERVICES: list[type[AnyService]] = [
    Contract,
    Limit,
    Caps,
    CycleReports,
    Planning,
    Regulation,
    Frequency,
    Load,
    Automation,
    ResumeCheck,
    History,
    Reports,
]
