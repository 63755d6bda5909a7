"""What a freshly flashed plug can check about itself, off the mains."""

import binascii
import os
import time

from gridflock_plug import panel, store
from gridflock_plug.link import Timeout
from gridflock_plug.meters import open_meter

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_PATIENCE_MS = 2500
#: An XBee wants a second of silence on each side of +++.
_GUARD_MS = 1200


def run(config: "dict[str, Any]") -> "dict[str, Any]":
    """Each check's "ok" is true, false, or null for one that cannot tell without the mains."""
    result: "dict[str, Any]" = {"board": config["board"]["name"], "checks": {}}
    radio = _xbee if "xbee" in config["board"] else _wifi
    checks = (("flash", _flash), ("button", _button), ("meter", _meter), ("radio", radio))
    for name, check in checks + (("firmware", _firmware),):
        try:
            ok, detail = check(config, result)
        except Exception as error:
            ok, detail = False, "%s: %s" % (type(error).__name__, error)
        result["checks"][name] = {"ok": ok, "detail": detail}
    result["ok"] = all(check["ok"] is not False for check in result["checks"].values())
    return result


def _flash(config: "Any", result: "Any") -> "tuple[bool | None, str]":
    store.save("probe.json", [1])
    kept = store.load("probe.json") == [1]
    os.remove("probe.json")
    space = os.statvfs(".")
    free_kb = space[0] * space[3] // 1024
    return kept and free_kb >= 300, "%d kB free; an update needs 300" % free_kb


def _button(config: "Any", result: "Any") -> "tuple[bool | None, str]":
    down = panel.Button(config["board"]["button"]).is_down()
    return not down, "held down, or this is another board" if down else "up"


def _meter(config: "Any", result: "Any") -> "tuple[bool | None, str]":
    if config["board"].get("meter_on_console"):
        return None, "on the console's own pins, so it is first read on the mains"
    meter, patience = open_meter(config["board"]["meter"]), Timeout()
    patience.start(_PATIENCE_MS)
    while not patience.is_over():
        if meter.poll():
            return True, "%.1f V" % ((meter.voltage_mv or 0) / 1000)
        if meter.rejected:
            return True, "answers, and sees no mains"
        time.sleep_ms(10)
    return None, "silent; some boards power their meter from the mains only"


def _ask_xbee(uart: "Any", names: "tuple[bytes, ...]") -> "dict[bytes, str] | None":
    from gridflock_plug.zigbee import xbee

    reader, patience, answers = xbee.FrameReader(), Timeout(), {}
    uart.write(b"".join(xbee.at_command(1, name) for name in names))
    patience.start(_PATIENCE_MS)
    while not all(name in answers for name in names):
        if patience.is_over():
            return None
        time.sleep_ms(10)
        for body in reader.feed(uart.read(uart.any()) or b""):
            if body[0] == xbee.AT_RESPONSE:
                answers[body[2:4]] = binascii.hexlify(body[5:]).decode()
    return answers


def _xbee(config: "Any", result: "Any") -> "tuple[bool | None, str]":
    uart, names = panel.open_uart(config["board"]["xbee"]), (b"SH", b"SL", b"I?")
    answers = _ask_xbee(uart, names)
    if answers is None:
        # A new module takes no API frames until it is told to, in its command mode.
        for text in (b"+++", b"ATAP1,WR,CN\r"):
            uart.write(text)
            silence = Timeout()
            silence.start(_GUARD_MS)
            while not silence.is_over():
                time.sleep_ms(10)
        answers = _ask_xbee(uart, names)
    if answers is None:
        return False, "the XBee does not answer; check its wires, and that it runs at 9600 Bd"
    address = "".join(("0" * 8 + answers[name])[-8:] for name in names[:2])
    result["address"] = address
    result["install_code"] = ("Z:%s$I:%s" % (address, answers[b"I?"])).upper()
    return True, "XBee " + address


def _wifi(config: "Any", result: "Any") -> "tuple[bool | None, str]":
    import network

    from gridflock_plug.wifi import wire
    from gridflock_plug.wifi.link import identity

    network.WLAN(network.STA_IF).active(True)
    address, key = identity(config)
    result["address"] = binascii.hexlify(address).decode()
    result["install_code"] = wire.install_code(address, key)
    result["setup_network"], result["setup_password"] = wire.setup_network(address, key)
    return True, "Wi-Fi is on"


def _firmware(config: "Any", result: "Any") -> "tuple[bool | None, str]":
    for name in ("app", "clusters.endpoint", "clusters.switching", "update.cluster"):
        __import__("gridflock_plug." + name)
    return True, "loads"
