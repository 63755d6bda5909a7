"""The gateway's health check and metrics. They count plugs, and name none."""

from collections.abc import Iterator

from gridflock_gateway.daemon import Gateway
from gridflock_runtime.monitoring import Sample, Vitals, certificate_samples


def gateway_vitals(gateway: Gateway) -> Vitals:
    house = gateway.home.house

    def checks() -> dict[str, bool]:
        found = {
            "disk": not gateway.store.failure,
            "services": not any(key.startswith("fault:") for key in house.notices),
        }
        if gateway.operator:
            found["broker"] = gateway.operator.connection.ready.is_set()
        if gateway.local:
            found["home_broker"] = gateway.local.ready.is_set()
        return found

    def samples() -> Iterator[Sample]:
        plugs = house.plugs.values()
        online = [plug for plug in plugs if plug.report.online]
        off = sum(plug.report.relay_closed is False for plug in online)
        stuck = sum(bool(plug.report.relay_stuck) for plug in plugs)
        yield Sample("plugs", "Plugs and sensors that the gateway knows.", len(plugs))
        yield Sample("plugs_unreachable", "Those that do not answer.", len(plugs) - len(online))
        yield Sample("plugs_off", "Those whose relay is open.", off)
        yield Sample("plugs_stuck", "Those whose relay is stuck on.", stuck)
        yield Sample("starts_held", "Machines that wait.", sum(plug.held for plug in plugs))
        yield Sample("plugs_watts", "What the plugs draw.", sum(plug.power_w for plug in online))
        yield Sample("home_watts", "What the whole home's meter says.", house.supply.meter_w)
        yield Sample("home_limit_watts", "The lowest of the home's limits.", house.limit_w)
        yield Sample("paused", "1 if the household has paused everything.", house.paused)
        yield Sample("notices", "Messages for the household.", len(house.notices))
        alarms = sum(key.startswith("alarm:") for key in house.notices)
        yield Sample("alarms", "Those of them about food, hot water or a critical plug.", alarms)
        if operator := gateway.settings.operator:
            yield from certificate_samples(broker=operator.broker.cert_file)

    def problems() -> list[str]:
        links = gateway.operator and gateway.operator.connection, gateway.local
        return [f"No broker: {link.problem}." for link in links if link and not link.ready.is_set()]

    return Vitals("gateway", gateway.drops, checks, samples, problems)
