"""The VEN against a real OpenLEADR server, which checks each request by the 2.0b XML schema."""

import time
from datetime import UTC, date, datetime, timedelta

import pytest
from openleadr import OpenADRServer, objects

from gridflock_controller.openadr.v2.payloads import open_payload
from gridflock_controller.openadr.ven import VtnError
from gridflock_hil.ports import free_port
from gridflock_runtime.certificates import Authority
from tests.support.clock import ManualClock
from tests.support.ven import ven_zone
from tests.support.waiting import until

#: OpenLEADR reads the real clock.
NOW = time.time() // 3600 * 3600 + 3600
MINUTE = timedelta(minutes=1)
KW = {
    "name": "powerReal",
    "description": "RealPower",
    "unit": "W",
    "scale": "k",
    "power_attributes": {"hertz": 50, "voltage": 230, "ac": True},
}
EUROS = {"name": "currencyPerKWh", "description": "currencyPerKWh", "unit": "EUR", "scale": "none"}
SIGNALS = {"SIMPLE": "level", "LOAD_DISPATCH": "setpoint", "ELECTRICITY_PRICE": "price"}


class Utility:
    def __init__(self, **options):
        self.port, self.known = free_port(), {}
        self.registrations, self.opts, self.readings, self.heard = [], [], {}, []
        self.server = OpenADRServer(
            "utility", http_port=self.port, ven_lookup=self._look_up, **options
        )
        self.server.add_handler("on_create_party_registration", self._register)
        self.server.add_handler("on_register_report", self._order_reports)
        self.url = f"http{'s' if options else ''}://127.0.0.1:{self.port}/OpenADR2/Simple/2.0b"
        for service in self.server.services.values():
            service.handle_message = self._overhearing(service.handle_message)
        #: Messages that the next polls are answered with.
        self.queued = []

    def _overhearing(self, handle):
        async def handle_message(kind, payload):
            self.heard.append(kind)
            if kind == "oadrPoll" and self.queued:
                return self.queued.pop(0)
            reply = await handle(kind, payload)
            for answer in payload.get("event_responses", []):
                keys = "event_id", "modification_number", "opt_type"
                self.opts.append(tuple(answer[key] for key in keys))
            return reply

        return handle_message

    def _look_up(self, ven_id):
        return self.known.get(ven_id)

    def _register(self, request):
        self.registrations.append(request)
        if request["ven_name"] != "home":
            return False
        self.known["v1"] = {"registration_id": "r1", "fingerprint": request.get("fingerprint")}
        return "v1", "r1"

    def _order_reports(
        self,
        ven_id,
        resource_id,
        measurement,
        unit,
        scale,
        min_sampling_interval,
        max_sampling_interval,
    ):
        return self.readings.setdefault(scale + unit, []).extend, 5 * MINUTE, 10 * MINUTE

    def event(self, name, start_min, minutes, values, signal="LOAD_DISPATCH", **changes):
        start = datetime.fromtimestamp(NOW, UTC) + start_min * MINUTE
        intervals = [
            {
                "dtstart": start + n * minutes * MINUTE,
                "duration": minutes * MINUTE,
                "signal_payload": v,
            }
            for n, v in enumerate(values)
        ]
        described = {"signal_name": signal, "signal_type": SIGNALS.get(signal, "level")}
        if measurement := {"LOAD_DISPATCH": KW, "ELECTRICITY_PRICE": EUROS}.get(signal):
            described["measurement"] = dict(measurement)
        events = self.server.events.setdefault("v1", [])
        events[:] = [e for e in events if e["event_descriptor"]["event_id"] != name]
        event = {
            "targets": changes.pop("targets", [{"ven_id": "v1"}]),
            "response_required": changes.pop("response_required", "always"),
            "event_signals": [described | {"signal_id": "s", "intervals": intervals}],
            "event_descriptor": {
                "event_id": name,
                "modification_number": 0,
                "market_context": "oadr://peak",
                "event_status": "far",
                "created_date_time": datetime.now(UTC),
            }
            | changes,
        }
        self.server.add_raw_event("v1", event, callback=lambda ven_id, event_id, opt_type: None)

    async def __aenter__(self):
        await self.server.run()
        return self

    async def __aexit__(self, *_):
        await self.server.stop()


