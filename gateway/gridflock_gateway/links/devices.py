"""How wallboxes and batteries are heard, and told their set points, over MQTT."""

import json
import math
from collections import deque
from typing import Literal

from pydantic import Field, TypeAdapter, field_validator

from gridflock_protocol.messages import Message, decode
from gridflock_runtime.drops import Dropped
from gridflock_runtime.mqtt import Delivery
from gridflock_runtime.settings import Name, Settings, Watts

#: A set point is repeated this often, and lapses after the lease.
REPEAT_S = 20.0
LEASE_S = 90
#: No device is waited for as if it reported more rarely than this.
LONGEST_PERIOD_S = 60.0


def one_topic(topic: str) -> str:
    if "+" in topic or "#" in topic or not topic.isprintable():
        raise ValueError("give one topic, with no + or # in it.")
    return topic


class DeviceAddress(Settings):
    name: Name
    kind: Literal["wallbox", "battery"] = "wallbox"
    dialect: Literal["plain", "evcc"] = "plain"
    #: Under which it publishes: "garage/wallbox", "evcc/loadpoints/1" or "evcc/site".
    topic: str = Field(min_length=1, max_length=200)
    power: Watts = Field(ge=500, le=44_000)

    @field_validator("topic")
    @classmethod
    def _names_one_topic(cls, topic: str) -> str:
        return one_topic(topic).rstrip("/")


class DeviceState(Message):
    connected: bool | None = None
    #: Drawn; negative while a battery discharges.
    power_w: float | None = Field(default=None, ge=-1e5, le=1e5)
    need_wh: float | None = Field(default=None, ge=0, le=1e6)
    soc_percent: float | None = Field(default=None, ge=0, le=100)
    #: How many a wallbox charges on.
    active_phases: int | None = Field(default=None, ge=0, le=3)


_STATE = TypeAdapter(DeviceState)
_EVCC_FIELDS = {
    "wallbox": {
        "connected": "connected",
        "chargePower": "power_w",
        "chargeRemainingEnergy": "need_wh",
        "phasesActive": "active_phases",
    },
    # Older releases have the second of each pair.
    "battery": {
        "battery/power": "power_w",
        "batteryPower": "power_w",
        "battery/soc": "soc_percent",
        "batterySoc": "soc_percent",
    },
}


class DeviceLink:
    """Times are on the monotonic clock."""

    def __init__(self, address: DeviceAddress) -> None:
        self.address = address
        self.state = DeviceState()
        self.heard_at = self.power_at = -math.inf
        #: The longest of late between its readings of power. A change may set one off early.
        self.period_s = LONGEST_PERIOD_S
        self._periods_s: deque[float] = deque(maxlen=5)
        self._sent_w: float | None = None
        self._sent_at = -math.inf

    @property
    def topics(self) -> list[str]:
        address = self.address
        names = _EVCC_FIELDS[address.kind] if address.dialect == "evcc" else ["state"]
        return [f"{address.topic}/{name}" for name in names]

    @property
    def has_modes_only(self) -> bool:
        """An evcc battery charges at full power, holds, or does as it likes."""
        return (self.address.dialect, self.address.kind) == ("evcc", "battery")

    def hear(self, delivery: Delivery, now: float) -> None:
        """Raises `Dropped`."""
        address, field = self.address, "power_w"
        if address.dialect == "plain":
            self.state = decode(_STATE, delivery.payload)
        else:
            field = _EVCC_FIELDS[address.kind][delivery.topic.removeprefix(address.topic + "/")]
            self.state = self.state.model_copy(update={field: self._evcc(field, delivery.payload)})
        self.heard_at = now
        if field == "power_w":
            if self.power_at > -math.inf:
                self._periods_s.append(now - self.power_at)
                self.period_s = min(max(self._periods_s), LONGEST_PERIOD_S)
            self.power_at = now

    def _evcc(self, field: str, payload: bytes) -> object:
        if len(payload) > 64:
            raise Dropped("malformed", "evcc sends one short value on each topic")
        text = payload.decode(errors="replace").strip()
        value = getattr(decode(_STATE, json.dumps({field: text or None}).encode()), field)
        if self.address.kind == "battery" and field == "power_w" and value:
            return -value  # evcc counts discharging as positive.
        # It says 0 for the need of a vehicle that it does not know.
        return (value or None) if field == "need_wh" else value

    def send(self, power_w: float | None, now: float) -> Delivery | None:
        """The message for a set point, when one is due. None hands the device back."""
        # evcc warns for as long as a circuit's limit is stale, so a wallbox's is always repeated.
        repeats = power_w is not None or self.address.kind == "wallbox"
        if power_w == self._sent_w and not (repeats and now - self._sent_at >= REPEAT_S):
            return None
        self._sent_w, self._sent_at = power_w, now
        return self.set_point(power_w)

    def set_point(self, power_w: float | None) -> Delivery:
        """Nothing is retained, so no set point outlives its gateway."""
        address = self.address
        if address.dialect == "plain":
            body = {"power_w": None if power_w is None else round(power_w), "lease_s": LEASE_S}
            return Delivery(f"{address.topic}/set", json.dumps(body).encode(), False)
        if address.kind == "battery":
            mode = "normal" if power_w is None else "charge" if power_w > 0 else "hold"
            return Delivery(f"{address.topic}/batteryMode/set", mode.encode(), False)
        # To an evcc circuit, 0 W means no limit.
        watts = max(round(address.power if power_w is None else power_w), 1)
        return Delivery(f"gridflock/set/{address.name}/max_power_w", str(watts).encode(), False)
