"""One zone's servers under a fleet, all on this machine. It takes about four minutes."""

import gc
import sys
from pathlib import Path
from typing import Any

GATEWAYS = (1_000, 10_000)
ASKS_PER_S, ASKING_S = 2_500, 12
#: Asks a second, and seconds. On two cores the second is more than the machine can even refuse.
OVERLOADS = {"overload": (5_000, 4), "flood": (10_000, 3)}


def _say(step: str) -> None:
    if sys.stderr.isatty():
        print(f"{step}...", file=sys.stderr)


async def measure(folder: Path, secure: bool = False) -> dict[str, Any]:
    # Not at the top, since OpenLEADR's process runs a module of this package.
    from benchmarks.fleet import asks, connections, events
    from benchmarks.fleet.site import Site, set_generous_cap

    connections.allow_files(GATEWAYS[-1] + 1000)
    more: dict[str, Any] = {}
    async with Site(folder / "site", GATEWAYS[-1], secure) as site:
        await set_generous_cap(site.api)
        for size in GATEWAYS:
            _say(f"{size:,} gateways for a minute")
            await site.swarm.grow(size, site.tls_of)
            more[f"gateways_{size}"] = await connections.steady(site)
        # A pause of the homes' shared collector of garbage would count as the servers' delay.
        gc.disable()
        _say("Asking")
        asked = await asks.ask(site, ASKS_PER_S, ASKING_S)
        _say("Overloading")
        for name, load in OVERLOADS.items():
            more[name] = await asks.ask(site, *load)
        gc.enable()
        _say("Reconnecting")
        more["reconnect"] = await connections.reconnect(site)
    _say("Events, beside OpenLEADR")
    ours, theirs = await events.gridflock(folder / "events", secure), await events.openleadr(folder)
    ratio = round(theirs["cpu_us_per_delivery"] / ours["cpu_us_per_delivery"], 1)
    more |= {"events_gridflock": ours, "events_openleadr": theirs}
    return asked | {"cpu_ratio_to_openleadr": ratio} | more