@pytest.fixture
async def utility():
    async with Utility() as running:
        yield running


@pytest.fixture
def start(tmp_path, utility):
    usual = {"url": utility.url, "version": "2.0b"}
    return lambda **settings: ven_zone(tmp_path, ManualClock(NOW), NOW, **usual | settings)


async def test_events_are_changed_overlapped_and_cancelled(utility, start):
    utility.event("evening", 60, 60, [500, 400])
    async with start() as zone:
        await until(lambda: utility.opts == [("evening", 0, "optIn")])
        assert zone.caps() == [(60, 120, 500), (120, 180, 400)]

        utility.event("evening", 60, 120, [450], modification_number=1)
        utility.event("urgent", 90, 30, [2], "SIMPLE", priority=1)
        await until(lambda: len(utility.opts) == 3)
        assert zone.caps() == [(60, 90, 450), (90, 120, 700), (120, 180, 450)]
        assert [zone.limit_kw(minute) for minute in (80, 100, 130)] == [None, 3, None]

        utility.server.cancel_event("v1", "urgent")
        await until(lambda: ("urgent", 1, "optIn") in utility.opts)
        assert (zone.caps(), zone.limit_kw(100)) == ([(60, 180, 450)], None)

        utility.event("evening", 60, 120, [1], modification_number=0)
        utility.event("marker", 300, 10, [1], "SIMPLE")
        await until(lambda: ("marker", 0, "optIn") in utility.opts)
        assert zone.caps() == [(60, 180, 450), (300, 310, 900)]

        # An event that is no longer listed is cancelled too.
        utility.server.events["v1"].clear()
        utility.server.events_updated["v1"] = True
        utility.event("last", 400, 10, [0], "SIMPLE")
        await until(lambda: zone.caps() == [])


async def test_the_ven_opts_out_of_what_it_cannot_do_and_when_the_operator_says(utility, start):
    homes = [{"ven_id": "v1"}, {"group_id": "FLEX_HOMES"}]
    utility.event("cut", 60, 60, [3], targets=homes)
    utility.event("too-long", 600, 300, [1], targets=homes)
    utility.event("elsewhere", 60, 60, [3], targets=[{"resource_id": "unknown"}])
    utility.event("battery", 60, 60, [1], "CHARGE_STATE")
    utility.event("drill", 60, 60, [5], test_event=True)
    utility.event("quiet", 200, 10, [800], response_required="never")
    async with start() as zone:
        await until(lambda: len(utility.opts) == 5)
        assert {name for name, _, opt in utility.opts if opt == "optIn"} == {"cut", "drill"}
        assert zone.caps() == [(200, 210, 800)]
        assert [zone.limit_kw(minute) for minute in (90, 620)] == [3, None]
        await zone.ven.opt("cut", False)
        assert zone.limit_kw(90) is None
        await until(lambda: utility.opts[-1] == ("cut", 0, "optOut"))


async def test_prices_become_a_plan(utility, start):
    prices = [0.1 + hour / 100 for hour in range(24)]
    utility.event("tariff", -(NOW % 86400) / 60, 60, prices, "ELECTRICITY_PRICE")
    async with start(prices=True) as zone:
        day = date(1970, 1, 1) + timedelta(seconds=NOW)
        plan = await until(lambda: zone.planning.plan(day))
    assert plan.price_unit == "EUR/kWh"
    assert plan.price[::4] == pytest.approx(prices)


