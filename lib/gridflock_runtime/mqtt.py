"""One MQTT 3.1.1 connection for an asyncio program, which reconnects by itself."""

import asyncio
import contextlib
import logging
import math
import random
import re
import secrets
import socket
import ssl
import time
from collections.abc import Callable, Iterable
from typing import Annotated, Any, Literal, NamedTuple

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from pydantic import AfterValidator, Field, SecretStr

from gridflock_runtime.drops import Dropped, Drops, check_size
from gridflock_runtime.errors import InputError
from gridflock_runtime.key_files import RENEW_AUTHORITY, RENEW_BROKERS, RENEW_OWN, Validity
from gridflock_runtime.settings import LocalPath, Port, Settings

log = logging.getLogger(__name__)

MAX_QUEUED_MESSAGES = 10_000
KEEPALIVE_S = 30
_MESSAGES_PER_TURN = 64
#: By OpenSSL's X509_V_ERR number: what is wrong with the broker's certificate.
_UNTRUSTED = {
    9: "is not valid yet. Set this machine's clock, or that of the machine which made it",
    10: f"has expired. {RENEW_BROKERS}",
    62: "is for another host. Use a name that it has, or make it again with this one",
    64: "is for another host. Use a name that it has, or make it again with this one",
}
#: By the TLS alert, as OpenSSL spells it: why the broker refused ours.
_REFUSED = {
    "CERTIFICATE_EXPIRED": f"by its clock, our own certificate has expired. {RENEW_OWN}",
    "CERTIFICATE_REVOKED": f"our own certificate has been revoked. {RENEW_OWN}",
    "BAD_CERTIFICATE": "it refuses our own certificate, which by its clock may not be valid yet",
    "UNKNOWN_CA": f"it does not know the authority of our own certificate. {RENEW_OWN}",
    "CERTIFICATE_REQUIRED": "it wants a certificate of us. Set cert_file and key_file",
}


def _split_node(node: str) -> tuple[str, int]:
    host, _, port = node.rpartition(":")
    return host.strip("[]"), int(port)


def _checked_node(node: str) -> str:
    if not re.fullmatch(r"[\w.:\[\]-]+:\d{1,5}", node) or not 0 < _split_node(node)[1] < 65536:
        raise ValueError(f'"{node[:70]}" is not a node. Write it like "broker2.example.org:1883".')
    return node


class BrokerSettings(Settings):
    host: str = Field(default="127.0.0.1", min_length=1)
    port: Port = 1883
    #: The other nodes of a clustered broker, as "host:port". One is drawn; the rest stand by.
    nodes: list[Annotated[str, AfterValidator(_checked_node)]] = Field(default=[], max_length=64)
    #: 0 keeps a broker such as NATS from writing every message to its disks.
    qos: Literal[0, 1] = 1
    username: str | None = None
    password: SecretStr | None = None
    #: Naming a certificate authority turns TLS on.
    ca_file: LocalPath | None = None
    cert_file: LocalPath | None = None
    key_file: LocalPath | None = None

    def places(self) -> list[tuple[str, int]]:
        return [(self.host, self.port), *map(_split_node, self.nodes)]

    def certificates(self) -> dict[str, Validity]:
        """Those of the two files that can be read."""
        authority = "the authority's certificate", RENEW_AUTHORITY, self.ca_file
        found = {
            "authority": Validity.read(*authority, bundle=True),
            "own": Validity.read("our own certificate", RENEW_OWN, self.ca_file and self.cert_file),
        }
        return {use: validity for use, validity in found.items() if validity}


def _why_not(error: Exception | str) -> str | None:
    """None if the error is not about a certificate."""
    if isinstance(error, ssl.SSLCertVerificationError):
        other = f"is not trusted ({error.verify_message}). Check ca_file"
        return f"the broker's certificate {_UNTRUSTED.get(error.verify_code, other)}"
    return next((why for alert, why in _REFUSED.items() if f"ALERT_{alert}" in str(error)), None)


class Delivery(NamedTuple):
    topic: str
    payload: bytes
    retained: bool


