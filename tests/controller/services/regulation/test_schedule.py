import pytest

from gridflock_controller.errors import Conflict, NotFound
from gridflock_controller.services.regulation.documents import (
    MAX_OFFERS,
    OfferRequest,
    RegulationSettings,
)
from gridflock_controller.services.regulation.service import RegulationService
from gridflock_controller.services.routing import utc
from gridflock_controller.zones.service import Reservation, Service
from gridflock_protocol.regulation.messages import RegulationSignal
from tests.support.clock import ManualClock
from tests.support.zone import running_zone

NOW = 1_800_000_000.0


class Planner(Service):
    name = "planner"

    def planned_offers(self):
        return [Reservation(id="plan-1", start=NOW + 3600, end=NOW + 4 * 3600, kw=7)]


@pytest.fixture
def clock():
    return ManualClock(NOW)


def zone(folder, clock, *others):
    services = dict.fromkeys(others) | {RegulationService: RegulationSettings()}
    return running_zone(folder, clock, services)


def offer(service, kw, start_h=None, end_h=None):
    start, end = (None if h is None else utc(NOW + 3600 * h) for h in (start_h, end_h))
    return service.offer(OfferRequest(capacity_kw=kw, start=start, end=end))


def reserved(service):
    """Kilowatts and hours. None is no end."""
    hours = [(r.kw, (r.start - NOW) / 3600, (r.end - NOW) / 3600) for r in service.reservations()]
    return [(kw, start, end if end < 8000 else None) for kw, start, end in hours]


def target_kw(service):
    service.set_signal(-1)
    return service.view().target_kw


@pytest.mark.parametrize(
    ("offers", "expected"),
    [
        # A later booking never stops the offer in force, in whichever order they come.
        ([(1, None, 2), (2, 24, 25)], [(1, 0, 2), (2, 24, 25)]),
        ([(2, 24, 25), (1, None, 2)], [(1, 0, 2), (2, 24, 25)]),
        ([(1,), (2, 24, 25)], [(1, 0, 24), (2, 24, 25), (1, 25, None)]),
        ([(2, 24, 25), (1,)], [(1, 0, 24), (2, 24, 25), (1, 25, None)]),
        ([(1,), (2, 24), (3,)], [(3, 0, 24), (2, 24, None)]),
        ([(1, None, 6), (2, 5, 7)], [(1, 0, 5), (2, 5, 7)]),
        # A program that changes its one offer by sending it again still has one.
        ([(1,), (2,)], [(2, 0, None)]),
        ([(1,), (2, None, 1)], [(2, 0, 1)]),
        ([(1, -1, 5), (2, -1, 3)], [(2, 0, 3)]),
        ([(1, 10, 12), (2, 10, 12)], [(2, 10, 12)]),
        ([(1, 10, 12), (2, 11, 13)], [(2, 11, 13)]),
        ([(1, 10), (2, 9)], [(2, 9, None)]),
        ([(1, 10), (2, 10, 11)], [(2, 10, 11)]),
    ],
)
async def test_an_offer_replaces_what_it_changes_and_no_more(tmp_path, clock, offers, expected):
    async with zone(tmp_path, clock) as bench:
        for each in offers:
            offer(bench.service(RegulationService), *each)
        assert reserved(bench.service(RegulationService)) == expected


async def test_a_schedule_is_delivered_in_turn_across_a_restart(tmp_path, clock):
    async with zone(tmp_path, clock) as bench:
        service = bench.service(RegulationService)
        answers = [offer(service, *each) for each in [(10, None, 2), (20, 24, 25), (30, 26, 27)]]
        assert [answer.capacity_kw for answer in answers] == [10] * 3
        service.cancel(answers[2].id)
        with pytest.raises(NotFound):
            service.cancel(answers[2].id)
    found = []
    for hours in (1, 2, 21.5, 2):
        clock.move(3600 * hours)
        async with zone(tmp_path, clock) as bench:
            service = bench.service(RegulationService)
            found.append((target_kw(service), service.view().state, len(service.offers())))
    assert found == [
        (10, "no_totals", 2),
        (None, "scheduled", 1),
        (20, "no_totals", 1),
        (None, "idle", 0),
    ]


async def test_a_full_schedule_refuses_more_but_can_be_changed_and_released(tmp_path, clock):
    async with zone(tmp_path, clock) as bench:
        service = bench.service(RegulationService)
        ids = [offer(service, 1, hour, hour + 1).id for hour in range(MAX_OFFERS)]
        with pytest.raises(Conflict, match="at most 200"):
            offer(service, 1, 500, 501)
        changed = offer(service, 5, 7, 8)
        assert (changed.id, changed.replaced, len(set(ids))) == (ids[7], [ids[7]], MAX_OFFERS)
        assert bench.zone.release() == []
    async with zone(tmp_path, clock) as bench:
        assert bench.service(RegulationService).offers() == []


async def test_a_planned_offer_is_delivered_where_the_operator_has_none(tmp_path, clock):
    async with zone(tmp_path, clock, Planner) as bench:
        service = bench.service(RegulationService)
        offer(service, 10, 0, 2)
        assert reserved(service) == [(10, 0, 2), (7, 2, 4)]
        clock.move(1.5 * 3600)
        listed = [(each.source, each.state) for each in service.offers()]
        assert listed == [("operator", "active"), ("planner", "overridden")]
        assert target_kw(service) == 10
        clock.move(3600)
        assert target_kw(service) == 7
        service.cancel("plan-1")
    async with zone(tmp_path, clock, Planner) as bench:
        assert target_kw(bench.service(RegulationService)) is None
        assert bench.broadcasts(RegulationSignal) == []