async def test_the_zones_load_is_reported_as_ordered_until_the_order_is_cancelled(utility, start):
    async with start() as zone:
        await until(lambda: "oadrCreatedReport" in utility.heard)
        await zone.measure(120, 4)
        await zone.measure(60, 6)
        await until(lambda: len(utility.readings["kWh"]) == 2)
        at = [datetime.fromtimestamp(NOW + seconds, UTC) for seconds in (0, 300)]
        assert utility.readings["kW"] == list(zip(at, [120, 60], strict=True))
        assert utility.readings["kWh"] == list(zip(at, [10, 5], strict=True))

        (order,) = utility.server.services["report_service"].requested_reports["v1"]
        wanted = [objects.SpecifierPayload(r_id="power", reading_type="Summed")]
        specifier = objects.ReportSpecifier(
            "zone", 5 * MINUTE, wanted, report_back_duration=0 * MINUTE
        )
        cancel = {"report_request_id": order.report_request_id, "report_to_follow": False}
        once = {"report_requests": [objects.ReportRequest("once", specifier)]}
        callbacks = utility.server.services["report_service"].report_callbacks
        callbacks["once", "power"] = utility.readings.setdefault("once", []).extend
        utility.queued += [("oadrCancelReport", cancel), ("oadrCreateReport", once)]
        await until(lambda: utility.readings["once"] == [(at[1], 60)])
        await zone.measure(60, 10)
        polled = utility.heard.count("oadrPoll")
        await until(lambda: utility.heard.count("oadrPoll") > polled + 2)
        assert "oadrCanceledReport" in utility.heard
        assert len(utility.readings["kW"]) == 2


async def test_a_cap_outlasts_both_ends_restarting_and_the_ven_registers_again(utility, start):
    utility.event("evening", 60, 60, [500])
    async with start() as zone:
        await until(lambda: utility.opts)
        await utility.server.stop()
        await until(lambda: "no answer" in (zone.ven.status()["problem"] or ""))
    async with start() as zone:
        assert zone.caps() == [(60, 120, 500)]
        await utility.server.run()
        await until(lambda: zone.ven.status()["connected"])
        assert utility.registrations[-1]["registration_id"] == "r1"
        utility.known.clear()
        utility.event("night", 300, 60, [300])
        await until(lambda: zone.caps() == [(60, 120, 500), (300, 360, 300)])
        assert len(zone.cap_service.caps()) == 2


async def test_a_name_that_the_server_does_not_know_is_said_so(utility, start):
    async with start(ven_name="<a & b>") as zone:
        await until(lambda: "Check the setting ven_name" in zone.ven.status()["problem"])
    assert utility.registrations[0]["ven_name"] == "<a & b>"


async def test_both_ends_show_their_certificates(tmp_path):
    authority = Authority.create(tmp_path / "ca", "Utility")
    authority.write_identity(tmp_path / "vtn", "vtn", ["127.0.0.1"])
    authority.write_identity(tmp_path / "ven", "ven")
    files = {"http_cert": "vtn.crt", "http_key": "vtn.key", "http_ca_file": "ca.crt"}
    options = {name: tmp_path / file for name, file in files.items()}
    async with Utility(**options, verify_message_signatures=False) as utility:
        utility.event("evening", 60, 60, [500])
        ours = {"cert_file": tmp_path / "ven.crt", "key_file": tmp_path / "ven.key"}
        settings = {"url": utility.url, "version": "2.0b", **ours}
        async with ven_zone(tmp_path, ManualClock(NOW), NOW, **settings) as zone:
            await until(lambda: "CERTIFICATE_VERIFY_FAILED" in zone.ven.status()["problem"])
        settings["ca_file"] = tmp_path / "ca.crt"
        async with ven_zone(tmp_path, ManualClock(NOW), NOW, **settings):
            await until(lambda: utility.opts == [("evening", 0, "optIn")])


@pytest.mark.parametrize(
    "reply",
    [
        b"<a",
        b"<html/>",
        b'<!DOCTYPE a [<!ENTITY b "c">]><a><oadrSignedObject><b/></oadrSignedObject></a>',
    ],
)
def test_a_reply_that_is_not_plain_openadr_is_refused(reply):
    with pytest.raises(VtnError):
        open_payload(reply)
