"""The engines for more than one machine, on loopback: a NATS cluster and PostgreSQL."""

import asyncio
import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import psutil

from gridflock_hil.ports import free_port
from gridflock_hil.processes import Process, Running, find_program
from gridflock_runtime.mqtt import BrokerSettings


def _find(program: str, package: str, *folders: Path) -> str:
    if (found := find_program(program, *folders)) is None:
        raise RuntimeError(f"{program} is not installed. Install the package {package}.")
    return found


class NatsCluster(Running):
    """Three nodes, used through their MQTT ports."""

    def __init__(self, folder: Path) -> None:
        program = _find("nats-server", "nats-server")
        self.ports = [free_port() for _ in range(3)]
        routes = [free_port() for _ in self.ports]
        others = [f"127.0.0.1:{port}" for port in self.ports[1:]]
        self.settings = BrokerSettings(port=self.ports[0], nodes=others, qos=0)
        self.nodes: list[Process] = []
        folder.mkdir(parents=True, exist_ok=True)
        for index, (port, route) in enumerate(zip(self.ports, routes, strict=True)):
            config = folder / f"nats{index}.conf"
            peers = ", ".join(f'"nats://127.0.0.1:{peer}"' for peer in routes if peer != route)
            config.write_text(
                f'server_name: n{index}\nlisten: "127.0.0.1:{free_port()}"\n'
                f'jetstream {{ store_dir: "{folder / f"nats{index}"}" }}\n'
                f'cluster {{ name: gridflock, listen: "127.0.0.1:{route}", routes: [{peers}] }}\n'
                # Left alone it keeps as many copies as it has routes, and two have no majority.
                f'mqtt {{ listen: "127.0.0.1:{port}", stream_replicas: 3 }}\n'
            )
            self.nodes.append(Process([program, "-c", config], config.with_suffix(".log")))

    def _has_a_leader(self) -> bool:
        return any(b"cluster new metadata leader" in node.log.read_bytes() for node in self.nodes)

    async def start(self) -> None:
        for node in self.nodes:
            node.start()
        await self.nodes[0].wait_until(self._has_a_leader)

    async def stop(self) -> None:
        for node in self.nodes:
            node.kill()


class Postgres(Running):
    """Its files lie in a temporary folder of their own, which its user can reach."""

    def __init__(self, log: Path) -> None:
        versions = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
        self._programs = Path(_find("initdb", "postgresql", *versions)).resolve().parent
        self._folder = Path(tempfile.mkdtemp(prefix="gridflock-postgres-"))
        self.port = free_port()
        self.url = f"postgresql://gridflock@127.0.0.1:{self.port}/postgres"
        # It refuses to run as root. Changing user clears the signal that ends it with us.
        self._as_user: list[str] = []
        if os.geteuid() == 0:
            shutil.chown(self._folder, "nobody")
            self._as_user = ["setpriv", "--reuid=nobody", "--clear-groups", "--pdeathsig=KILL"]
        options = ["-h", "127.0.0.1", "-p", str(self.port), "-k", "", "-c", "shared_buffers=16MB"]
        self.process = Process(self._command("postgres", *options), log)

    def _command(self, program: str, *options: str) -> list[str]:
        return [*self._as_user, str(self._programs / program), "-D", str(self._folder), *options]

    async def start(self) -> None:
        """Also after `kill`."""
        if not any(self._folder.iterdir()):
            options = ["-U", "gridflock", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"]
            make = self._command("initdb", *options)
            await asyncio.to_thread(subprocess.run, make, check=True, capture_output=True, cwd="/")
        await self.process.start_until_logged(b"ready to accept")

    async def kill(self) -> None:
        """As a power cut would. Each of its processes has a group of its own."""
        if not self.process.running:
            return
        self.process.send(signal.SIGSTOP)
        children = psutil.Process(self.process.pid).children()
        for child in children:
            child.kill()
        self.process.kill()
        while any(map(_alive, children)):
            await asyncio.sleep(0.02)

    async def stop(self) -> None:
        if self.process.running:
            # Its immediate shutdown, which unlike a kill frees its shared memory.
            self.process.send(signal.SIGQUIT)
        await self.process.stop()
        shutil.rmtree(self._folder, ignore_errors=True)


def _alive(process: psutil.Process) -> bool:
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
