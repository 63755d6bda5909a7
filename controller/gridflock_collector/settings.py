"""The collector's settings file."""

import re
from pathlib import Path
from typing import Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from gridflock_collector.tallies import TALLIES
from gridflock_protocol.enrolment import Host
from gridflock_protocol.messages import CountKey, Tally
from gridflock_protocol.onion import MAX_HOPS, EncryptionKey
from gridflock_protocol.signing import PublicKey
from gridflock_runtime.errors import InputError
from gridflock_runtime.monitoring import MonitoringSettings
from gridflock_runtime.mqtt import BrokerSettings
from gridflock_runtime.settings import LocalPath, Name, Port, Seconds, Settings, load_settings


class NoiseSettings(Settings):
    #: The privacy that one total of the tally may cost a home.
    epsilon: float = Field(ge=0.001, le=100)
    #: A home's counts in a period are scaled down to this sum. Less gives less noise.
    max_per_home: int | None = Field(default=None, ge=1, le=10**9)
    #: Every key gets noise, counted or not, so they must be known beforehand.
    keys: list[CountKey] | None = Field(default=None, min_length=1, max_length=1000)

    def keys_of(self, tally: Tally) -> list[str]:
        if self.keys is None and not re.fullmatch(r"[a-z0-9_:|-]+", tally.key_pattern):
            raise InputError(f"[noise.{tally.name}] must list its keys: add keys = [...].")
        keys = self.keys or tally.key_pattern.split("|")
        if wrong := [key for key in keys if not tally.accepts(key)]:
            raise InputError(f"{tally.name} has no key {wrong[0]}. Use {tally.key_pattern}.")
        return sorted(set(keys))


class RelaySettings(Settings):
    #: With this, batches go up encrypted for the controller.
    controller_key: EncryptionKey | None = None
    #: With this, other collectors may send theirs through this one.
    key_file: LocalPath | None = None
    #: The other collectors, by name, with their keys.
    peers: dict[Name, EncryptionKey] = Field(default={})
    #: How many of them each batch passes, at most.
    hops: int = Field(default=2, ge=1, le=MAX_HOPS)

    @model_validator(mode="after")
    def _relays_read_nothing(self) -> Self:
        if self.peers and self.controller_key is None:
            raise InputError("peers need controller_key. `gridflock controller check` prints it.")
        return self


class EnrolmentSettings(Settings):
    host: str = Field(default="127.0.0.1", min_length=1)
    port: Port
    #: What gateways are told: this collector's name in DNS, the broker's, and its port for them.
    public_host: Host
    broker_host: Host
    broker_port: Port
    #: The controller's root key.
    public_key: PublicKey
    #: A gateway renews its certificate by itself, with a third of this left.
    certificate_lasts: Seconds = Field(default=90 * 86400.0, ge=1, le=825 * 86400)
    #: The list of homes, and the authority that certifies them.
    folder: LocalPath = Path("homes")
    #: The list of revoked certificates, which the broker reads.
    revoked_file: LocalPath = Path("homes/revoked.crl")
    #: Run after that list has changed.
    reload_broker: list[str] = Field(default=[])


class CollectorSettings(Settings):
    name: Name
    zone: Name
    #: Nothing goes up from a smaller crowd.
    min_homes: int = Field(default=5, ge=1)
    max_homes: int = Field(default=200_000, ge=1)
    #: With this many on their way to the controller, more are refused, and follow p(t).
    max_asks_in_flight: int = Field(default=1000, ge=1)
    broker: BrokerSettings = BrokerSettings()
    monitoring: MonitoringSettings = MonitoringSettings()
    noise: dict[str, NoiseSettings] = Field(default={})
    relay: RelaySettings = RelaySettings()
    #: Without it, the broker alone decides who is a home.
    enrolment: EnrolmentSettings | None = None

    @field_validator("noise")
    @classmethod
    def _tallies_exist(cls, noise: dict[str, NoiseSettings]) -> dict[str, NoiseSettings]:
        tallies = {tally.name: tally for tally in TALLIES}
        for name, settings in noise.items():
            if name not in tallies:
                raise InputError(f"there is no tally {name}. Use one of: {', '.join(tallies)}.")
            settings.keys_of(tallies[name])
        return noise

    @field_validator("enrolment")
    @classmethod
    def _has_a_certificate(cls, enrolment: object, info: ValidationInfo) -> object:
        broker = info.data.get("broker")
        if enrolment and broker and not (broker.ca_file and broker.cert_file and broker.key_file):
            raise InputError("needs ca_file, cert_file and key_file under [broker]. Add them.")
        return enrolment


def load_collector_settings(path: Path) -> CollectorSettings:
    return load_settings(path, CollectorSettings)


def load_enrolment_settings(path: Path) -> EnrolmentSettings:
    enrolment = load_collector_settings(path).enrolment
    if enrolment is None:
        raise InputError(
            "has no [enrolment], so this collector keeps no list of homes. `gridflock collector "
            "init` writes one for a controller that uses TLS.",
            file=path,
        )
    return enrolment
