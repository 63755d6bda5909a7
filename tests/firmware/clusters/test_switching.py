"""The settings' frames between the firmware's endpoint and the gateway's repairs, with no radio."""

import struct

import pytest

from gridflock_gateway.links.own_plug import zcl
from gridflock_gateway.links.own_plug.repairs import Reconciler, Status
from gridflock_gateway.links.plug import PlugOrder, PlugSettings, Role
from gridflock_plug.clusters.endpoint import Endpoint
from gridflock_plug.clusters.switching import Gridflock, OnOff
from gridflock_plug.core.control import PlugControl
from gridflock_plug.link import Link

FREEZER = PlugSettings(Role.THERMOSTATIC, min_off_s=300, longest_off_s=3600)
#: The same, as the first release sends it after the serial and gives it in its status.
RELEASED_SETTINGS = bytes.fromhex("03 00 1e00 302a0000 0000 2c01 6400 32")
RELEASED_STATUS_BYTES = 47


class Plug(Link):
    def __init__(self):
        self.control = PlugControl(1000, lambda: 0)
        self._cluster = Gridflock(self.control, lambda: 0)
        self._endpoint = Endpoint(self, [self._cluster, OnOff(self.control)], 1000)

    def send(self, peer, cluster, frame):
        self._answer = zcl.Frame.parse(frame).payload

    def ask(self, cluster, frame):
        self._endpoint.on_frame(None, cluster, frame)
        return self._answer

    def set_settings(self, fields):
        serial = struct.pack("<I", self._endpoint.serial + 1)
        return self.ask(0xFC47, b"\x01\x00\x00" + serial + fields)[1]

    @property
    def status(self):
        return self._cluster.value(0)


def repairs(status):
    reconciler = Reconciler()
    reconciler.observe(0, Status.parse(status))
    return [repair.payload for repair in reconciler.repairs(0, PlugOrder(FREEZER))]


def test_longest_time_off_follows_the_released_fields_in_the_command_and_in_the_status():
    plug = Plug()
    assert repairs(plug.status) == [RELEASED_SETTINGS + b"\x10\x0e"]
    assert plug.set_settings(RELEASED_SETTINGS + b"\x10\x0e") == 0
    assert plug.status[32:] == RELEASED_SETTINGS + b"\x10\x0e"
    assert Status.parse(plug.status).keeps_longest_off
    assert repairs(plug.status) == []


def test_released_plug_is_repaired_until_it_has_the_other_settings_and_again_after_its_update():
    plug = Plug()
    (fields,) = repairs(plug.status[:RELEASED_STATUS_BYTES])
    assert fields.startswith(RELEASED_SETTINGS)
    plug.set_settings(RELEASED_SETTINGS)
    assert not Status.parse(plug.status[:RELEASED_STATUS_BYTES]).keeps_longest_off
    assert repairs(plug.status[:RELEASED_STATUS_BYTES]) == []
    assert repairs(plug.status) == [RELEASED_SETTINGS + b"\x10\x0e"]


@pytest.mark.parametrize(("role", "longest_off_s"), [(3, 3600), (2, 0)])
def test_released_gateway_leaves_the_bound_alone_unless_it_changes_the_role(role, longest_off_s):
    plug = Plug()
    plug.set_settings(RELEASED_SETTINGS + b"\x10\x0e")
    assert plug.set_settings(bytes([role]) + RELEASED_SETTINGS[1:-1] + b"\x07") == 0
    assert plug.control.settings.values() == (role, 0, 30, 10800, 0, 300, 100, 7, longest_off_s)


def test_bound_that_is_too_long_changes_no_setting_and_half_of_one_is_none():
    plug = Plug()
    assert plug.set_settings(RELEASED_SETTINGS + b"\xff\xff") == 0x87
    assert plug.control.settings.role == Role.METERED
    plug.set_settings(RELEASED_SETTINGS + b"\x10\x0e")
    assert plug.set_settings(RELEASED_SETTINGS + b"\x01") == 0
    assert plug.control.settings.longest_off_s == 3600


def test_relay_cannot_be_written_as_an_attribute():
    plug = Plug()
    read_only = b"\x88\x00\x00"
    assert plug.ask(0x0006, bytes.fromhex("00 00 02 0000 10 00")) == read_only
    assert plug.control.relay_closed
