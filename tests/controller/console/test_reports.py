"""Reports on events, the history as CSV, and promises that compete for one fleet."""

from datetime import UTC, datetime

import pytest

from gridflock_protocol.frequency.messages import EVENTS, READY
from gridflock_protocol.load import LOAD
from gridflock_protocol.planning.messages import FLEET
from tests.support.operator import NOW, operating
from tests.support.waiting import until


def minute(number):
    return datetime.fromtimestamp(NOW + 60 * number, UTC).isoformat()


@pytest.fixture
async def operator(tmp_path):
    async with operating(tmp_path) as running:
        yield running


async def report(operator, kind):
    [event] = [e for e in await operator.call("GET", "/events") if e["kind"] == kind]
    found = await operator.call("GET", f"/events/{event['id']}")
    return event, {name: figure["value"] for name, figure in found["figures"].items()}


async def test_each_kind_of_event_is_reported_once_it_is_over(operator):
    call, clock = operator.call, operator.clock
    unused = await call("POST", "/caps", {"cap_kw": 900, "start": minute(5), "end": minute(9)})
    await call("DELETE", f"/caps/{unused['id']}")
    await call("PUT", "/contracts/flex", {"curve": "1kW:2h,9kW:22h"})
    await call(
        "POST", "/contracts/flex/limits", {"limit_kw": 1, "start": minute(10), "end": minute(40)}
    )
    await operator.pass_minutes([100] * 9 + [40] * 20)
    assert await call("GET", "/events") == []
    await operator.pass_minutes([40] * 10 + [160] * 2)
    event, figures = await report(operator, "limit")
    assert event["title"] == "Limit of 1 kW for flex"
    assert figures == {"before": 400, "mean": 340, "shed": 30, "rebound": 460, "unmeasured": 0}

    await call("PUT", "/regulation", {"capacity_kw": 100, "start": minute(45), "end": minute(60)})
    regulation = operator.controller.zones["home"].services["regulation"]
    for step in range(180):
        signal = 1 if step // 15 % 2 else -1
        regulation.set_signal(signal)
        operator.hear_heaters(departure_w=-80_000 * signal)
        await clock.advance(10)
    event, figures = await report(operator, "regulation")
    assert (event["start"], event["end"]) == ("2026-10-24T20:45:00Z", "2026-10-24T21:00:00Z")
    assert figures.pop("unmeasured") == 0
    assert figures == pytest.approx({"score": 2.8 / 3, "precision": 0.8, "error": 20, "peak": 100})

    await call("PUT", "/frequency", {"nominal_hz": 50})
    sums = {"plugs": 10, "shed": 4, "w": 8000, "delay_ds": 20, "depth": 3000, "t0": 2000, "n0": 10}
    operator.hear(EVENTS, {f"{int(clock.now() - 120) // 10}.{k}": n for k, n in sums.items()})
    assert (await report(operator, "frequency"))[1] == {"shed": 8, "delay": 0.5, "nadir": 49.7}

    operator.hear(FLEET, {"c:60:240": 700, "r:0": 50})
    assert (await call("GET", ""))["services"]["planning"]["capacity_kw"] == 70
    await clock.advance(180)
    await until(lambda: call("GET", "/history/planning.dispatched_kw"))
    await clock.advance(3600)
    event, figures = await report(operator, "plan")
    plan = await call("GET", "/planning/plans/2026-10-24")
    [[_, dispatched]], [[_, bought]] = [
        await call("GET", f"/history/planning.{name}_kw") for name in ("dispatched", "purchase")
    ]
    assert figures["cost"] == pytest.approx(plan["cost"])
    assert figures["deviation"] == pytest.approx(abs(dispatched - bought) / dispatched)
    assert "cap" not in [event["kind"] for event in await call("GET", "/events")]


