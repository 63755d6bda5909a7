"""The run: two controllers, a collector, three broker nodes, a database and some homes."""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from random import Random
from signal import SIGCONT, SIGSTOP
from typing import Any

from gridflock_hil.cluster import NatsCluster, Postgres
from gridflock_hil.faults.cables import Cable
from gridflock_hil.faults.home import LEASE_S, FaultyHome
from gridflock_hil.faults.operator import EPOCH, ZONE_SETTINGS, Operator, write_prices
from gridflock_hil.processes import Process, comes_true
from gridflock_hil.servers import Servers, start_connected
from gridflock_hil.wrong_clock import WrongClock
from gridflock_runtime.clock import ScaledClock

SERVICES = ("cap", "limit", "regulation", "plan", "frequency")
#: How often each kind is drawn, once each has been tried.
WEIGHTS = {
    "kill_controller": 2,
    "freeze_controller": 1,
    "kill_collector": 2,
    "kill_broker_node": 2,
    "kill_database": 1,
    "cut_server_link": 2,
    "step_server_clock": 2,
    "kill_gateway": 7,
    "cut_home_link": 4,
    "cut_radio": 3,
    "step_gateway_clock": 4,
}
_CLOCK_STEPS_S = (-10_800, -600, -90, 90, 600, 10_800)


@dataclass(frozen=True)
class FaultPlan:
    """Times are real seconds, as the transport's time-outs are."""

    seed: int
    faults: int
    homes: int
    speed: float
    between_s: float
    longest_s: float


@dataclass(frozen=True)
class Fault:
    kind: str
    #: Which of the possible victims, modulo their number.
    victim: int
    after_s: float
    lasts_s: float
    #: For a clock, the step. A link is reset if it is positive, and only falls silent otherwise.
    size_s: float


def draw_faults(plan: FaultPlan) -> Iterator[Fault]:
    random = Random(plan.seed)
    kinds = random.sample(list(WEIGHTS), len(WEIGHTS))
    kinds += random.choices(list(WEIGHTS), list(WEIGHTS.values()), k=plan.faults)
    for kind in kinds[: plan.faults]:
        after_s = random.expovariate(1 / plan.between_s)
        lasts_s = plan.longest_s * random.random() ** 2
        yield Fault(kind, random.randrange(10**6), after_s, lasts_s, random.choice(_CLOCK_STEPS_S))


@asynccontextmanager
async def _between(begin: Callable[[], object], end: Callable[[], object]) -> AsyncIterator[None]:
    if asyncio.iscoroutine(begun := begin()):
        await begun
    yield
    if asyncio.iscoroutine(ended := end()):
        await ended


