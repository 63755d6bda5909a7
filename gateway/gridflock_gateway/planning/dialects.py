"""How wallboxes and batteries are heard, and told their set points, over MQTT."""

import json

from pydantic import Field, TypeAdapter

from gridflock_gateway.planning.options import DeviceOptions
from gridflock_protocol.messages import Message, decode
from gridflock_runtime.drops import Dropped
from gridflock_runtime.mqtt import Delivery

#: A set point is repeated this often, and lapses after the lease.
REPEAT_S = 20.0
LEASE_S = 90


class DeviceState(Message):
    connected: bool | None = None
    #: Drawn; negative while a battery discharges.
    power_w: float | None = Field(default=None, ge=-1e5, le=1e5)
    need_wh: float | None = Field(default=None, ge=0, le=1e6)
    soc_percent: float | None = Field(default=None, ge=0, le=100)


_STATE = TypeAdapter(DeviceState)
_EVCC_FIELDS = {
    "wallbox": {
        "connected": "connected",
        "chargePower": "power_w",
        "chargeRemainingEnergy": "need_wh",
    },
    # Older releases have the second of each pair.
    "battery": {
        "battery/power": "power_w",
        "batteryPower": "power_w",
        "battery/soc": "soc_percent",
        "batterySoc": "soc_percent",
    },
}


def state_topics(device: DeviceOptions) -> list[str]:
    names = _EVCC_FIELDS[device.kind] if device.dialect == "evcc" else ["state"]
    return [f"{device.topic}/{name}" for name in names]


def heard(device: DeviceOptions, state: DeviceState, delivery: Delivery) -> DeviceState:
    """Raises `Dropped`."""
    if device.dialect == "plain":
        return decode(_STATE, delivery.payload)
    field = _EVCC_FIELDS[device.kind][delivery.topic.removeprefix(device.topic + "/")]
    if len(delivery.payload) > 64:
        raise Dropped("malformed", "evcc sends one short value on each topic")
    text = delivery.payload.decode(errors="replace").strip()
    value = getattr(decode(_STATE, json.dumps({field: text or None}).encode()), field)
    if device.kind == "battery" and field == "power_w" and value:
        value = -value  # evcc counts discharging as positive.
    if field == "need_wh":
        value = value or None  # It says 0 for a vehicle that it does not know.
    return state.model_copy(update={field: value})


def set_point(device: DeviceOptions, power_w: float | None) -> Delivery:
    """None hands the device back. Nothing is retained, so no set point outlives its gateway."""
    if device.dialect == "plain":
        body = {"power_w": None if power_w is None else round(power_w), "lease_s": LEASE_S}
        return Delivery(f"{device.topic}/set", json.dumps(body).encode(), False)
    if device.kind == "battery":
        mode = "normal" if power_w is None or power_w < 0 else "charge" if power_w else "hold"
        return Delivery(f"{device.topic}/batteryMode/set", mode.encode(), False)
    # To an evcc circuit, 0 W means no limit.
    watts = max(round(device.power if power_w is None else power_w), 1)
    return Delivery(f"gridflock/set/{device.name}/max_power_w", str(watts).encode(), False)
