"""On and off from the household's own automations. Unlike its switch, these are leases, and they
yield to limits and to an appliance's bounds."""

from collections.abc import Iterable

from gridflock_gateway.home.service import House, Service
from gridflock_gateway.links.plug import Level, Role
from gridflock_gateway.loads.choices import KEEPS_FOOD
from gridflock_gateway.loads.load import Now, Wish
from gridflock_gateway.loads.plug import Plug
from gridflock_runtime.errors import InputError
from gridflock_runtime.settings import Settings


class Automation(Service[Settings]):
    name = "automation"

    def __init__(self, house: House) -> None:
        super().__init__(house)
        self._requests: dict[str, Wish] = {}

    def ask(self, plug: Plug, on: bool | None, until: float) -> None:
        """None withdraws the last request."""
        if on is None:
            self._requests.pop(plug.id, None)
            return
        if self.house.paused:
            raise InputError("everything is paused. Resume first.")
        if plug.role == Role.METERED or plug.settings.critical:
            raise InputError(f"{plug.name} is only measured, or critical. Give it another role.")
        if plug.report.level == Level.HOUSEHOLD:
            raise InputError(f"{plug.name} was switched by hand. Hand it back first.")
        if not on and plug.choices.appliance in KEEPS_FOOD:
            raise InputError(f"{plug.name} keeps food, so only its temperature may switch it.")
        level = Level.SERVICE_BOUND if on else Level.FLEET
        reason = f"{'on' if on else 'off'} at your automation's request"
        self._requests[plug.id] = Wish(plug.id, level, on, until, reason, firm=True)

    def step(self, now: Now) -> Iterable[Wish]:
        self._requests = {k: r for k, r in self._requests.items() if r.until > now.monotonic}
        return self._requests.values()