class FaultRun:
    def __init__(self, folder: Path, plan: FaultPlan) -> None:
        self._folder, self._plan = folder, plan
        self._clock = ScaledClock(plan.speed, EPOCH, time.time())
        self._nats, self._postgres = NatsCluster(folder / "nats"), Postgres(folder / "postgres.log")
        self._servers: list[Servers] = []
        self._daemons: list[Process] = []
        self._cables: list[Cable] = []
        self._clocks: list[WrongClock] = []
        self._homes: list[FaultyHome] = []
        self._busy: dict[object, asyncio.Lock] = {}
        self._done: Counter[str] = Counter()

    async def _start_servers(self, stack: AsyncExitStack) -> None:
        enter = stack.enter_async_context
        await asyncio.gather(enter(self._nats), enter(self._postgres))
        write_prices(self._folder)
        for name in ("first", "second", "collector"):
            self._cables.append(cable := Cable())
            stack.callback(cable.close)
            port = self._postgres.port
            servers = Servers(
                self._folder / name,
                await cable.to_cluster(self._nats.ports),
                self._clock,
                zone_settings=ZONE_SETTINGS,
                min_homes=3,
                database=self._postgres.url.replace(str(port), str(await cable.to(port))),
                keys=self._folder / "keys",
            )
            config = servers.collector_config if name == "collector" else servers.config
            self._clocks.append(WrongClock(self._clock, config.with_suffix(".clock")))
            self._servers.append(servers)
            self._daemons.append(servers.collector if name == "collector" else servers.controller)
            stack.callback(self._daemons[-1].kill)
        await asyncio.gather(*map(start_connected, self._daemons))

    async def _start_homes(self, stack: AsyncExitStack) -> None:
        for number in range(self._plan.homes):
            stack.callback((cable := Cable()).close)
            broker = await cable.to_cluster(self._nats.ports)
            operator = self._servers[0].operator_of(f"home-{number}", broker)
            seed = 1000 * self._plan.seed + number
            home = FaultyHome(self._folder / operator.home, self._clock, operator, cable, seed)
            stack.push_async_callback(home.kill)
            home.boot()
            self._homes.append(home)

    def _effect(self, fault: Fault) -> tuple[object, AbstractAsyncContextManager[None]]:
        """What it strikes, which suffers one fault at a time, and the fault while it lasts."""
        home, server = self._homes[fault.victim % len(self._homes)], fault.victim % 3
        daemon = self._daemons[2 if fault.kind == "kill_collector" else fault.victim % 2]
        at_home, node = "server" not in fault.kind, self._nats.nodes[server]
        cable = home.cable if at_home else self._cables[server]
        clock = home.clock if at_home else self._clocks[server]
        match fault.kind:
            case "kill_controller" | "kill_collector":
                return daemon, _between(daemon.kill, lambda: start_connected(daemon))
            case "freeze_controller":
                return daemon, _between(lambda: daemon.send(SIGSTOP), lambda: daemon.send(SIGCONT))
            case "kill_broker_node":
                return self._nats, _between(node.kill, node.start)
            case "kill_database":
                return self._postgres, _between(self._postgres.kill, self._postgres.start)
            case "kill_gateway":
                return home, _between(home.kill, home.boot)
            case "cut_radio":
                return home.household, _between(
                    lambda: setattr(home, "radio_works", False),
                    lambda: setattr(home, "radio_works", True),
                )
            case "cut_server_link" | "cut_home_link":
                return cable, _between(lambda: cable.cut(fault.size_s > 0), cable.mend)
        return clock, _between(lambda: clock.set_error(fault.size_s), lambda: clock.set_error(0))

    async def _inject(self, fault: Fault) -> None:
        victim, effect = self._effect(fault)
        async with self._busy.setdefault(victim, asyncio.Lock()), effect:
            self._done[fault.kind] += 1
            await asyncio.sleep(fault.lasts_s)

    async def _keep_homes_going(self) -> None:
        while True:
            for home in self._homes:
                home.catch_up()
            await asyncio.sleep(0.03)

    async def _until(self, what: str, holds: Callable[[], object]) -> None:
        if not await comes_true(holds, 180, 0.05):
            raise TimeoutError(f"{what} did not come; at work so far: {self._worked_s()}")

    def _worked_s(self) -> Counter[str]:
        return sum((home.worked_s for home in self._homes), Counter())

    async def _inject_all(self, operator: Operator) -> None:
        await self._until("every service", lambda: all(self._worked_s()[s] for s in SERVICES))
        async with asyncio.TaskGroup() as faults:
            for fault in draw_faults(self._plan):
                await asyncio.sleep(fault.after_s)
                faults.create_task(self._inject(fault))
        await operator.audit(insist=True)

        def all_follow() -> bool:
            return all("regulation" in home.restrictions() for home in self._homes)

        await self._until("every home's return to the operator", all_follow)

    async def run(self) -> dict[str, Any]:
        async with AsyncExitStack() as stack:
            await self._start_servers(stack)
            apis = [servers.api for servers in self._servers[:2]]
            operator = Operator(apis, self._clock, Random(self._plan.seed))
            await operator.begin()
            await self._start_homes(stack)
            async with asyncio.TaskGroup() as tasks:
                living = tasks.create_task(self._keep_homes_going())
                operating = tasks.create_task(operator.run())
                await self._inject_all(operator)
                operating.cancel()
                # The operator falls silent for good, with everything in force.
                for daemon in self._daemons:
                    daemon.kill()
                await self._clock.sleep(LEASE_S + 60)
                living.cancel()
        return self._findings(operator)

    def _findings(self, operator: Operator) -> dict[str, Any]:
        worst: dict[str, float] = {}
        broken = sorted(operator.lost)
        for home in self._homes:
            broken += [f"{home.name}: {how}" for how in home.household.crossed.values()]
            for bound, value in home.household.worst.items():
                worst[bound] = round(max(worst.get(bound, value), value), 2)
        for daemon in self._daemons:
            if b"Traceback" in (log := daemon.log.read_bytes()):
                broken.append(log[log.index(b"Traceback") :][:4000].decode(errors="replace"))
        return {
            "faults": self._done.total(),
            "by_kind": dict(self._done),
            "bench_hours": round((self._clock.now() - EPOCH) / 3600, 1),
            "caps_accepted": len(operator.caps),
            "plans_accepted": len(operator.plans),
            "home_hours_at_work": {s: round(self._worked_s()[s] / 3600, 2) for s in SERVICES},
            "finish_by_times": sum(home.household.finish_by_times for home in self._homes),
            "worst": worst,
            "broken": broken,
        }
