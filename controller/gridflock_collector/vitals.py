"""The collector's health check and metrics. None of them names a home, or is one home's."""

from collections.abc import Iterator

from gridflock_collector.collector import Collector
from gridflock_runtime.monitoring import Sample, Vitals, certificate_samples


def collector_vitals(collector: Collector) -> Vitals:
    def checks() -> dict[str, bool]:
        return {
            "broker": collector.connection.ready.is_set() and collector.answering.ready.is_set()
        }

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

    return Vitals("collector", collector.drops, checks, samples)
