"""What the fuzzer drives. Each target takes any bytes, and raises only if it has found a bug.

Input is cut into pieces, each led by its length, and checksums are added to some of them: a
fuzzer would spend its time guessing those.
"""

import contextlib
import os
import shutil
import struct
import sys
import time
from types import SimpleNamespace

from gridflock_gateway.links.own_plug.session import PlugSession
from gridflock_hil.plug_files import load_board
from gridflock_plug import entropy
from gridflock_plug.meters.bl0942 import Bl0942
from gridflock_plug.meters.cse7766 import Cse7766
from gridflock_plug.wifi import wire as wifi_wire
from gridflock_plug.zigbee import xbee
from gridflock_protocol.release import Release
from gridflock_runtime.clock import SystemClock
from gridflock_runtime.errors import InputError

CLUSTERS = (0x0000, 0x0006, 0x0701, 0x0702, 0x0B04, 0xFC47, 0xFC48, 0xFC49, 0xFC4A, 0x1234)
BOARD = load_board("gridflock-xbee")
RELEASE = {"version": "1.0.0", "board": BOARD["name"], "slot": "a"}
PERIOD = 1 << 30
chip = SimpleNamespace(ms=0, ports={})


class Port:
    def __init__(self, number, **_):
        self.heard, self.sent = b"", b""
        chip.ports[number] = self

    def any(self):
        return len(self.heard)

    def read(self, count):
        data, self.heard = self.heard[:count], self.heard[count:]
        return data

    def readinto(self, buffer, count):
        buffer[:count] = self.read(count)
        return count

    def write(self, data):
        self.sent += data

    def txdone(self):
        return True


class Pin:
    IN = OUT = PULL_UP = PULL_DOWN = 1
    __init__ = init = lambda *_, **__: None

    def value(self, *_):
        return 1


def stand_in_for_the_chip(patch, folder):
    """`patch` is a `pytest.MonkeyPatch`. `folder` is the plug's flash, and is emptied often."""
    patch.chdir(folder)
    patch.setitem(sys.modules, "machine", SimpleNamespace(UART=Port, Pin=Pin))
    patch.setitem(sys.modules, "network", SimpleNamespace())
    patch.setattr(entropy, "os", SimpleNamespace(urandom=bytes))
    ticks = {
        "ticks_ms": lambda: chip.ms % PERIOD,
        "ticks_us": lambda: chip.ms * 1000 % PERIOD,
        "ticks_add": lambda ticks, more: (ticks + more) % PERIOD,
        "ticks_diff": lambda later, first: (later - first + PERIOD // 2) % PERIOD - PERIOD // 2,
    }
    for name, function in ticks.items():
        patch.setattr(time, name, function, raising=False)


def pieces(data):
    at = 0
    while at < len(data):
        yield data[at + 1 : at + 1 + data[at]]
        at += 1 + data[at]


def bl0942_frame(fields):
    body = b"\x55" + fields[:21].ljust(21, b"\0")
    return body + bytes([~(0x58 + sum(body)) & 0xFF])


def cse7766_frame(fields):
    body = fields[1:22].ljust(21, b"\0")
    return fields[:1] + b"\x5a" + body + bytes([sum(body) & 0xFF])


def xbee_frame(body):
    return b"\x7e" + struct.pack(">H", len(body)) + body + bytes([~sum(body) & 0xFF])


def meters(data):
    for meter, frame in ((Bl0942(), bl0942_frame), (Cse7766(), cse7766_frame)):
        for byte in data + b"".join(map(frame, pieces(data))):
            if meter.feed(byte):
                assert 60_000 <= meter.voltage_mv <= 300_000 and 0 <= meter.current_a <= 64
                assert abs(meter.power_mw) / 1000 <= 300 * 64 + 4000
                assert meter.frequency_mhz is None or 45_000 <= meter.frequency_mhz <= 65_000


def joined_plug():
    from gridflock_plug.app import Plug

    for name in os.listdir():
        (shutil.rmtree if os.path.isdir(name) else os.remove)(name)
    chip.ms = 0
    plug = Plug({"board": BOARD, "update_key": "f" * 768}, RELEASE)
    plug.endpoint.link.up = True
    return plug


def turn(plug, passed_ms):
    """And every frame that the plug sends is whole, and fits the air."""
    chip.ms += passed_ms
    plug.step()
    radio, reader = chip.ports[BOARD["xbee"]["uart"]], xbee.FrameReader()
    assert all(len(body) <= 20 + 66 for body in reader.feed(radio.sent)) and not reader.pending
    radio.sent = b""


def xbee_link(data):
    whole, bit_by_bit = xbee.FrameReader(), xbee.FrameReader()
    bodies = [body for byte in data for body in bit_by_bit.feed(bytes([byte]))]
    assert bodies + bit_by_bit.give_up() == whole.feed(data) + whole.give_up()
    plug = joined_plug()
    for piece in pieces(data):
        chip.ports[BOARD["xbee"]["uart"]].heard += xbee_frame(piece)
        turn(plug, 400)


def plug_zcl(data):
    """A piece's first byte picks the cluster and the sender, and its second lets time pass."""
    plug = joined_plug()
    for piece in pieces(data):
        if len(piece) == 21:
            chip.ports[BOARD["meter"]["uart"]].heard += bl0942_frame(piece)
        if len(piece) >= 2:
            peer = b"neighbor" if piece[0] >= 0xC0 else None
            plug.endpoint.on_frame(peer, CLUSTERS[piece[0] % len(CLUSTERS)], piece[2:])
            turn(plug, piece[1] ** 2)


def gateway_zcl(data):
    session = PlugSession("plug", "model", None, SystemClock(), lambda report: None)
    for piece in filter(None, pieces(data)):
        session.receive(CLUSTERS[piece[0] % len(CLUSTERS)], piece[1:])


def wifi_link(data):
    from gridflock_plug.wifi.setup import read_form

    def messages(parts):
        reader = wifi_wire.MessageReader()
        with contextlib.suppress(ValueError):
            return [message for part in parts for message in reader.feed(part)]

    assert messages([data]) == messages(data[at : at + 5] for at in range(0, len(data), 5))
    for request in (
        data,
        b"POST / HTTP/1.1\r\n\r\nname=" + data,
        b"POST \r\n\r\nname=a&gateway=" + data,
    ):
        try:
            wifi_wire.check_network(read_form(request) or {})
        except ValueError as error:
            # The page shows it as it is.
            assert "<" not in str(error) and type(error) is ValueError
    with contextlib.suppress(InputError):
        Release.parse(b"GFU1" + struct.pack("<H", len(data)) + data)


TARGETS = {each.__name__: each for each in (meters, xbee_link, plug_zcl, gateway_zcl, wifi_link)}
