"""Sharing one fleet among the services, so that no kilowatt is offered twice."""

from collections.abc import Iterable, Sequence

from gridflock_controller.zones.service import Conflict, Reservation, Service


def competing(
    service: Service, services: Iterable[Service], start: float, end: float
) -> list[tuple[Service, Reservation]]:
    """The promises between two times that draw on the service's pools, its own among them."""
    return [
        (other, reservation)
        for other in services
        if other.pools & service.pools
        for reservation in other.reservations()
        if reservation.start <= start < reservation.end or start < reservation.start < end
    ]


def peak_kw(reservations: Sequence[Reservation]) -> float:
    """The most that is reserved at any one time."""
    steps = sorted(step for r in reservations for step in ((r.start, r.kw), (r.end, -r.kw)))
    peak = reserved = 0.0
    for _, change in steps:
        reserved += change
        peak = max(peak, reserved)
    return peak


def free_kw(
    service: Service, services: Iterable[Service], start: float, end: float
) -> float | None:
    capacity_kw = service.capacity_kw()
    if capacity_kw is None:
        return None
    reserved = [found for _, found in competing(service, services, start, end)]
    if any(found.whole for found in reserved):
        return 0.0
    return max(0.0, capacity_kw - peak_kw(reserved))


def require_free(
    service: Service, services: Sequence[Service], kw: float, start: float, end: float
) -> None:
    """A first promise may exceed what the fleet shows now: it takes nothing from another."""
    rivals = [(s, r) for s, r in competing(service, services, start, end) if r.kw > 0 or r.whole]
    free = free_kw(service, services, start, end)
    if not rivals or kw <= (free or 0.0) + 1e-9:
        return
    holders = ", ".join(
        f"{other.name} {r.id} ({'all' if r.whole else f'{r.kw:.1f} kW'})" for other, r in rivals[:5]
    )
    left = "it is not yet known what is left" if free is None else f"{free:.1f} kW is left"
    raise Conflict(
        f"this needs {kw:.1f} kW, but the same appliances are promised to {holders}, and {left}. "
        "Ask for less, choose another time, or cancel one of those."
    )
