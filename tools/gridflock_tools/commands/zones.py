"""Show each zone of a running controller: its load, and what each service has free and promised."""

from gridflock_tools.commands._controller import Controller
from gridflock_tools.output import Result


def _kw(kw: float | None) -> str:
    return "unknown" if kw is None else f"{kw:.1f} kW"


def command(controller: Controller) -> Result:
    api = controller.api
    zones, process = api.get("/zones"), api.get("/status")
    lines = [] if process["broker_connected"] else ["The controller cannot reach its broker."]
    for zone in zones:
        if zone["driver"] is None:
            lines.append(f"{zone['name']}: no controller drives it")
        elif zone["homes"] is None:
            lines.append(f"{zone['name']}: no collector reports a load")
        else:
            lines.append(f"{zone['name']}: {zone['homes']} homes, {_kw(zone['load_kw'])}")
        lines += [
            f"  {name:11} free now: {_kw(service['free_kw']):10} "
            f"promises: {len(service['reservations'])}"
            for name, service in zone["services"].items()
            if service["free_kw"] is not None or service["reservations"]
        ]
    lines += [f"Dropped as {cause}: {count}" for cause, count in process["dropped"].items()]
    return Result({"zones": zones, "controller": process}, lines)