async def test_a_limit_and_an_offer_do_not_share_the_same_heaters_unless_forced(operator):
    async def offer(start, end):
        body = {"capacity_kw": 100, "start": minute(start), "end": minute(end)}
        return await operator.api.put("/zones/home/regulation", json=body)

    async def limit(start, end, **more):
        body = {"limit_kw": 1, "start": minute(start), "end": minute(end), **more}
        return await operator.api.post("/zones/home/contracts/flex/limits", json=body)

    operator.hear_heaters()
    await operator.call("PUT", "/contracts/flex", {"curve": "1kW:2h,9kW:22h"})
    assert (await limit(0, 30)).status_code == 201
    assert (await operator.call("GET", ""))["services"]["regulation"]["free_kw"] == 0
    refused = await offer(20, 60)
    assert refused.status_code == 409 and "contract flex" in refused.text
    assert (await offer(30, 60)).status_code == 200
    refused = await limit(50, 70)
    assert refused.status_code == 409 and "100.0 kW" in refused.text
    assert (await limit(60, 70)).status_code == 201
    assert (await limit(40, 50, force=True)).status_code == 201
    await operator.call("DELETE", "/contracts/flex/limits")
    assert (await offer(0, 60)).status_code == 200


async def test_no_kilowatt_is_offered_twice_and_the_history_is_csv(operator):
    async def status(path, body):
        return (await operator.api.put(f"/zones/home/{path}", json=body)).status_code

    def selling(kw):
        return status("frequency", {"preset": "nordic-ffr-a-short", "sold_kw": kw})

    operator.hear_heaters()
    operator.hear(READY, {"w5": 800_000, "ready": 400})
    later = {"start": minute(600), "end": minute(660)}
    assert await status("regulation", {"capacity_kw": 500, **later}) == 200
    assert [await selling(kw) for kw in (301, 200, 300)] == [409, 200, 200]
    assert await status("regulation", {"capacity_kw": 501}) == 409
    await operator.call("DELETE", "/frequency")
    assert await status("regulation", {"capacity_kw": 800}) == 200

    for watts in (1000, 2000, 6000):
        operator.hear(LOAD, {"metered": watts}, homes=7)
        await operator.clock.advance(60)
    query = {"series": ["zone.homes", "zone.load_kw"], "start": minute(0), "step_s": 120}
    answer = await operator.api.get("/zones/home/history.csv", params=query)
    assert answer.text.splitlines() == [
        "time_utc,zone.homes,zone.load_kw",
        "2026-10-24T20:00:00Z,7.0,1.5",
        "2026-10-24T20:02:00Z,7.0,6.0",
    ]
    for name, refusal in [("=1+1", 422), ("zone.lod_kw", 404)]:
        answer = await operator.api.get("/zones/home/history.csv", params={"series": name})
        assert answer.status_code == refusal


async def test_a_report_counts_only_measured_minutes_and_states_the_gaps(operator):
    window = {"start": minute(10), "end": minute(40)}
    await operator.call("POST", "/caps", {"cap_kw": 100, **window})
    await operator.call("PUT", "/contracts/flex", {"curve": "1kW:2h,9kW:22h"})
    await operator.call("POST", "/contracts/flex/limits", {"limit_kw": 1, **window})
    await operator.pass_minutes([206] * 9 + [146] * 5)
    for _ in range(10):
        await operator.clock.advance(60)
    await operator.pass_minutes([47] * 20)

    event, figures = await report(operator, "cap")
    assert (figures["over"], figures["unmeasured"]) == (5 / 20, 10)
    found = await operator.call("GET", f"/events/{event['id']}")
    assert "of 20 measured minutes" in found["message"]
    assert "10 of its 30 minutes went unmeasured" in found["message"]
    assert found["charts"][0]["lines"][0]["values"][12:16] == [146, 146, None, 47]
    figures = (await report(operator, "limit"))[1]
    assert (figures["shed"], figures["unmeasured"]) == (pytest.approx((5 * 60 + 15 * 159) / 60), 10)
