"""The collector daemon, with its health check and metrics. None names a home, or is one home's."""

import logging
from collections.abc import Iterator

from gridflock_collector.collector import Collector
from gridflock_collector.settings import CollectorSettings
from gridflock_runtime.certificates import CertificateWatch
from gridflock_runtime.clock import Clock
from gridflock_runtime.daemon import run_together
from gridflock_runtime.monitoring import Sample, Vitals, certificate_samples, monitored

log = logging.getLogger(__name__)


def _vitals(collector: Collector, certificates: CertificateWatch) -> Vitals:
    links = collector.connection, collector.answering

    def checks() -> dict[str, bool]:
        connected = all(link.ready.is_set() for link in links)
        return {"broker": connected, "certificates": not certificates.faults()}

    def problems() -> list[str]:
        down = [f"No broker: {link.problem}." for link in links if not link.ready.is_set()]
        return down[:1] + certificates.faults()

    def samples() -> Iterator[Sample]:
        settings, waiting = collector.settings, len(collector.uplink.unacknowledged)
        yield Sample("collector_homes", "Homes heard within an hour.", len(collector.present))
        yield Sample("collector_max_homes", "The setting max_homes.", settings.max_homes)
        yield Sample("collector_min_homes", "The setting min_homes.", settings.min_homes)
        yield Sample("unacknowledged_batches", "Kept until the controller has them.", waiting)
        for tally, total in collector.sums.items():
            meaning = "Totals that were held back, for too small a crowd."
            yield Sample("held_back_total", meaning, total.held_back, {"tally": tally})
        yield from certificate_samples(broker=settings.broker.cert_file)
        yield from certificates.samples()

    return Vitals("collector", collector.drops, checks, samples, problems)


async def run_collector(settings: CollectorSettings, clock: Clock) -> None:
    collector = Collector(settings, clock)
    log.info(
        "collector %s of zone %s; nothing goes up from fewer than %d homes",
        settings.name,
        settings.zone,
        settings.min_homes,
    )
    certificates = CertificateWatch(settings.broker)
    jobs = [collector.run, certificates.run]
    if enrolment := settings.enrolment:
        # Only here: a collector that enrols nobody starts without a web server.
        from gridflock_collector.registrar import RegistrarService

        jobs.append(RegistrarService(collector, enrolment).run)
        log.info("gateways enrol at %s:%d", enrolment.public_host, enrolment.port)
    async with monitored(settings.monitoring, _vitals(collector, certificates)):
        await run_together(*(job() for job in jobs))
