"""A gateway that is changed as fast as it can store, and says what it has acknowledged."""

import asyncio

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from gridflock_gateway.daemon import Gateway
from gridflock_gateway.links.plug import PlugReport
from gridflock_gateway.settings import GatewaySettings
from gridflock_protocol.limit.messages import LimitNotice
from gridflock_protocol.signing import Received, Signer
from gridflock_runtime.clock import SystemClock

EPOCH = 1_800_000_000
SIGNER = Signer(Ed25519PrivateKey.from_private_bytes(bytes(32)))


def since(number):
    return EPOCH + 600 * number


def deadline(number):
    return 90_000_000_000 + number


async def _change(folder, first, pipe):
    gateway = Gateway(GatewaySettings(data=folder), SystemClock(), [])
    home = gateway.home
    home.report(PlugReport("washer", 0.0), gateway.now())
    choices, stints = home.plug("washer").choices, home.service("contract").ledger.stints
    pipe.send((choices.name, choices.finish_by, [s.first.notice.since for s in stints[-20:]]))
    assert not home.house.notices
    home.set_options("contract", {"group": "flex"})
    for number in range(first, first + 10**6):
        home.choose(
            "washer", {"name": f"Washer {number}", "finish_by": deadline(number)}, gateway.now()
        )
        gateway.apply()
        limit_w, curve = 5000 + number % 2, "1kW:2h,9kW:22h"
        notice = LimitNotice(group="flex", curve=curve, limit_w=limit_w, since=since(number))
        payload = SIGNER.seal("home", notice, since(number), 900)
        home.receive(Received(notice, since(number), 900, payload), gateway.now())
        gateway.step()
        pipe.send(number)


def change_until_killed(folder, first, pipe):
    asyncio.run(_change(folder, first, pipe))