class Connection:
    """Calls `on_message` on the event loop. A `Dropped` that it raises is counted in `drops`.

    paho is driven from the loop, which costs less than its own thread does. So what cannot be
    handled at once waits at the broker, and nothing is left over from one connection to the next.
    """

    def __init__(
        self,
        settings: BrokerSettings,
        topics: Iterable[str],
        on_message: Callable[[Delivery], None],
        drops: Drops,
        on_connect: Callable[[], None] = lambda: None,
        will: Delivery | None = None,
        qos: Literal[0, 1] = 1,
        patience_s: float = math.inf,
    ) -> None:
        """A broker that says nothing for `patience_s` after a message of QoS 1 is given up."""
        self._settings, self._patience_s = settings, patience_s
        self._unanswered_since = math.inf
        self._topics = frozenset(topics)
        self._on_message = on_message
        self._on_connect = on_connect
        self._drops = drops
        self._will = will
        self._qos: int = min(qos, settings.qos)
        self._writing = False
        #: While it is not `ready`: the cause, and the fix if one is known.
        self.problem = "it has not answered yet"
        self._complaints: set[str] = set()
        #: The first is the one in use.
        self._nodes = settings.places()
        random.shuffle(self._nodes)
        #: Set while connected and subscribed.
        self.ready = asyncio.Event()
        self._client: Client | None = None
        self._arrived: list[Delivery] = []
        self._failures = 0
        self._busy_since: float | None = None
        #: For how long messages have been waiting to be read, without a break.
        self.behind_s = 0.0
        try:
            self._tls()
        except OSError as error:
            raise InputError(
                f"the broker's TLS files cannot be used: {error}. "
                "Check ca_file, cert_file and key_file."
            ) from None

    def _tls(self) -> ssl.SSLContext | None:
        """Read for each connection, since certificates are renewed while we run."""
        settings = self._settings
        if settings.ca_file is None:
            return None
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.cert_file is not None:
            context.load_cert_chain(settings.cert_file, settings.key_file, lambda: "")
        return context

    def _dial(self) -> Client:
        """Blocks. A clean session: what was sent while we were away is out of date."""
        settings, name = self._settings, f"gridflock-{secrets.token_hex(6)}"
        client = Client(CallbackAPIVersion.VERSION2, name, reconnect_on_failure=False)
        if settings.username is not None:
            password = settings.password and settings.password.get_secret_value()
            client.username_pw_set(settings.username, password or None)
        if context := self._tls():
            client.tls_set_context(context)
        if self._will is not None:
            client.will_set(self._will.topic, self._will.payload, qos=1, retain=self._will.retained)
        client.max_queued_messages_set(MAX_QUEUED_MESSAGES)
        client.max_inflight_messages_set(200)
        client.suppress_exceptions = True
        client.on_socket_open = _send_without_delay
        client.connect(*self._nodes[0], keepalive=KEEPALIVE_S)
        return client

    async def run(self) -> None:
        """Stay connected until cancelled."""
        # Each client has its own delays, so that a fleet does not come back in step.
        spread = 1 + random.random()
        while True:
            try:
                client = await asyncio.to_thread(self._dial)
            except (OSError, ValueError) as error:
                self._down(self._fault_in_files() or _why_not(error), "it cannot be reached")
            else:
                why = await self._converse(client)
                self._down(self._fault_in_files() or why, "the connection was lost")
            self._nodes = [*self._nodes[1:], self._nodes[0]]
            rounds, self._failures = self._failures // len(self._nodes), self._failures + 1
            await asyncio.sleep(spread * min(0.5 * 2 ** min(rounds, 5), 15))

    def _fault_in_files(self) -> str | None:
        faults = (validity.fault() for validity in self._settings.certificates().values())
        return next(filter(None, faults), None)

    async def _converse(self, client: Client) -> str | None:
        """Until the connection ends. Returns why it did, if that is known."""
        loop, link, closed = asyncio.get_running_loop(), client.socket(), asyncio.Event()
        if link is None:
            return None
        number, logged = link.fileno(), list[str]()

        def closing(*_: object) -> None:
            loop.remove_reader(number)
            loop.remove_writer(number)
            self._client, self._writing = None, False
            self._busy_since, self.behind_s = None, 0.0
            self.ready.clear()
            closed.set()

        def received(_client: Client, _data: None, message: MQTTMessage) -> None:
            self._arrived.append(Delivery(message.topic, bytes(message.payload), message.retain))

        client.on_message, client.on_socket_close = received, closing
        client.on_connect = lambda _c, _d, _f, reason, _p: self._connected(reason)
        client.on_subscribe = lambda _c, _d, _m, codes, _p: self._acknowledged(codes)
        # TLS 1.3 refuses a client after the handshake, and paho tells of that in its log alone.
        client.on_log = lambda _c, _d, _level, text: logged.append(text)
        self._client, self._unanswered_since = client, math.inf
        loop.add_reader(number, self._read)
        try:
            while not closed.is_set():
                client.loop_misc()
                self._write()
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(1):
                        await closed.wait()
                if time.monotonic() - self._unanswered_since > self._patience_s:
                    return f"it has acknowledged nothing for {self._patience_s:.0f} s"
            return _why_not("\n".join(logged))
        finally:
            client.disconnect()
            client.on_socket_close = None
            if not closed.is_set():
                closing()
                link.close()

    def _read(self) -> None:
        self._unanswered_since = math.inf
        for _ in range(_MESSAGES_PER_TURN):
            if (client := self._client) is None:
                return
            client.loop_read()
            arrived, self._arrived = self._arrived, []
            for delivery in arrived:
                self._deliver(delivery)
            link = client.socket()
            if not (arrived or (isinstance(link, ssl.SSLSocket) and link.pending())):
                self._busy_since, self.behind_s = None, 0.0
                break
        else:
            self._busy_since = self._busy_since or time.monotonic()
            self.behind_s = time.monotonic() - self._busy_since
            # What TLS has already decrypted would not wake the loop.
            if isinstance(link, ssl.SSLSocket) and link.pending():
                asyncio.get_running_loop().call_soon(self._read)
        self._write()

    def _write(self) -> None:
        """paho writes at once where it can. This sees to the rest."""
        if self._client is not None and self._client.want_write():
            self._client.loop_write()
        if self._client is None or (link := self._client.socket()) is None:
            return
        if self._writing != self._client.want_write():
            self._writing = not self._writing
            if self._writing:
                asyncio.get_running_loop().add_writer(link.fileno(), self._write)
            else:
                asyncio.get_running_loop().remove_writer(link.fileno())

    def publish(self, topic: str, payload: bytes, qos: int = 1, retain: bool = False) -> bool:
        """False if it was not sent: nothing is kept for a broker that is away."""
        if self._client is None or not self.ready.is_set():
            return False
        if qos := min(qos, self._settings.qos):
            self._unanswered_since = min(self._unanswered_since, time.monotonic())
        sent = self._client.publish(topic, payload, qos, retain).rc == 0
        self._write()
        return sent

    def listen_to(self, topics: Iterable[str]) -> None:
        """Replace the subscriptions."""
        before, self._topics = self._topics, frozenset(topics)
        if self._client is not None and self._client.is_connected():
            if gone := before - self._topics:
                self._client.unsubscribe(sorted(gone))
            self._subscribe(self._topics - before)

    def _place(self) -> str:
        host, port = self._nodes[0]
        return f"{host}:{port}"

    def _subscribe(self, topics: frozenset[str]) -> None:
        if topics and self._client is not None and self._client.is_connected():
            self._client.subscribe([(topic, self._qos) for topic in sorted(topics)])

    def _acknowledged(self, codes: list[Any]) -> None:
        if any(code.is_failure for code in codes):
            # A cluster refuses for a moment while it elects a leader.
            self._down("it refused a subscription; check its access rules")
            asyncio.get_running_loop().call_later(2, lambda: self._subscribe(self._topics))
        else:
            self._subscribed()

    def _connected(self, reason: Any) -> None:
        if self._client is not None:
            self._client.on_log = None
        if reason.is_failure:
            self._down(f"it refused us ({reason}); check the username, password and certificate")
        elif self._topics:
            self._subscribe(self._topics)
        else:
            self._subscribed()

    def _subscribed(self) -> None:
        if not self.ready.is_set():
            log.info("connected to the broker at %s", self._place())
            self._complaints, self._failures = set(), 0
            self.ready.set()
            asyncio.get_running_loop().call_soon(self._on_connect)

    def _down(self, cause: str | None, symptom: str = "") -> None:
        """In one outage each cause is logged once, and a bare symptom only if it comes first."""
        self.ready.clear()
        if cause is None and self._complaints:
            return
        self.problem = cause or symptom
        if self.problem not in self._complaints:
            self._complaints.add(self.problem)
            log.warning("no broker at %s: %s; trying again", self._place(), self.problem)

    def _deliver(self, delivery: Delivery) -> None:
        try:
            check_size(delivery.payload)
            self._on_message(delivery)
        except Dropped as dropped:
            self._drops.record(dropped)
        except Exception:
            log.exception("a message could not be handled")


def _send_without_delay(_client: Client, _data: None, sock: Any) -> None:
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
