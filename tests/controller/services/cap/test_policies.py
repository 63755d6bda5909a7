"""The daemon's service uses all that the policy can do."""

from datetime import UTC, datetime

import pytest

from gridflock_controller.services.cap.documents import CapRequest, CapSettings
from gridflock_controller.services.cap.service import CapService
from gridflock_protocol.cap import reports
from gridflock_protocol.cap.messages import Answers, Ask, StartSignal, TicketUpdate
from tests.support.caps import at, neighbourhood
from tests.support.clock import ManualClock
from tests.support.zone import running_zone


def request(cap_kw, first_h, last_h, **terms):
    start, end = (datetime.fromtimestamp(at(hours), UTC) for hours in (first_h, last_h))
    return CapRequest(cap_kw=cap_kw, start=start, end=end, **terms)


def zone_in(folder, clock, **settings):
    return running_zone(folder, clock, {CapService: CapSettings(**settings)})


async def test_reports_make_a_cap_feasible_that_the_first_guess_could_not_keep(tmp_path):
    clock, cap = ManualClock(at(0)), request(120, 80, 81, max_delay_s=600)
    async with zone_in(tmp_path, clock, homes=1000) as bench:
        guessed = await bench.service(CapService).check(cap)
        for _ in range(2 * 96):
            await clock.advance(900)
            counts = reports.start_counts("washer", clock.now() - 1).counts
            bench.total(reports.STARTS, dict.fromkeys(counts, 6))
    async with zone_in(tmp_path, clock, homes=1000) as restarted:
        assert (await restarted.service(CapService).check(cap)).feasible
    assert not guessed.feasible
    assert guessed.lowest_cap_kw > 200


@pytest.mark.parametrize(("bucket_kwh", "p"), [(None, 0.0), (500, 1.0)])
async def test_a_bucket_lets_starts_go_that_a_plain_cap_holds(tmp_path, bucket_kwh, p):
    clock, place = ManualClock(at(8.5)), neighbourhood()
    async with zone_in(tmp_path, clock) as bench:
        service = bench.service(CapService)
        service.set_prior(place.prior)
        await clock.advance(0)
        await service.add_cap(request(0.7 * place.expected_kw.max(), 8.5, 9, bucket_kwh=bucket_kwh))
        assert bench.broadcasts(StartSignal)[-1].start_probability == {"washer": p}


async def test_under_the_papers_policy_a_returned_ticket_goes_to_the_next_in_its_slot(tmp_path):
    clock = ManualClock(at(8.5))
    asks = [Ask(ticket=f"{n:032x}", appliance="washer", can_wait_s=900) for n in range(20)]
    async with zone_in(tmp_path, clock) as bench:
        service = bench.service(CapService)
        service.set_prior(neighbourhood(300).prior)
        await clock.advance(0)
        await service.add_cap(request(10, 8.5, 9, policy="paper", ask_probability=1))
        service.on_tickets(asks, [])
        admitted = service.status()["running"]
        assert 4 <= admitted < 19
        service.on_tickets([], [TicketUpdate(ticket=asks[0].ticket, state="returned")])
        service.on_tickets(asks[admitted:], [])
        await bench.zone.journal.stored()
        await clock.advance(0)
        assert len(bench.answers(Answers)) == admitted + 1
