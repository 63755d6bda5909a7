"""Asks at a fixed rate, each timed from when it was due until its home has the answer."""

import asyncio
import secrets
import time
from contextlib import suppress
from typing import Any

import numpy as np

from benchmarks.fleet.site import ZONE, Running, cpu_s, spent_s
from benchmarks.fleet.swarm import Gateway, at_rate
from gridflock_protocol.cap.messages import Answers, Ask
from gridflock_protocol.inbox import open_unsigned
from gridflock_protocol.messages import encode
from gridflock_protocol.signing import Verifier, parse_public_key

PATIENCE_S = 10.0


def _ms(delays_s: list[float], percentile: float) -> float | None:
    return round(1000 * float(np.percentile(delays_s, percentile)), 1) if delays_s else None


async def ask(site: Running, per_s: int, seconds: float) -> dict[str, Any]:
    gateways, count = site.swarm.gateways, round(per_s * seconds)
    tickets = [secrets.token_hex(16) for _ in range(count)]
    payloads = [encode(Ask(ticket=t, appliance="washer", can_wait_s=3600)) for t in tickets]
    asked: dict[str, tuple[Gateway, float]] = {}
    heard: list[tuple[Gateway, float, bytes]] = []

    def send(number: int, due: float) -> None:
        gateway = gateways[number % len(gateways)]
        asked[tickets[number]] = gateway, due
        gateway.send(payloads[number])

    def hear(gateway: Gateway, payload: bytes) -> None:
        if b'"kind":"answers"' in payload or b'"kind"' not in payload:
            heard.append((gateway, time.monotonic(), payload))

    site.swarm.on_message = hear
    began, before = time.monotonic(), cpu_s(site.processes)
    own_s = time.process_time()
    await at_rate(per_s, seconds, send)
    with suppress(TimeoutError):
        async with asyncio.timeout(PATIENCE_S):
            while len(heard) < count:
                await asyncio.sleep(0.02)
    spent = spent_s(site.processes, before) | {"homes": time.process_time() - own_s}

    # Only now are signatures checked: each home has a processor of its own for that.
    granted: list[float] = []
    refused: list[float] = []
    keys = [parse_public_key(site.public_key)]
    for number, (gateway, at, payload) in enumerate(heard):
        now = time.time()
        received = open_unsigned(payload, now) or Verifier(ZONE, keys, [Answers]).open(payload, now)
        assert received is not None and isinstance(received.body, Answers)
        (ticket,) = received.body.granted + received.body.refused
        asker, due = asked.pop(ticket)
        assert asker is gateway
        (granted if received.body.granted else refused).append(at - due)
        if number % 500 == 0:
            await asyncio.sleep(0)
    took_s = max((at for _, at, _ in heard), default=began + seconds) - began
    return {
        "offered_per_s": per_s,
        "requests_per_s": round(len(granted) / took_s),
        "p50_ms": _ms(granted, 50),
        "p99_ms": _ms(granted, 99),
        "refused": len(refused),
        "refused_p99_ms": _ms(refused, 99),
        "unanswered": len(asked),
        "cpu_us_per_request": {name: round(1e6 * s / count) for name, s in spent.items()},
    }
